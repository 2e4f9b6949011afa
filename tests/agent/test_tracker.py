from dataclasses import replace

import pytest

from agent.tracker import Checkpoint, Tracker
from drivers.simulated.scenario import Scenario
from drivers.simulated.simulation import Simulation
from estimator.core import Estimator
from estimator.fix import Quality
from estimator.measurements import Epoch
from estimator.settings import Settings


@pytest.fixture(scope="module")
def messages():
    return list(
        Simulation(Scenario(duration_s=16, rate_hz=5, wheels=None, satellites=20)).messages()
    )


def fixes(tracker, messages):
    return [fix for fix in map(tracker.feed, messages) if fix]


@pytest.mark.parametrize("where", ["__init__", "update"])
def test_a_saved_frame_that_breaks_the_estimator_is_given_up(messages, monkeypatch, where):
    earlier = Tracker(Settings())
    first = fixes(earlier, messages)[-1]
    poison = earlier.snapshot().frame
    init, update = Estimator.__init__, Estimator.update

    def poisoned_init(self, settings, frame, calibrations):
        self.poisoned = frame is poison
        assert not (self.poisoned and where == "__init__")
        init(self, settings, frame, calibrations)

    def poisoned_update(self, epoch):
        assert not self.poisoned
        return update(self, epoch)

    monkeypatch.setattr(Estimator, "__init__", poisoned_init)
    monkeypatch.setattr(Estimator, "update", poisoned_update)
    tracker = Tracker(Settings(), Checkpoint(poison))
    last = fixes(tracker, messages)[-1]
    assert (last.quality, last.frame, last.frame_lost) == (Quality.PHASE, first.frame + 1, True)
    assert tracker.faults == 3
    assert tracker.checkpoint.frame.counter == last.frame


def test_a_solution_that_is_not_finite_never_leaves(messages, monkeypatch):
    tracker = Tracker(Settings())
    good = fixes(tracker, messages[:-1])[-1]
    bad = replace(good, solution=replace(good.solution, speed_m_s=float("nan")))
    monkeypatch.setattr(Estimator, "update", lambda *_: bad)
    assert tracker.feed(messages[-1]) is None
    assert "not finite" in tracker.last_fault


def test_one_epoch_from_the_future_does_not_end_the_live_fixes(messages):
    at = len(messages) - 50
    assert isinstance(messages[at], Epoch)
    wild = replace(messages[at], time_gps_s=messages[at].time_gps_s + 604_800)
    tracker = Tracker(Settings())
    before = fixes(tracker, messages[:at])[-1]
    after = fixes(tracker, [wild, *messages[at:]])[-1]
    assert after.time_gps_s == pytest.approx(messages[-1].time_gps_s, abs=0.02)
    assert (after.quality, after.frame) == (Quality.PHASE, before.frame)


@pytest.mark.parametrize("scale", [1.0005, -1.0])
def test_a_saved_place_that_contradicts_its_own_code_is_not_taken_up(messages, scale):
    earlier = Tracker(Settings())
    fixes(earlier, messages[:-20])
    saved = earlier.snapshot()
    place = saved.frame.place
    wrong = replace(place, position_ecef_m=tuple(scale * m for m in place.position_ecef_m))
    tracker = Tracker(Settings(), saved._replace(frame=replace(saved.frame, place=wrong)))
    after = fixes(tracker, messages[-20:])
    assert {(fix.frame, fix.frame_lost) for fix in after} == {(saved.frame.counter + 1, True)}
    assert after[-1].quality == Quality.PHASE
