"""An operator's mistakes, through the whole agent."""

import logging
import math
import re

import numpy as np
import pytest
from msgspec.structs import replace

from agent.config.loading import config_from_values
from agent.control.display import status_text
from agent.control.protocol import AtName, AtPlace, Mark, Reframe, parse_request
from agent.live.movement import Movement
from agent.recording.reader import Recording
from drivers.errors import InputError
from drivers.simulated.route import stand, straight, turn
from drivers.simulated.scenario import Scenario
from estimator.fix import Integrity, Quality, Sigma
from tests.agent.live.rig import Rig, payloads, replayed
from tests.agent.mqtt.fixes import fix_at

SETTLED = Sigma(0.06, 0.08, 0.2)


def driving(tmp_path, *legs, values=None):
    """The legs begin at 15 s."""
    return Rig(Scenario(rate_hz=2, satellites=16, route=[stand(15), *legs]), tmp_path, values)


def run_to(rig, elapsed_s):
    return rig.run(elapsed_s - rig.elapsed_s)[-1].fix


def test_a_docks_script_that_fires_after_the_robot_drove_off_is_refused(tmp_path, caplog):
    caplog.set_level(logging.INFO, "agent")
    with driving(tmp_path, straight(8)) as rig:
        run_to(rig.start(), 14)
        rig.ask(Mark("dock"))
        frame = run_to(rig, 21).frame
        for request in (AtName("dock"), Mark("dock")):
            with pytest.raises(InputError, match=r"moving.*[01]\.\d\d m/s.*--force"):
                rig.ask(request)
        assert "from the position" in rig.ask(AtName("dock", compare=True)).text
        run_to(rig, 26)
        with pytest.raises(InputError, match=r"far outside the stated error.*--force"):
            rig.ask(AtName("dock"))
        assert (rig.run(1)[-1].fix.frame, rig.status().last_shift) == (frame, None)
        assert "shifted" not in caplog.text


def test_a_forced_shift_is_printed_logged_shown_and_replayed_without_the_travel(tmp_path, caplog):
    caplog.set_level(logging.INFO, "agent")
    with driving(tmp_path, straight(20)) as rig:
        run_to(rig.start(), 14)
        rig.ask(Mark("dock"))
        run_to(rig, 21)
        rig.ask(Mark("row", force=True))
        said = rig.ask(AtName("dock", force=True)).text
        rig.run(2)
        status = rig.status()
    printed_m = math.hypot(*map(float, re.findall(r"(\S+) m (?:east|north)", said)))
    assert 5 < printed_m < 6.5
    assert status.last_shift.horizontal_m == pytest.approx(printed_m, abs=0.05)
    assert caplog.text.count(f"the track has shifted by {status.last_shift.words}") == 1
    assert f"Last shift   {status.last_shift.words}" in status_text(status)
    assert replayed(rig.state) == payloads(one.fix for one in rig.sent)


def test_an_at_before_the_first_phase_fix_is_the_last_shift(tmp_path):
    with driving(tmp_path) as rig:
        rig.start().run_until(Quality.CODE, 15)
        assert rig.sent[-1].fix.frame == 0
        rig.ask(replace(rig.beside(np.array([2.0, 0.0, 0.0])), force=True))
        rig.run(1)
        assert rig.status().last_shift.east_m == pytest.approx(2.0, abs=0.2)


def test_a_turn_on_the_spot_is_movement_and_a_second_after_it_is_rest(tmp_path):
    with driving(tmp_path, turn(45, rate_deg_s=15)) as rig:
        run_to(rig.start(), 17)
        with pytest.raises(InputError, match="moving"):
            rig.ask(Mark("dock"))
        run_to(rig, 20)  # it eased to a stop at 19 s
        rig.ask(Mark("dock"))


def test_a_noisy_speed_is_rest_and_a_change_of_direction_is_not():
    movement = Movement()
    for after_s, speed_m_s, sigma_m_s, moves in (
        (0.0, 0.3, 0.1, False),
        (0.2, 0.06, 0.005, False),
        (0.4, 0.12, 0.01, True),
        (0.6, 0.0, 0.01, True),
        (1.0, 0.0, 0.01, False),
    ):
        fix = fix_at(after_s, speed_m_s, speed_sigma_m_s=sigma_m_s)
        movement.add_fix(fix)
        assert bool(movement.how(fix)) == moves, after_s


def test_a_first_point_may_be_in_another_datum_and_the_next_must_fit_it(rig, pretend):
    pretend({"absolute": SETTLED})
    rig.run(1)
    with pytest.raises(InputError, match="far outside"):
        rig.ask(rig.beside([0, 5, 0]))
    rig.ask(rig.beside([1.5, 1.5, -1]))
    rig.run(1)
    for enu_m in ([1, 0, 0], [0, 0, 2]):
        with pytest.raises(InputError, match="far outside"):
            rig.ask(rig.beside(enu_m))
    rig.ask(rig.beside([0.25, 0, 0]))


def test_a_robot_that_woke_off_its_start_can_be_put_on_the_point(rig, pretend):
    pretend({}, frame_known=True, integrity=Integrity.OFF_START)
    rig.run(1)
    rig.ask(rig.beside([3, 0, 0]))


def test_a_point_is_held_to_the_frame_that_it_was_marked_in_across_a_restart(tmp_path):
    with driving(tmp_path, straight(2)) as rig:
        run_to(rig.start(), 14)
        rig.ask(Mark("dock"))
        run_to(rig, 20)
        rig.stop()
        rig.start().run_until(Quality.PHASE, 5)
        with pytest.raises(InputError, match="far outside"):
            rig.ask(AtName("dock"))
        rig.ask(Reframe())
        rig.run(1)
        rig.ask(AtName("dock"))


@pytest.mark.parametrize("force", [False, True])
def test_mistyped_coordinates_are_named_and_cannot_be_forced(rig, force):
    here = rig.sent[-1].fix.solution.position
    with pytest.raises(InputError, match="swapped"):
        rig.ask(AtPlace(here.lon_deg, here.lat_deg, here.height_m, force=force))
    with pytest.raises(InputError, match="above the ellipsoid"):
        rig.ask(AtPlace(here.lat_deg, here.lon_deg, 900.0, force=force))


def test_a_client_of_the_first_release_is_understood_and_does_not_force():
    assert parse_request(b'{"command": "at", "name": "dock"}') == AtName("dock", force=False)
    assert parse_request(b'{"command": "mark", "name": "dock"}') == Mark("dock", force=False)


def test_wheels_wired_backwards_are_named_live_and_in_the_recording(tmp_path):
    with driving(tmp_path, straight(20, 2), values={"wheels.distance_scale": -1}) as rig:
        run_to(rig.start(), 27)
        assert rig.healths[-1].level == "warning"
        assert "wheels.distance_scale" in status_text(rig.status())
    recording = Recording(rig.state)
    list(recording.fixes(config_from_values))
    assert "wheels.distance_scale" in recording.notes[0]
