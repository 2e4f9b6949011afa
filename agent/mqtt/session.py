"""What the robot sends over one connection, and how it knows that it arrived."""

from agent.mqtt.connection import NOT_AUTHORIZED, Connection
from agent.mqtt.faults import BrokerError
from agent.mqtt.names import topic
from agent.mqtt.settings import MqttSettings
from agent.mqtt.spool import Spool

TRACK_PAUSE_S = 0.1
_TRACK_BATCH = 8  # the most that a live fix ever waits behind
_TRACK_DELAY_S = 3.0  # after a broker's restart, the dashboards must reconnect too
_TRACK_RETRY_S = 10.0  # after a refusal: the ACL may be mended, or a quota renewed
_RECEIPT_EVERY_S = 5.0
_STALL_S = 3.0


class Session:
    """Holds on to the fixes of the thinned track until a receipt covers them.

    A dead link takes messages for a while without a sign, and those would be the track's hole.
    """

    def __init__(
        self, connection: Connection, settings: MqttSettings, robot: str, spool: Spool | None
    ) -> None:
        self.connection = connection
        self.proven = False  # by a first receipt
        self._settings = settings
        self._robot = robot
        self._spool = spool
        self._receipt: set[int] = set()
        self._asked_mono_s = float("-inf")
        self._sent_since = False
        self._covered: list[bytes] = []  # by the receipt that is on its way
        self._uncovered: list[bytes] = []
        self._batch: list[bytes] = []
        self._batch_ids: set[int] = set()
        self._track_refusals = 0  # before this batch
        self._batch_due_mono_s = float("inf")

    def send(self, kind: str, payload: bytes, in_track: bool = False) -> None:
        qos = getattr(self._settings, f"{kind}_qos")
        if in_track:
            self._uncovered.append(payload)
        self.connection.publish(topic(self._robot, kind), payload, qos, retain=kind == "status")
        self._sent_since = True

    def is_stalled(self, now_mono_s: float) -> bool:
        limit_s = min(_STALL_S, self._settings.keepalive_s / 2)
        return bool(self._receipt) and now_mono_s - self._asked_mono_s > limit_s

    def takes_more(self, now_mono_s: float) -> bool:
        return self.connection.room() > 0 and not self.is_stalled(now_mono_s)

    def problem(self, now_mono_s: float) -> str | None:
        if self.is_stalled(now_mono_s):
            return self._silence()
        return self._refusal() if self.connection.refused else None

    def advance(self, now_mono_s: float) -> None:
        """Takes in the broker's answers. Raises `BrokerError` when the connection is no use."""
        if topic(self._robot, "status") in self.connection.refused:
            raise BrokerError(self._refusal())
        if self._receipt and self._answered(self._receipt):
            if not self.proven:
                self._batch_due_mono_s = now_mono_s + _TRACK_DELAY_S
            self._receipt, self._covered, self.proven = set(), [], True
        if self._receipt and now_mono_s - self._asked_mono_s > self._settings.keepalive_s:
            raise BrokerError(self._silence())
        if self.is_stalled(now_mono_s):
            self.save_unconfirmed()
        if now_mono_s - self._asked_mono_s >= min(_RECEIPT_EVERY_S, self._settings.keepalive_s / 4):
            self.ask_receipt(now_mono_s)
        if self._spool is not None and self._batch and self._answered(self._batch_ids):
            refusals = self.connection.refusals[topic(self._robot, "track")]
            if refusals == self._track_refusals:
                self._spool.discard(self._batch)
            else:
                self._track_refusals = refusals
                self._batch_due_mono_s = now_mono_s + _TRACK_RETRY_S
            self._batch = []

    def ask_receipt(self, now_mono_s: float) -> bool:
        """Whether anything is still unconfirmed."""
        if self._sent_since and not self._receipt:
            self._receipt = self.connection.ask_receipt()
            self._asked_mono_s, self._sent_since = now_mono_s, False
            self._covered, self._uncovered = self._uncovered, []
        return bool(self._receipt)

    def send_track(self, now_mono_s: float) -> None:
        due = not self._batch and now_mono_s >= self._batch_due_mono_s
        if self._spool is None or not (due and self.takes_more(now_mono_s)):
            return
        self._batch = self._spool.oldest(min(_TRACK_BATCH, self.connection.room()))
        self._batch_due_mono_s = now_mono_s + TRACK_PAUSE_S
        name, qos = topic(self._robot, "track"), self._settings.track_qos
        self._batch_ids = {self.connection.publish(name, fix, qos) for fix in self._batch}
        self._sent_since |= bool(self._batch)

    def save_unconfirmed(self) -> None:
        if self._spool is not None:
            for payload in self._covered + self._uncovered:
                self._spool.append(payload)
        self._covered, self._uncovered = [], []

    def _answered(self, message_ids: set[int]) -> bool:
        return message_ids.isdisjoint(self.connection.unanswered)

    def _silence(self) -> str:
        return f"the broker at {self.connection.broker} has stopped answering"

    def _refusal(self) -> str:
        name = min(self.connection.refused)
        if (reason := self.connection.refused[name]).value != NOT_AUTHORIZED:
            return f"the broker refuses the messages on {name}: {reason}"
        return (
            f"the broker does not let this login write {name}: "
            "check mqtt.robot against the login and the broker's ACL"
        )
