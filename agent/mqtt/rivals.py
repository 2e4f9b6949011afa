"""Two agents with one client id, each of which would end the other's connection."""

import errno
import hashlib
import socket

from agent.mqtt.faults import BrokerError
from agent.mqtt.names import Broker

_BRIEF_S = 30.0  # twice the longest pause before a rival dials again
_TIMES = 3
_LOOPBACK = ("127.0.0.1", "::1")


def claim(robot: str, broker: Broker) -> socket.socket:
    """Holds the name on this computer until the socket is closed, or its process ends.

    An abstract address needs no file, so it holds across users, and across systemd's sandbox.
    """
    host = "localhost" if broker.host in _LOOPBACK else broker.host
    digest = hashlib.sha256(f"{robot} {host} {broker.port}".encode()).hexdigest()
    holder = socket.socket(socket.AF_UNIX)
    try:
        holder.bind(f"\0phasefix-mqtt-{digest}")
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            holder.close()
            raise BrokerError(
                f"another agent on this computer publishes as {robot} to {broker}: "
                "stop it, or give this one another mqtt.robot"
            ) from None
    return holder


class Evictions:
    """Tells of a rival elsewhere by its effect, since few brokers say why they hang up."""

    def __init__(self, robot: str) -> None:
        self._robot = robot
        self._count = 0

    def note(self, lasted_s: float) -> None:
        """The broker ended a connection, and gave no other reason."""
        self._count = self._count + 1 if lasted_s < _BRIEF_S else 1

    def forget(self) -> None:
        self._count = 0

    def problem(self, lasted_s: float = 0.0) -> str | None:
        if self._count < _TIMES or lasted_s >= _BRIEF_S:
            return None
        return (
            "the broker keeps ending our connection, as when another agent with this board's id "
            f"also publishes as {self._robot}: give each its own mqtt.robot, or if there is none, "
            "see the broker's log"
        )
