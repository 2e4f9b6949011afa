"""Why a broker can't be used, in words that name the mend."""

import socket
import ssl
import time

from agent.mqtt.names import Broker

# OpenSSL's X509_V_ERR_* values
_NOT_YET_VALID, _EXPIRED = 9, 10
_WRONG_NAME = (62, 64)
_CLOCK_TOLERANCE_S = 600.0


class BrokerError(Exception):
    """The message is for an operator, and holds no secret."""


class DialectError(BrokerError):
    """The broker may not speak this version of MQTT."""


def explain_dial(error: OSError, broker: Broker, clock_error_s: float | None) -> str:
    """`clock_error_s` is this computer's clock less GNSS time, where that is known."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return _explain_certificate(error, broker, clock_error_s)
    if isinstance(error, ssl.SSLError):
        return explain_hang_up(str(error), broker)
    if isinstance(error, socket.gaierror):
        return f"can't look up the broker {broker.host}: check the name, the network and DNS"
    if isinstance(error, ConnectionRefusedError):
        return f"no broker listens at {broker}: start it, or check the host and port"
    if isinstance(error, ConnectionResetError):
        return explain_hang_up("", broker)
    cause = "no answer" if isinstance(error, TimeoutError) else error.strerror or str(error)
    return f"can't reach the broker at {broker} ({cause}): check the network"


def explain_hang_up(detail: str, broker: Broker) -> str:
    """The broker closed before it answered the login. `detail` is the socket's last error."""
    detail = detail.upper()
    if "CERTIFICATE_REQUIRED" in detail:
        return "the broker wants a client certificate: set mqtt.cert_file and mqtt.key_file"
    if "CERTIFICATE_EXPIRED" in detail:
        return "the broker says that our client certificate has expired: renew it"
    if "ALERT" in detail and ("CERTIFICATE" in detail or "UNKNOWN_CA" in detail):
        return "the broker refuses our client certificate: use one from a CA that it trusts"
    if broker.tls:
        return (
            f"TLS with {broker} failed: check that this port speaks TLS, "
            "and whether the broker wants a client certificate that it trusts"
        )
    return f"{broker} hung up before the login: if this port speaks TLS, use mqtts://"


def _explain_certificate(
    error: ssl.SSLCertVerificationError, broker: Broker, clock_error_s: float | None
) -> str:
    if error.verify_code in _WRONG_NAME:
        return f"the broker's certificate is not for {broker.host}: use the name that is on it"
    if error.verify_code not in (_NOT_YET_VALID, _EXPIRED):
        return (
            f"the broker's certificate is not trusted ({error.verify_message}): "
            "give its CA in mqtt.ca_file"
        )
    today = _date(time.time())
    if clock_error_s is not None and abs(clock_error_s) > _CLOCK_TOLERANCE_S:
        return (
            f"this computer's date is wrong ({today}; the satellites say "
            f"{_date(time.time() - clock_error_s)}), so the broker's certificate can't be "
            "checked: set the clock"
        )
    state = "has expired" if error.verify_code == _EXPIRED else "is not valid yet"
    doubt = f", or this computer's date ({today}) is wrong" if clock_error_s is None else ""
    return f"the broker's certificate {state}{doubt}"


def _date(unix_s: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(unix_s))
