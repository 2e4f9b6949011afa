"""The way back to MQTT 5, for a connection that a bad link may have pushed down to 3.1.1."""

from concurrent.futures import Future

from agent.mqtt.connection import dial
from agent.mqtt.settings import MqttSettings
from drivers.network.dialling import Backoff, dial_aside

_LONGEST_PAUSE_S = 3600.0


class Upgrade:
    """Asks on a connection of its own, ever more seldom, and leaves the working one alone."""

    def __init__(self, settings: MqttSettings) -> None:
        self._settings = settings
        self._backoff = Backoff(_LONGEST_PAUSE_S)
        self._due_mono_s = 0.0
        self._asking: Future[None] | None = None
        self._offered = False

    def is_offered(self, has_mqtt5: bool, now_mono_s: float) -> bool:
        if has_mqtt5:
            self._backoff.reset()
            self._asking, self._due_mono_s = None, 0.0
        elif self._asking is None:
            if now_mono_s >= self._due_mono_s:
                self._asking = dial_aside(lambda: dial(self._settings, only_mqtt5=True).close())
        elif self._asking.done():
            self._offered = self._asking.exception() is None
            self._asking, self._due_mono_s = None, now_mono_s + self._backoff.next_s()
        return self._offered

    def take(self) -> bool:
        """Whether the next connection is to insist on MQTT 5. It is true once for each offer."""
        offered, self._offered = self._offered, False
        return offered
