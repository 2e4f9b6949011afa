"""The password and certificates. They are read for each connection, so renewals need no restart."""

import os
import ssl
import stat
from pathlib import Path
from typing import NoReturn

from agent.mqtt.faults import BrokerError
from agent.mqtt.settings import MqttSettings
from drivers.errors import InputError
from drivers.text import read_text

_MAX_PASSWORD_BYTES = 65_535  # MQTT's limit
_DER_START = b"\x30\x82"


def read_password(settings: MqttSettings) -> str | None:
    path = _locate(settings.password_file, "mqtt-password", "password")
    if path is None:
        return None
    try:
        password = read_text(path).strip()
    except InputError:  # whose message may quote the file
        raise BrokerError(f"the password file {path} is not text: save it as UTF-8") from None
    if not password or "\n" in password or len(password.encode()) > _MAX_PASSWORD_BYTES:
        raise BrokerError(f"the password file {path} must hold the password alone, on one line")
    return password


def tls_context(settings: MqttSettings) -> ssl.SSLContext:
    """Always verifies the broker's certificate and name."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority = _locate(settings.ca_file, "mqtt-ca", "CA")
    if authority is None:
        context.load_default_certs()
    else:
        _trust(context, authority)
    certificate = _locate(settings.cert_file, "mqtt-cert", "client certificate")
    key = _locate(settings.key_file, "mqtt-key", "key")
    if certificate is not None:
        _present(context, certificate, key)
    elif key is not None:
        raise BrokerError("there is a client key but no certificate: set mqtt.cert_file")
    return context


def _locate(named: str, credential: str, what: str) -> Path | None:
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
            raise BrokerError(f"the {what} file {path} must be a plain file: it is read many times")
        with path.open("rb") as file:
            blank = not file.read(4096).strip()
    except OSError as error:
        raise BrokerError(f"can't read the {what} file {path}: {error.strerror}") from None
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
        raise BrokerError(f"the CA file {path} holds no certificate in PEM or DER form") from None


def _present(context: ssl.SSLContext, certificate: Path, key: Path | None) -> None:
    def refuse_to_ask() -> NoReturn:  # OpenSSL would prompt on the terminal
        raise BrokerError(f"the key in {key or certificate} has a passphrase: store it without")

    try:
        context.load_cert_chain(certificate, key, refuse_to_ask)
    except ssl.SSLError:
        raise BrokerError(
            f"can't use the client certificate {certificate}: it and its key (mqtt.key_file) "
            "must be PEM files that belong together"
        ) from None
