"""Sending the kept track, which leaves the disk only on proof that the broker has taken it.

An acknowledgement is proof under MQTT 5 alone: 3.1.1 has no way to refuse, so brokers acknowledge
what their ACL drops, and QoS 0 has none. There the proof is the broker's echo of the message.
"""

import math
from dataclasses import dataclass

from agent.mqtt.connection import TOO_LARGE, Connection
from agent.mqtt.spool import Spool

PAUSE_S = 0.1
_BATCH = 8  # the most that a live fix ever waits behind
_ECHO_S = 2.0  # how long an echo may lag behind the acknowledgement
_LONGEST_RETRY_S = 600.0
_GLITCHES = 2  # as many failures in a row may be the link's doing


@dataclass(slots=True)
class Tries:
    """What has failed in a row. It outlives a connection, as some brokers refuse by hanging up."""

    subscriptions: int = 0
    batches: int = 0
    pause_s: float = 0.0  # after the next batch, should it fail too
    next_mono_s: float = -math.inf

    def is_barred(self) -> bool:
        return self.batches > _GLITCHES


class Backlog:
    """A refused batch is offered again, ever more seldom. One that is neither refused nor proven
    has most likely arrived: it stays on disk, the rest follows, and one fix tests for proof."""

    def __init__(
        self,
        connection: Connection,
        spool: Spool,
        topic: str,
        qos: int,
        retry_s: float,
        tries: Tries,
    ) -> None:
        self.due_mono_s = math.inf
        self._connection, self._spool, self._topic, self._qos = connection, spool, topic, qos
        self._retry_s = self._test_pause_s = retry_s
        self._tries = tries
        self._by_echo = not connection.tells_refusals(qos)
        self._listens = self._by_echo and tries.subscriptions < _GLITCHES
        tries.subscriptions = min(tries.subscriptions, _GLITCHES - 1)  # the next one tries again
        self._has_heard = False
        self._subscription: int | None = None
        self._test_mono_s = -math.inf
        self._batch: list[bytes] = []
        self._is_test = self._is_refused = False
        self._sent: dict[int, bytes] = {}  # by message id
        self._awaited: set[int] = set()
        self._unproven: set[bytes] = set()
        self._answered_mono_s = math.inf

    def send(self, now_mono_s: float) -> bool:
        """Whether anything went out."""
        connection, spool, tries = self._connection, self._spool, self._tries
        if self._batch or self._subscription in connection.unanswered:
            return False
        if self._subscription is not None:
            tries.subscriptions = 0
        if now_mono_s < max(self.due_mono_s, tries.next_mono_s):
            return False
        test = spool.unproven if now_mono_s >= self._test_mono_s else None
        batch = [test] if test else spool.oldest(min(_BATCH, connection.room()))
        if not batch:
            if self._subscription is not None:
                connection.stop_listening(self._topic)
                self._subscription = None
            return False
        if self._listens and self._subscription is None:
            self._subscription = connection.listen(self._topic, self._hear)
            tries.subscriptions += 1
            return True
        fitting = [fix for fix in batch if connection.fits(self._topic, fix)]
        self._batch, self._is_test, self._is_refused = batch, bool(test), False
        self._unproven = set(batch) if self._by_echo else set(batch) - set(fitting)
        self._sent = {connection.publish(self._topic, fix, self._qos): fix for fix in fitting}
        self._awaited = connection.ask_receipt() if self._by_echo else set(self._sent)
        self._answered_mono_s, self.due_mono_s = math.inf, now_mono_s + PAUSE_S
        tries.batches, tries.next_mono_s = tries.batches + 1, now_mono_s + tries.pause_s
        tries.pause_s = min(2 * tries.pause_s or self._retry_s, _LONGEST_RETRY_S)
        return True

    def take_refusal(self, message_id: int, reason: int) -> None:
        if message_id in self._sent and reason == TOO_LARGE:  # the others must not wait for it
            self._unproven.add(self._sent[message_id])
        else:
            self._is_refused = True

    def advance(self, now_mono_s: float) -> None:
        if not self._batch or not self._awaited.isdisjoint(self._connection.unanswered):
            return
        self._answered_mono_s = min(self._answered_mono_s, now_mono_s)
        is_first_doubt = self._is_test or self._spool.unproven is None
        hopes = self._has_heard or (self._listens and is_first_doubt)
        if self._unproven and hopes and now_mono_s < self._answered_mono_s + _ECHO_S:
            return
        batch, self._batch = self._batch, []
        if self._is_refused:
            return
        self._tries.batches, self._tries.pause_s, self._tries.next_mono_s = 0, 0.0, -math.inf
        if self._unproven and is_first_doubt:
            self._test_mono_s = now_mono_s + self._test_pause_s
            self._test_pause_s = min(2 * self._test_pause_s, _LONGEST_RETRY_S)
        if not self._is_test:
            self._spool.discard(batch, unproven=self._unproven)
        elif not self._unproven:
            self._spool.rewind()

    def _hear(self, _topic: str, payload: bytes) -> None:
        self._has_heard = True
        self._unproven.discard(payload)
