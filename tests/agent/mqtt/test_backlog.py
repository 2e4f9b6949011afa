"""Hours of a broker that takes the kept track badly, on a clock of the test's own."""

import itertools
from collections import Counter

from agent.mqtt.backlog import Backlog, Tries
from agent.mqtt.spool import Spool
from tests.agent.mqtt.test_spool import fill

KEPT, CAP_BYTES = 300, 1_000_000


class Link:
    """Answers at once. It refuses all, or echoes the messages that `echoes` lets through."""

    def __init__(self, echoes=(False,), refuses=False):
        self.unanswered, self.got = {}, Counter()
        self.refuses, self._echoes = refuses, itertools.cycle(echoes)
        self.backlog = self._hear = None

    def tells_refusals(self, _qos):
        return self.refuses

    def room(self):
        return 20

    def fits(self, _topic, _payload):
        return True

    def listen(self, _topic, hear):
        self._hear = hear
        return 1

    def stop_listening(self, _topic):
        self._hear = None

    def ask_receipt(self):
        return set()

    def publish(self, _topic, payload, _qos):
        self.got[payload] += 1
        if self.refuses:
            self.backlog.take_refusal(0, 0x87)
        elif next(self._echoes):
            self._hear(None, payload)

    def run(self, folder, duration_s):
        """As one start of the agent."""
        spool = Spool(folder, CAP_BYTES)
        self.backlog = Backlog(self, spool, "track", 1, 10.0, Tries())
        self.backlog.due_mono_s = 0.0
        for now_mono_s in range(duration_s):
            self.backlog.advance(now_mono_s)
            self.backlog.send(now_mono_s)
        return spool


def test_a_track_with_no_proof_is_sent_at_three_starts_and_then_waits_for_proof(tmp_path):
    fill(Spool(tmp_path, CAP_BYTES), range(KEPT))
    mute = Link()
    for _ in range(6):
        assert mute.run(tmp_path, 100).unproven is not None
    assert sorted(mute.got.values())[:-1] == [3] * (KEPT - 1)  # the last is the test for proof
    mended = Link(echoes=[True])
    assert mended.run(tmp_path, 100).waiting_bytes == 0
    assert (len(mended.got), list(tmp_path.iterdir())) == (KEPT, [])


def test_a_broker_that_loses_some_echoes_gets_only_those_fixes_again(tmp_path):
    fill(Spool(tmp_path, CAP_BYTES), range(KEPT))
    lossy = Link(echoes=[True] * 9 + [False])
    assert lossy.run(tmp_path, 3600).waiting_bytes == 0
    assert KEPT == len(lossy.got) < lossy.got.total() < 1.2 * KEPT


def test_a_refused_track_is_offered_ever_more_seldom_and_stays(tmp_path):
    kept_bytes = fill(Spool(tmp_path, CAP_BYTES), range(KEPT)).waiting_bytes
    refusing = Link(refuses=True)
    assert refusing.run(tmp_path, 7200).waiting_bytes == kept_bytes
    assert 12 <= max(refusing.got.values()) <= 20
