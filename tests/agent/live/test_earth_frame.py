"""The Earth frame and `reframe` through the whole agent, with the real estimator."""

import math

import pytest

from agent.control.protocol import AtPlace, Reframe
from agent.recording.reader import Recording
from drivers.simulated.scenario import Scenario
from estimator.fix import Quality
from tests.agent.live.rig import Rig, payloads, replayed

PARKED = Scenario(rate_hz=2, satellites=20, route=[])


def test_reframe_leaves_a_known_point_outlives_a_kill_and_replays_exactly(tmp_path):
    with Rig(PARKED, tmp_path) as rig:
        rig.start().run_until(Quality.PHASE, 15)
        place = rig.simulation.truth(rig.sent[-1].fix.time_gps_s).position
        rig.ask(AtPlace(place.lat_deg + 4 / 111e3, place.lon_deg, place.height_m))
        before = rig.run(5)[-1].fix
        said = rig.ask(Reframe()).text
        after = rig.run(0.5)[-1].fix
        assert (after.frame, after.frame_known, after.frame_lost) == (
            before.frame + 1,
            False,
            False,
        )
        assert f"{before.solution.offset_m:.2f} m" in said
        assert rig.step_m(before, after) == pytest.approx(before.solution.offset_m, abs=0.1)
        rig.run(2)
        rig.stop()
        assert replayed(rig.state) == payloads(one.fix for one in rig.sent)

        rig.start().run_until(Quality.PHASE, 5)
        rig.ask(Reframe())
        rig.kill()
        last = rig.start().run(5)[-1].fix
        assert (last.frame, last.frame_lost, last.quality) == (
            after.frame + 1,
            False,
            Quality.PHASE,
        )


def test_the_earth_frame_and_its_shift_are_published_and_replayed(tmp_path):
    values = {"origin.frame": "earth", "origin.shift_enu_m": [30, -40, 0], "estimator.bands": "one"}
    with Rig(PARKED, tmp_path, values) as rig:
        rig.start().run_until(Quality.PHASE, 15)
        fix = rig.run(5)[-1].fix
        health = rig.status().health
    chosen = Recording(rig.state).values
    assert [chosen[key] for key in values] == ["earth", (30, -40, 0), "one"]
    assert replayed(rig.state) == payloads(one.fix for one in rig.sent)
    assert (health.frame_earth, health.frame_far) == (True, False)
    assert math.dist(rig.error_m(fix), (30, -40)) < 5
