import math

import pytest

from agent.control.protocol import AtName, AtPlace, Mark, Unmark
from drivers.errors import InputError
from drivers.simulated.route import stand, straight
from drivers.simulated.scenario import Scenario
from estimator.core import Estimator
from estimator.fix import Quality
from tests.agent.live.rig import Rig

SCENARIO = Scenario(rate_hz=5, satellites=20, route=[stand(15), straight(5, 1.0)])


@pytest.fixture
def rig(tmp_path):
    with Rig(SCENARIO, tmp_path) as rig:
        rig.start().run_until(Quality.PHASE, 15)
        yield rig


def here(rig, north_deg=0.0):
    place = rig.simulation.truth(rig.sent[-1].fix.time_gps_s).position
    return AtPlace(place.lat_deg + north_deg, place.lon_deg, place.height_m)


def test_a_known_point_shifts_the_frame_once_and_outlives_a_kill(rig):
    before = rig.sent[-1].fix
    rig.ask(here(rig))
    rig.run(0.2)
    rig.kill()
    after = rig.start().run(22)[-1].fix
    assert (after.frame, after.frame_known) == (before.frame + 1, True)
    assert math.hypot(*rig.error_m(after)) < 0.1
    assert after.solution.absolute.horizontal_m < 0.2


def test_a_marked_point_is_stored_and_claims_no_more_than_its_fix_did(rig):
    marked = rig.sent[-1].fix.solution
    rig.ask(Mark("dock"))
    rig.kill()
    rig.start().run_until(Quality.PHASE, 5)
    assert rig.status().points["dock"].position == marked.position
    rig.ask(AtName("dock"))
    after = rig.run(1)[-1].fix
    assert after.frame_known
    assert after.solution.absolute.horizontal_m > marked.absolute.horizontal_m / 2
    rig.ask(Unmark("dock"))
    assert rig.status().points == {}


def test_refusals_say_why_and_leave_the_frame(rig):
    frame = rig.sent[-1].fix.frame
    rig.ask(Mark("dock"))
    with pytest.raises(InputError, match="the nearest name is dock"):
        rig.ask(AtName("Dok"))
    with pytest.raises(InputError, match=" m"):
        rig.ask(here(rig, north_deg=0.01))
    assert rig.run(1)[-1].fix.frame == frame
    rig.cable.silence()
    rig.run(2)
    with pytest.raises(InputError, match="only while phase is tracked"):
        rig.ask(Mark("gate"))
    with pytest.raises(InputError, match="no position"):
        rig.ask(AtName("dock"))


def test_a_fault_of_the_estimator_at_a_point_is_a_refusal(rig, monkeypatch):
    frame = rig.sent[-1].fix.frame
    monkeypatch.setattr(Estimator, "stand_at", lambda *_: 1 / 0)
    with pytest.raises(InputError, match="ZeroDivisionError"):
        rig.ask(here(rig))
    rig.run_until(Quality.PHASE, 3)
    assert rig.sent[-1].fix.frame == frame


def test_unreadable_points_are_named_as_the_cause(rig):
    rig.stop()
    (rig.state / "points.json").write_text("{")
    rig.start().run_until(Quality.PHASE, 5)
    with pytest.raises(InputError, match=r"points\.json is damaged"):
        rig.ask(AtName("dock"))
    assert any("points.json" in problem.text for problem in rig.status().problems)
