"""MQTT's password and certificates."""

import ssl
from pathlib import Path
from typing import NoReturn

from agent.mqtt.faults import BrokerError
from agent.mqtt.settings import MqttSettings
from drivers.network import credentials

_MAX_PASSWORD_BYTES = 65_535  # MQTT's limit


def read_password(settings: MqttSettings) -> str | None:
    return credentials.read_password(settings.password_file, "mqtt-password", _MAX_PASSWORD_BYTES)


def tls_context(settings: MqttSettings) -> ssl.SSLContext:
    context = credentials.verifying_context(settings.ca_file, "mqtt-ca")
    certificate = credentials.locate(settings.cert_file, "mqtt-cert", "client certificate")
    key = credentials.locate(settings.key_file, "mqtt-key", "key")
    if certificate is not None:
        _present(context, certificate, key)
    elif key is not None:
        raise BrokerError("there is a client key but no certificate: set mqtt.cert_file")
    return context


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
