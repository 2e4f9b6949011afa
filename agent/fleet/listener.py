"""The thread that subscribes, and keeps the roster fed."""

import contextlib
import logging
import re
import threading
import time

from agent.fleet.roster import DECODERS, Roster
from agent.mqtt.connection import Connection, dial
from agent.mqtt.faults import BrokerError
from agent.mqtt.names import parse_broker, topic
from agent.mqtt.settings import MqttSettings
from drivers.network.dialling import Backoff

_log = logging.getLogger(__name__)
_WAKE_S = 0.25
_LONGEST_PAUSE_S = 2.0  # to be back before the robots send their tracks


def in_flags(message: str) -> str:
    """A message that names a robot's settings, for a user who gave them on the command line."""
    return re.sub(r"mqtt\.(\w+)_file", r"--\1-file", message).replace(
        "mqtt.url", "the broker's URL"
    )


class Listener(threading.Thread):
    def __init__(self, settings: MqttSettings, roster: Roster) -> None:
        super().__init__(name="fleet-mqtt", daemon=True)
        self.broker = str(parse_broker(settings.url))
        self.problem: str | None = f"connecting to the broker at {self.broker}"
        self.stopping = threading.Event()
        self._settings, self._roster = settings, roster
        self._backoff = Backoff(_LONGEST_PAUSE_S)

    def run(self) -> None:
        while not self.stopping.is_set():
            try:
                with contextlib.closing(dial(self._settings)) as connection:
                    self._listen(connection)
            except BrokerError as error:
                self._report(in_flags(str(error)))
            except Exception as error:  # whatever a broker's bytes may provoke in paho
                self._report(f"MQTT failed ({error!r}), and starts again")
            self.stopping.wait(self._backoff.next_s())

    def _listen(self, connection: Connection) -> None:
        for kind in DECODERS:
            connection.subscribe(topic("+", kind), self._receive)
        while not self.stopping.is_set():
            connection.exchange(_WAKE_S)
            if connection.refused:
                raise BrokerError(f"the broker does not let us read {min(connection.refused)}")
            if self.problem and not connection.unanswered:
                self.problem = None
                self._backoff.reset()
                _log.info("connected to the broker at %s", self.broker)

    def _receive(self, name: str, payload: bytes) -> None:
        self._roster.take(name, payload, time.monotonic())

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            _log.warning("%s", problem)
        self.problem = problem
