import errno
import os
from itertools import pairwise

import pytest

from agent.live.loop import PartDiedError
from agent.tracker import Tracker
from drivers.simulated.f9p import USB_MESSAGES
from drivers.simulated.scenario import Scenario
from drivers.ubx.frames import Kind
from estimator.core import Estimator
from estimator.fix import Quality
from estimator.measurements import Epoch
from tests.agent.live.rig import Rig, payloads, replayed


@pytest.fixture
def rig(tmp_path, request):
    """Tracking, and on the move. Long faults are tried at a lower rate."""
    rate_hz = getattr(request, "param", 5)
    scenario = Scenario(duration_s=300, rate_hz=rate_hz, satellites=20, wheel_rate_hz=10)
    with Rig(scenario, tmp_path) as rig:
        rig.start().run_until(Quality.PHASE, 15)
        rig.run(6)
        yield rig
        assert all(a.fix.time_gps_s < b.fix.time_gps_s for a, b in pairwise(rig.sent))
        assert all(one.age_s < 0.6 for one in rig.sent if one.fix.solution)


def slow_down(rig, monkeypatch, solve_s):
    feed = Tracker.feed

    def slow_feed(tracker, item):
        rig.clock_s += solve_s * isinstance(item, Epoch)
        return feed(tracker, item)

    monkeypatch.setattr(Tracker, "feed", slow_feed)


def test_all_is_well_while_phase_is_tracked(rig):
    assert [one.fix.quality for one in rig.run(2)] == [Quality.PHASE] * 10
    health = rig.healths[-1]
    assert (health.level, health.reason, health.epochs_dropped) == ("ok", None, 0)
    assert health.receiver_rate_hz == pytest.approx(5, abs=0.2)
    assert health.memory_mb > 10


def test_a_silent_receiver_gives_no_position_and_says_why(rig):
    rig.cable.silence()
    silent_s, reports = rig.elapsed_s, len(rig.healths)
    sent = rig.run(30)
    assert sent[0].at_s - silent_s <= 1.0
    assert {one.fix.quality for one in sent} == {Quality.NONE}
    assert max(b.at_s - a.at_s for a, b in pairwise(sent)) < 0.5
    assert len(rig.healths) - reports >= 20
    assert rig.healths[-1].level == "error"
    assert "silent" in rig.healths[-1].reason
    assert rig.parts.receiver.openings > 1
    rig.cable.mend()
    rig.run_until(Quality.PHASE, 5)


@pytest.mark.parametrize("stalled", ["cable", "agent"])
def test_a_burst_after_a_stall_is_caught_up_and_not_sent(rig, stalled):
    before = rig.sent[-1].fix
    if stalled == "cable":
        rig.cable.stall()
    else:
        rig.clock_s += 5.1
    rig.run(5)
    rig.cable.mend()
    positions = [one for one in rig.run(0.2) if one.fix.solution]
    assert 1 <= len(positions) <= 3
    assert rig.step_m(before, positions[-1].fix) < 0.05
    assert "left out to stay current, up to 5." in rig.status().health.reason
    rig.run(12)
    assert rig.healths[-1].level == "ok"


def test_short_of_processor_it_sheds_epochs_stays_current_and_says_so(rig, monkeypatch):
    with monkeypatch.context() as patch:
        slow_down(rig, patch, solve_s=0.25)
        sent = rig.run(20)[-30:]
    assert {one.fix.quality for one in sent} == {Quality.PHASE}
    assert sent[-1].at_s > rig.elapsed_s - 0.5
    assert rig.healths[-1].epochs_dropped > 10
    assert "processor is busy" in rig.healths[-1].reason
    rig.stop()
    assert replayed(rig.state) == payloads(one.fix for one in rig.sent)


def test_the_time_to_solve_is_a_part_of_the_latency(rig, monkeypatch):
    with monkeypatch.context() as patch:
        slow_down(rig, patch, solve_s=0.1)
        rig.run(1)
    health = rig.status().health
    assert health.solve_ms <= health.latency_ms < health.latency_max_ms


@pytest.mark.parametrize("rig", [1], indirect=True)
def test_a_receiver_that_stops_its_ephemerides_is_set_up_again(rig):
    rig.f9p.settings[USB_MESSAGES[Kind.RXM_SFRBX]] = 0
    rig.f9p.refused_keys = {USB_MESSAGES[Kind.RXM_SFRBX]}
    rig.run(63)
    assert "SFRBX" in rig.healths[-1].reason
    rig.f9p.refused_keys = set()
    rig.run(31)
    assert rig.f9p.settings[USB_MESSAGES[Kind.RXM_SFRBX]] == 1


def test_a_kill_keeps_the_frame_while_the_receiver_keeps_its_lock(rig):
    rig.run(13)
    before = rig.sent[-1].fix
    rig.kill()
    rig.run(3)
    assert rig.start().run_until(Quality.PHASE, 10) <= 3
    after = rig.sent[-1].fix
    assert (after.frame, after.frame_lost) == (before.frame, False)
    assert rig.step_m(before, after) < 0.05
    assert rig.status().health.restarts == 1


def test_after_a_power_cut_the_step_is_within_the_stated_error(rig):
    before = rig.sent[-1].fix
    rig.kill()
    rig.run(10)
    rig.cable.plug(power_cut=True)
    rig.start().run_until(Quality.PHASE, 10)
    after = rig.sent[-1].fix
    assert after.frame == before.frame
    assert rig.step_m(before, after) < 2 * after.solution.relative.horizontal_m


def test_a_frame_that_cannot_be_read_counts_as_lost(rig):
    before = rig.sent[-1].fix
    rig.stop()
    (rig.state / "frame.json").write_bytes(b"\0" * 100)
    after = rig.start().run(6)[-1].fix
    assert (after.frame, after.frame_lost) == (before.frame + 1, True)
    assert "frame is lost" in rig.healths[-1].reason


@pytest.mark.parametrize("rig", [1], indirect=True)
def test_a_full_disk_stops_no_fix_and_is_outlived(rig, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert {one.fix.quality for one in rig.run(12)} == {Quality.PHASE}
        assert "No space left" in rig.healths[-1].reason
    rig.run(22)
    assert rig.healths[-1].level == "ok"
    rig.stop()
    assert replayed(rig.state)[-1].time_gps_s == rig.sent[-1].fix.time_gps_s


def test_a_fault_of_the_estimator_costs_an_epoch_and_is_reported(rig, monkeypatch):
    before = rig.sent[-1].fix
    with monkeypatch.context() as patch:
        patch.setattr(Estimator, "update", lambda *_: 1 / 0)
        rig.run(0.2)
    rig.run_until(Quality.PHASE, 3)
    assert rig.step_m(before, rig.sent[-1].fix) < 0.05
    assert "ZeroDivisionError" in rig.status().health.reason


def test_a_dead_thread_ends_the_loop(rig):
    rig.parts.wheels.alive = lambda: False
    with pytest.raises(PartDiedError, match="CAN"):
        rig.run(1)


def test_no_date_is_told_before_the_receiver_has_told_one(tmp_path):
    with Rig(Scenario(), tmp_path) as rig:
        rig.cable.unplug()
        assert rig.start().run(3) == []
        assert any(b"GGA,,,,,,0," in sentence for sentence in rig.parts.outputs.newest)
        assert (rig.healths[-1].level, rig.healths[-1].time) == ("error", None)
        assert not (rig.state / "recordings").exists()
