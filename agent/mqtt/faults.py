"""Why a broker can't be used, in words that name the mend."""

from agent.mqtt.names import Broker
from drivers.network.faults import explain_unreached, is_hang_up
from drivers.network.peer import LinkError

BrokerError = LinkError


class DialectError(BrokerError):
    """The broker may not speak this version of MQTT."""


class HangUpError(DialectError):
    """It closed without a word. Under 3.1.1 that is also how a will is refused."""


class WillRetainError(BrokerError):
    """The broker retains no messages."""


class WillQosError(BrokerError):
    """The will's QoS is above the broker's highest."""


class EvictedError(BrokerError):
    """The connection was ended, perhaps for another with the same client id."""


def explain_dial(error: OSError, broker: Broker, clock_error_s: float | None) -> str:
    """`clock_error_s` is this computer's clock less GNSS time, where that is known."""
    if is_hang_up(error):
        return explain_hang_up(str(error), broker)
    return explain_unreached(error, broker, clock_error_s)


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
