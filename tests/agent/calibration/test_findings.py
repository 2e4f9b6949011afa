import pytest
from msgspec.structs import replace

from drivers.errors import InputError
from drivers.simulated.route import arc, stand, straight
from drivers.simulated.scenario import Spin
from tests.agent.calibration.drives import ANTENNA_M, calibrated, simulation
from tests.drivers.wheels.vehicles import TRACK_M, VEHICLES


def test_known_errors_are_found():
    _, found = calibrated(simulation(events=[Spin(20, 2)]))
    assert found["wheels"] == {
        "distance_scale": pytest.approx(1 / 1.03, rel=0.005),
        "turn_scale": pytest.approx(1 / 1.5, rel=0.04),
        "time_offset_s": pytest.approx(-0.08, abs=0.025),
    }
    assert found["antenna"]["offset_m"] == pytest.approx(ANTENNA_M, abs=0.06)


@pytest.mark.parametrize(
    ("wiring", "signs"),
    [("swapped", (1, 1, -1)), ("left_flipped", (-1, 1, 1)), ("both_flipped", (-1, -1, 1))],
)
def test_wiring_and_track_width_are_found(wiring, signs):
    wheels = calibrated(simulation(wiring=wiring), "odrive")[1]["wheels"]
    assert (wheels["left_sign"], wheels["right_sign"], wheels["turn_scale"]) == signs
    assert wheels["track_m"] == pytest.approx(TRACK_M * 1.5 / 1.03, rel=0.04)


@pytest.mark.parametrize(
    ("vehicle", "errors", "keys"),
    [
        ("vesc", {"scale": 12.0, "turn_scale": 15.0}, {"right_sign": -1, "turn_scale": -2.0}),
        ("agilex ackermann", {"scale": 1.2, "turn_scale": 1.1}, {"time_offset_s": 0.3}),
        ("agilex", {"wiring": "both_flipped"}, {}),
    ],
)
def test_pasted_settings_leave_nothing_to_mend(vehicle, errors, keys):
    drive, settings = simulation(**errors), replace(VEHICLES[vehicle][1], **keys)
    first = calibrated(drive, vehicle, settings)[1]["wheels"]
    second = calibrated(drive, vehicle, replace(settings, **first))[1]["wheels"]
    assert second == pytest.approx(first, rel=0.01, abs=0.005)
    assert abs(first["distance_scale"]) == pytest.approx(1 / errors.get("scale", 1.03), rel=0.01)


def test_speed_alone_gives_the_distance_alone():
    text, found = calibrated(simulation(), "j1939")
    assert found["wheels"]["distance_scale"] == pytest.approx(1 / 1.03, rel=0.007)
    assert "antenna" not in found
    assert "speed alone" in text


def test_a_steady_straight_says_what_it_lacked():
    text, found = calibrated(simulation([stand(3), straight(60)]))
    assert found == {"wheels": {"distance_scale": pytest.approx(1 / 1.03, rel=0.005)}}
    assert "lacked turns" in text
    assert "lacked changes of speed" in text


def test_a_log_s_wrong_clock_is_not_offered_to_the_robot():
    text, found = calibrated(simulation(), late_s=18)
    assert "# time_offset_s = -18.0" in text
    assert "time_offset_s" not in found["wheels"]


@pytest.mark.parametrize(
    ("drive", "words"),
    [
        ({"route": [stand(3), straight(6), stand(30)]}, "under half a minute"),
        ({"route": [stand(3), arc(1000, 3)]}, "straights"),
        ({"wiring": "left_flipped"}, "flipped in its controller"),
        ({"scale": 0.0, "turn_scale": 0.0, "noise_m_s": 0.0}, "wheels turn"),
    ],
    ids=["short", "one circle", "flipped inside", "dead wheels"],
)
def test_a_drive_that_shows_nothing_is_refused(drive, words):
    with pytest.raises(InputError, match=words):
        calibrated(simulation(**drive))


def test_wheels_of_another_drive_are_refused():
    drive, other = simulation(), simulation([stand(1), *[arc(-60, 3, 2), straight(2, 0.3)] * 10])
    drive.wheel_samples = other.wheel_samples
    with pytest.raises(InputError, match="does not match"):
        calibrated(drive)
