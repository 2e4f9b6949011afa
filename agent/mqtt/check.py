"""A test of the broker that leaves a running agent's session alone."""

from agent.mqtt.connection import dial
from agent.mqtt.faults import BrokerError
from agent.mqtt.settings import MqttSettings


def check_broker(settings: MqttSettings, timeout_s: float = 5.0) -> str | None:
    """The fault and its mend, or None. It has its own client id, no will, and publishes nothing."""
    try:
        dial(settings, timeout_s=timeout_s).close()
    except BrokerError as error:
        return str(error)
    return None
