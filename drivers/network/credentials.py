"""Passwords and certificates. They are read for each connection, so renewals need no restart.

Each is the file that a key names, or else a systemd credential. Faults are `LinkError`s.
"""

import os
import ssl
import stat
from pathlib import Path

from drivers.errors import InputError
from drivers.network.peer import LinkError
from drivers.text import read_text

_DER_START = b"\x30\x82"


def read_password(named: str, credential: str, most_bytes: int) -> str | None:
    path = locate(named, credential, "password")
    if path is None:
        return None
    try:
        password = read_text(path).strip()
    except InputError:  # whose message may quote the file
        raise LinkError(f"the password file {path} is not text: save it as UTF-8") from None
    if not password or "\n" in password or len(password.encode()) > most_bytes:
        raise LinkError(f"the password file {path} must hold the password alone, on one line")
    return password


def verifying_context(named_ca: str, credential: str) -> ssl.SSLContext:
    """Always verifies the server's certificate and name: by that CA, or else by the system's."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority = locate(named_ca, credential, "CA")
    if authority is None:
        context.load_default_certs()
    else:
        _trust(context, authority)
    return context


def locate(named: str, credential: str, what: str) -> Path | None:
    """The named file, or else the systemd credential unless that is a blank placeholder."""
    directory = os.environ.get("CREDENTIALS_DIRECTORY")
    if named:
        path = Path(os.path.expanduser(named))  # noqa: PTH111 (Path's raises for an unknown user)
    elif directory and Path(directory, credential).exists():
        path = Path(directory, credential)
    else:
        return None
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # a pipe would block, or be empty the next time
            raise LinkError(f"the {what} file {path} must be a plain file: it is read many times")
        with path.open("rb") as file:
            blank = not file.read(4096).strip()
    except OSError as error:
        # A name with no folder that is no file may be the password itself.
        shown = "" if what == "password" and named and "/" not in named else f" {path}"
        raise LinkError(f"can't read the {what} file{shown}: {error.strerror}") from None
    return None if blank and not named else path


def _trust(context: ssl.SSLContext, path: Path) -> None:
    try:
        with path.open("rb") as file:
            data = file.read(1 << 20)
        if data.startswith(_DER_START):
            context.load_verify_locations(cadata=data)
        else:
            context.load_verify_locations(cadata=read_text(path).encode("ascii", "ignore").decode())
    except (ssl.SSLError, InputError, ValueError):
        raise LinkError(f"the CA file {path} holds no certificate in PEM or DER form") from None
