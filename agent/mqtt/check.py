"""A test of the broker that leaves a running agent's session alone."""

import contextlib
import time

import msgspec

from agent.mqtt.connection import Connection, Will, dial
from agent.mqtt.faults import BrokerError
from agent.mqtt.names import topic
from agent.mqtt.settings import MqttSettings
from agent.payloads import HealthPayload


def check_broker(settings: MqttSettings, timeout_s: float = 5.0) -> str | None:
    """The fault and its mend, or None.

    It logs in as the agent does, but under a client id of its own. Its will is empty and not on
    `status`, where a broken link would leave a running robot "offline".
    """
    will = Will(topic(settings.robot_name(), "nmea"), b"", settings.status_qos)
    try:
        with contextlib.closing(dial(settings, will=will, timeout_s=timeout_s)) as connection:
            _try_topics(connection, settings, timeout_s)
            return connection.complaint()
    except BrokerError as error:
        return str(error)


def _try_topics(connection: Connection, settings: MqttSettings, timeout_s: float) -> None:
    robot = settings.robot_name()
    if settings.health_rate_hz:  # the largest message, here at its smallest
        health = msgspec.json.encode(HealthPayload(level="ok", reason=None))
        connection.fits(topic(robot, "health"), health)
    # No sentences: the one message that tells a subscriber nothing.
    connection.publish(topic(robot, "nmea"), b"", qos=1)
    connection.ask_receipt()
    deadline_s = time.monotonic() + timeout_s
    while connection.unanswered:
        if (left_s := deadline_s - time.monotonic()) <= 0:
            raise BrokerError(f"the broker at {connection.broker} has stopped answering")
        connection.exchange(left_s)
