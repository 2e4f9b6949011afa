"""Whoever does as status and the refusals say gets back to a sound state."""

import json

import pytest

from agent.control.protocol import AtName, Mark, Reframe, Unmark
from drivers.errors import InputError
from drivers.simulated.route import stand, straight
from drivers.simulated.scenario import Outage, Scenario
from estimator.fix import Quality
from tests.agent.live.rig import Rig


def refusal(rig, request):
    with pytest.raises(InputError) as caught:
        rig.ask(request)
    return str(caught.value)


def advice(rig):
    return " ".join(problem.text for problem in rig.status().problems)


def lose_the_known_frame(rig, points=None):
    rig.ask(Mark("dock"))
    rig.ask(AtName("dock"))
    rig.stop()
    (rig.state / "frame.json").write_text("")
    if points:
        points(rig.state / "points.json")
    assert rig.start().run(6)[-1].fix.quality == Quality.CODE


def start_afresh(rig):
    rig.ask(Reframe())
    assert rig.run(1)[-1].fix.quality == Quality.PHASE
    rig.ask(Mark("dock"))
    rig.ask(AtName("dock"))
    rig.run(1)
    assert "lost" not in advice(rig)


def test_with_the_frame_lost_and_no_point_all_offer_the_fresh_start(rig):
    lose_the_known_frame(rig, lambda path: path.unlink())
    for text in (advice(rig), refusal(rig, Mark("dock")), refusal(rig, AtName("dock"))):
        assert "`phasefix reframe`" in text and "at NAME" not in text
    assert "phasefix mark" not in refusal(rig, Unmark("dock"))
    start_afresh(rig)


def test_with_the_frame_lost_a_stored_point_is_offered_first(rig):
    lose_the_known_frame(rig)
    for text in (advice(rig), refusal(rig, Mark("gate"))):
        assert text.index("(dock) and run `phasefix at NAME`") < text.index("`phasefix reframe`")
    rig.ask(AtName("dock"))
    assert rig.run(1)[-1].fix.quality == Quality.PHASE


@pytest.mark.parametrize("north_m", [19, 5000])
def test_a_point_that_no_force_would_take_leads_to_the_fresh_start(rig, north_m):
    def move(path):
        points = json.loads(path.read_text())
        points["points"]["dock"]["position"]["lat_deg"] += north_m / 111e3
        points["points"]["dock"]["sigma_m"] = 0.02
        path.write_text(json.dumps(points))

    lose_the_known_frame(rig, move)
    rig.run(40)
    for force in (False, True):
        text = refusal(rig, AtName("dock", force=force))
        assert "`phasefix reframe`" in text and "--force" not in text
    start_afresh(rig)


def test_a_command_without_a_position_says_why(tmp_path):
    with Rig(Scenario(rate_hz=1, events=[Outage(0, 60)]), tmp_path) as rig:
        rig.start().run(8)
        for request in (Mark("dock"), Reframe()):
            assert "needs open sky" in refusal(rig, request)


def test_a_known_frame_with_an_error_of_metres_is_not_ok_and_the_advice_ends_that(tmp_path):
    scenario = Scenario(200, rate_hz=1, satellites=12, route=[stand(20), straight(90)], wheels=None)
    with Rig(scenario, tmp_path) as rig:
        rig.start().run(15)
        rig.ask(rig.beside([0, 0, 0]))
        rig.run(2)
        assert rig.healths[-1].level == "ok"
        rig.stop()
        rig.run(110)
        rig.cable.plug(power_cut=True)
        fix = rig.start().run(20)[-1].fix
        assert (fix.quality, fix.frame_known) == (Quality.PHASE, True)
        assert fix.solution.relative.horizontal_m > 1
        assert rig.healths[-1].level == "warning"
        assert "health.error_limit_m" in advice(rig) and "`phasefix reframe`" in advice(rig)
        rig.ask(Reframe())
        rig.run(2)
        assert rig.healths[-1].level == "ok"


def test_a_wrong_start_is_named_first_and_a_corrected_one_is_taken(tmp_path):
    scenario = Scenario(60, rate_hz=1, route=[stand(60)], wheels=None)
    at = scenario.place
    with Rig(scenario, tmp_path, {"origin.start": [at.lon_deg, at.lat_deg, at.height_m]}) as rig:
        assert rig.start().run(10)[-1].fix.quality == Quality.CODE
        assert advice(rig).startswith("origin.start is not used") and "correct it" in advice(rig)
        rig.stop()
        rig.values["origin.start"] = [at.lat_deg, at.lon_deg, at.height_m]
        assert rig.start().run(10)[-1].fix.frame_known
