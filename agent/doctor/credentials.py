"""systemd gives its credentials to the service alone, so a login may fail here and work there."""

import os
import re
from dataclasses import replace
from pathlib import Path

from agent.doctor.findings import Finding, Verdict

SERVICE_CREDENTIALS = Path("/etc/phasefix/credentials")  # as in the systemd unit

_PASSWORD = re.compile(r"refuses (a|the) login|wants a password")
_CA = re.compile(r"is not trusted")
_CLIENT_CERTIFICATE = re.compile(r"wants a client certificate")
# The key that takes a credential's place: the credential, and the faults of going without either.
_CREDENTIALS = {
    "mqtt.password_file": ("mqtt-password", _PASSWORD),
    "mqtt.ca_file": ("mqtt-ca", _CA),
    "mqtt.cert_file": ("mqtt-cert", _CLIENT_CERTIFICATE),
    "rtk.password_file": ("ntrip-password", _PASSWORD),
    "rtk.ca_file": ("ntrip-ca", _CA),
}


def allowing_for_credentials(
    finding: Finding, section: str, settings: object, has_user: bool
) -> Finding:
    """For a trial of our own. Under sudo, the package's command sees the credentials."""
    if finding.verdict is not Verdict.FAULT or os.environ.get("CREDENTIALS_DIRECTORY"):
        return finding
    for key, (credential, fault) in _CREDENTIALS.items():
        its_section, _, name = key.partition(".")
        if its_section != section or getattr(settings, name) or not fault.search(finding.text):
            continue
        unseen = f"the systemd credential {credential} can't be seen from here"
        # Without the package, only a user with no password file tells of a credential.
        if not (os.path.lexists(SERVICE_CREDENTIALS) or (has_user and fault is _PASSWORD)):
            return replace(finding, text=f"{finding.text} (if a service has it, {unseen})")
        text = (
            f"not judged: {key} is not set, and {unseen}, so {finding.text.partition(': ')[0]}."
            f" With the package, use sudo; or start the service; or set {key}"
        )
        return replace(finding, verdict=Verdict.WARNING, text=text)
    return finding
