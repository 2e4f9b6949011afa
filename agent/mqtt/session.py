"""What the robot sends over one connection, and how it knows that it arrived."""

import msgspec

from agent.mqtt.backlog import Backlog, Tries
from agent.mqtt.connection import Connection, Will
from agent.mqtt.faults import BrokerError
from agent.mqtt.names import topic
from agent.mqtt.settings import MqttSettings
from agent.mqtt.spool import Spool
from agent.payloads import StatusPayload

_TRACK_DELAY_S = 3.0  # after a broker's restart, the dashboards must reconnect too
_TRACK_RETRY_S = 10.0  # after a refusal: the ACL may be mended, or a quota renewed
_RECEIPT_EVERY_S = 5.0
_STALL_S = 3.0


def last_will(settings: MqttSettings, robot: str, seq: int, release: str) -> Will:
    words = StatusPayload(
        seq=seq, time=None, state="offline", reason="connection lost", version=release
    )
    return Will(topic(robot, "status"), msgspec.json.encode(words), settings.status_qos)


class Session:
    """Holds on to the fixes of the thinned track until a receipt covers them.

    A dead link takes messages for a while without a sign, and those would be the track's hole.
    """

    def __init__(
        self,
        connection: Connection,
        settings: MqttSettings,
        robot: str,
        spool: Spool | None,
        tries: Tries,
    ) -> None:
        self.connection = connection
        self.proven = False  # by a first receipt
        self._settings = settings
        self._robot = robot
        self._spool, self._tries = spool, tries
        self._receipt: set[int] = set()
        self._asked_mono_s = float("-inf")
        self._sent_since = False
        self._covered: list[bytes] = []  # by the receipt that is on its way
        self._uncovered: list[bytes] = []
        self.backlog: Backlog | None = None
        if spool is not None:
            name, qos = topic(robot, "track"), settings.track_qos
            self.backlog = Backlog(connection, spool, name, qos, _TRACK_RETRY_S, tries)
        connection.on_refusal = self._take_refusal

    def send(self, kind: str, payload: bytes, in_track: bool = False) -> bool:
        """False if it is too large for the broker."""
        name, qos = topic(self._robot, kind), getattr(self._settings, f"{kind}_qos")
        if not self.connection.fits(name, payload):
            return False
        if in_track:
            self._uncovered.append(payload)
        self.connection.publish(name, payload, qos, retain=kind == "status")
        self._sent_since = True
        return True

    def is_stalled(self, now_mono_s: float) -> bool:
        limit_s = min(_STALL_S, self._settings.keepalive_s / 2)
        return bool(self._receipt) and now_mono_s - self._asked_mono_s > limit_s

    def takes_more(self, now_mono_s: float) -> bool:
        return self.connection.room() > 0 and not self.is_stalled(now_mono_s)

    def problem(self, now_mono_s: float) -> str | None:
        if self.is_stalled(now_mono_s):
            return self._silence()
        if complaint := self.connection.complaint():
            return complaint
        if self._tries.is_barred():
            return (
                "the broker refuses the kept track or hangs up on it, so it stays on disk: "
                f"let the login write {topic(self._robot, 'track')}, or see the broker's log"
            )
        if self._spool is None or self._spool.unproven is None:
            return None
        return (
            "the broker does not confirm the kept track, so it stays on disk: check mqtt.robot "
            f"against the login, and let the login write and read {topic(self._robot, 'track')}"
        )

    def advance(self, now_mono_s: float) -> None:
        """Takes in the broker's answers. Raises `BrokerError` when the connection is no use."""
        if topic(self._robot, "status") in self.connection.refused:
            raise BrokerError(self.connection.complaint())
        if self._receipt and self._answered(self._receipt):
            if not self.proven and self.backlog is not None:
                self.backlog.due_mono_s = now_mono_s + _TRACK_DELAY_S
            self._receipt, self._covered, self.proven = set(), [], True
        if self._receipt and now_mono_s - self._asked_mono_s > self._settings.keepalive_s:
            raise BrokerError(self._silence())
        if self.is_stalled(now_mono_s):
            self.save_unconfirmed()
        if now_mono_s - self._asked_mono_s >= min(_RECEIPT_EVERY_S, self._settings.keepalive_s / 4):
            self.ask_receipt(now_mono_s)
        if self.backlog is not None:
            self.backlog.advance(now_mono_s)

    def ask_receipt(self, now_mono_s: float) -> bool:
        """Whether anything is still unconfirmed."""
        if self._sent_since and not self._receipt:
            self._receipt = self.connection.ask_receipt()
            self._asked_mono_s, self._sent_since = now_mono_s, False
            self._covered, self._uncovered = self._uncovered, []
        return bool(self._receipt)

    def send_track(self, now_mono_s: float) -> None:
        if self.backlog is not None and self.takes_more(now_mono_s):
            self._sent_since |= self.backlog.send(now_mono_s)

    def save_unconfirmed(self) -> None:
        if self._spool is not None:
            for payload in self._covered + self._uncovered:
                self._spool.append(payload)
        self._covered, self._uncovered = [], []

    def _answered(self, message_ids: set[int]) -> bool:
        return message_ids.isdisjoint(self.connection.unanswered)

    def _silence(self) -> str:
        return f"the broker at {self.connection.broker} has stopped answering"

    def _take_refusal(self, name: str, message_id: int, reason: int) -> None:
        if name == topic(self._robot, "fix"):
            self.save_unconfirmed()
        elif name == topic(self._robot, "track") and self.backlog is not None:
            self.backlog.take_refusal(message_id, reason)
