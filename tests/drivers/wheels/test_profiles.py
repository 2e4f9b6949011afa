import cmath
import math

import pytest

from drivers.simulated.route import arc, reverse, stand, straight
from drivers.simulated.scenario import Scenario
from drivers.simulated.simulation import Simulation
from drivers.wheels.log import read_wheels
from drivers.wheels.settings import WheelSettings
from drivers.wheels.signals import EXTENDED, Frame
from drivers.wheels.survey import Guess, Survey
from tests.drivers.wheels.vehicles import VEHICLES, dbc, decode, frames_of, gaps, speed_m_s
from tests.needs import recording


def frames(*instants):
    """Each instant is `ID#DATA` words, a tenth of a second after the last."""
    for tenths, words in enumerate(instants):
        for digits, data in (word.split("#") for word in words.split()):
            can_id = int(digits, 16) | (EXTENDED if len(digits) == 8 else 0)
            yield Frame(tenths / 10, can_id, bytes.fromhex(data))


ONE_METRE = {"wheel_diameter_m": 1 / math.pi, "track_m": 0.5}
BY_HAND = {
    # settings, two instants (or one, twice), speed, turn rate, signed
    "agilex": ({}, ["221#03E8FF0600000000"], 1.0, -0.25, True),
    "agilex reversing": ({}, ["221#FE0C000000000000"], -0.5, 0.0, True),
    "agilex counters": (
        {"reading": "counters", "track_m": 0.5},
        ["311#000003E8FFFFFFF6", "311#0000044200000064"],
        1.0,
        0.4,
        True,
    ),
    "hunter": (
        {"steering": "ackermann", "track_m": 0.605},
        ["221#03E800000000FED4"],
        1.0,
        -1 / (0.65 / math.tan(0.3) + 0.3025),
        True,
    ),
    "odrive": (
        {"profile": "odrive", "nodes": (3, 4), "gear_ratio": 10, "right_sign": -1, **ONE_METRE},
        [
            "069#0000803F00000000 089#0000000000000000",
            "069#0000004000000000 089#0000C0BF00000000",
        ],
        1.25,
        1.0,
        True,
    ),
    "odrive speeds": (
        {"profile": "odrive", "reading": "speeds", **ONE_METRE},
        ["009#000000000000803F 029#0000000000000040"],
        1.5,
        2.0,
        True,
    ),
    "vesc": (
        {"profile": "vesc", "motor_poles": 30, **ONE_METRE},
        [
            "00001B00#0000000001F40000 00001B01#0000006401F40000",
            "00001B00#FFFFFFF701F40000 00001B01#0000005B01F40000",
        ],
        -1.0,
        0.0,
        True,
    ),
    "one vesc's speed": (
        {"profile": "vesc", "reading": "speeds", "nodes": (66,), "motor_poles": 4, **ONE_METRE},
        ["00000942#000000F0000A01F4"],
        2.0,
        None,
        True,
    ),
    "canopen after a status word": (
        {
            "profile": "canopen",
            "pdo_base": 0x280,
            "pdo_byte": 2,
            "counts_per_turn": 1e3,
            **ONE_METRE,
        },
        ["281#370600000000 282#3706E8030000", "281#370664000000 282#37064C040000"],
        1.0,
        0.0,
        True,
    ),
    "isobus": (
        {"profile": "isobus"},
        ["0CFE48F0#D00700000000FFFD 0CACFF1C#107FFFFFFFFFFFFF"],
        2.0,
        -0.2,
        True,
    ),
    "isobus reversing": ({"profile": "isobus"}, ["18FE4881#D00700000000FF3C"], -2.0, None, True),
    "isobus either way": ({"profile": "isobus"}, ["0CFE48F0#D00700000000FFFF"], 2.0, None, False),
    "isobus counters": (
        {"profile": "isobus", "reading": "counters"},
        ["0CFE48F0#0000CEFFFFFAFFFD", "0CFE48F0#000032000000FFFD"],
        1.0,
        None,
        True,
    ),
    "isobus radar": (
        {"profile": "isobus", "reading": "ground_speed"},
        ["0CFE48F0#D00700000000FFFD 0CFE49F0#E80300000000FFFD"],
        1.0,
        None,
        True,
    ),
    "isobus selected": (
        {"profile": "isobus", "reading": "selected_speed"},
        ["0CF022F0#E80300000000FFE5"],
        1.0,
        None,
        True,
    ),
    "j1939": (
        {"profile": "j1939"},
        ["18FEF121#FFFFFFFFFFFFFFFF 18FEF100#FF0024FFFFFFFFFF 18FEF117#FF0025FFFFFFFFFF"],
        10.0,
        None,
        False,
    ),
    "j1939 from one sender": (
        {"profile": "j1939", "nodes": (0x17,)},
        ["18FEF100#FF0024FFFFFFFFFF 18FEF117#FF0012FFFFFFFFFF"],
        5.0,
        None,
        False,
    ),
    "j1939 axle": (
        {"profile": "j1939", "reading": "axle_speed"},
        ["18FEBF0B#00127D7D7D7DFFFF"],
        5.0,
        None,
        False,
    ),
}


@pytest.mark.parametrize("case", BY_HAND)
def test_frames_built_by_hand(case):
    keys, instants, speed, turn_rate, signed = BY_HAND[case]
    (motion,) = decode(WheelSettings(**keys), frames(instants[0], instants[-1]))
    half_rad = (turn_rate or 0.0) * 0.05
    chord_m = 0.1 * speed * (math.sin(half_rad) / half_rad if half_rad else 1)
    assert complex(motion.forward_m, motion.left_m) == pytest.approx(cmath.rect(chord_m, half_rad))
    assert motion.turn_rad == (None if turn_rate is None else pytest.approx(0.1 * turn_rate))
    assert motion.signed == signed


def test_an_omnidirectional_agilex_moves_sideways():
    (motion,) = decode(WheelSettings(), frames(*["221#0000000001F40000"] * 2))
    assert (motion.forward_m, motion.left_m) == pytest.approx((0.0, 0.05))


@pytest.mark.parametrize(
    ("keys", "words", "sound"),
    [
        (
            {"profile": "isobus", "reading": "selected_speed"},
            "0CF022F0#E80300000000FFE9",
            "0CF022F0#E80300000000FFE5",
        ),
        ({"profile": "isobus"}, "0CFE48F0#00FB00000000FFFD", "0CFE48F0#000300000000FFFD"),
        (
            {"profile": "odrive"},
            "009#0000C07F00000000 029#0000807F00000000",
            "009#0000C03F00000000 029#0000803F00000000",
        ),
        ({}, "221#03", "221#03E8"),
        ({}, "00000221#03E8000000000000", "221#03E8000000000000"),
    ],
    ids=["speed from GNSS", "error code", "not finite", "short", "extended id"],
)
def test_what_is_no_measurement_gives_no_motion(keys, words, sound):
    settings = WheelSettings(**keys)
    assert decode(settings, frames(*[words] * 5)) == []
    assert len(decode(settings, frames(*[sound] * 5))) == 4


@pytest.mark.parametrize(
    ("clip", "settings", "lowest", "highest"),
    [
        ("j1939-truck-slowing", WheelSettings(profile="j1939"), 23.3, 103.5),
        ("j1939-truck-to-stop", WheelSettings(profile="j1939"), 0.0, 81.8),
        ("j1939-truck-to-stop", dbc(speed_signal="CCVS.SPEED"), 0.0, 81.8),
    ],
)
def test_real_trucks(clip, settings, lowest, highest):
    motions = list(read_wheels(recording(f"can/{clip}.log"), settings))
    speeds = [3.6 * speed_m_s(motion) for motion in motions]
    # A motion is the mean of two frames, which takes a little off a peak.
    assert (min(speeds), max(speeds)) == pytest.approx((lowest, highest), abs=0.15)
    assert not gaps(motions)
    assert all(motion.turn_rad is None and not motion.signed for motion in motions)


def test_real_car_through_a_dbc_file():
    clip = recording("can/toyota-rav4-wheel-speeds.log")
    speeds = [
        3.6 * speed_m_s(motion)
        for wheel in ("FRONT_LEFT", "FRONT_RIGHT", "REAR_LEFT", "REAR_RIGHT")
        for motion in read_wheels(clip, dbc(speed_signal=wheel))
    ]
    assert (min(speeds), max(speeds)) == pytest.approx((28.5, 71.8), abs=0.4)


@pytest.fixture(scope="module")
def route():
    legs = [stand(1), straight(8), arc(90, 3), straight(4, 2), arc(-200, 2), stand(2), reverse(3)]
    simulation = Simulation(Scenario(duration_s=32, route=legs, hills_m=0).perfect())
    first, *_, last = simulation.truths()
    east_m, north_m, _ = first.error_enu_m(last.position)
    end_m = complex(east_m, north_m) * cmath.rect(1, math.radians(first.heading_deg - 90))
    return list(simulation.wheel_samples()), end_m


@pytest.mark.parametrize("vehicle", [name for name in VEHICLES if name != "j1939"])
def test_each_vehicle_reckons_the_route_to_its_end(vehicle, route):
    samples, end_m = route
    motions = decode(VEHICLES[vehicle][1], frames_of(vehicle, samples))
    place_m, yaw_rad = 0j, 0.0
    for motion in motions:
        place_m += complex(motion.forward_m, motion.left_m) * cmath.rect(1, yaw_rad)
        yaw_rad += motion.turn_rad
    # A VESC's count is 25 mm here, and its speed comes in steps of 2.5 mm/s. A milliradian
    # turns two steered axles twice as much as one.
    within_m = 0.15 if "vesc" in vehicle else 0.05 if "four" in vehicle else 0.02
    assert abs(place_m - end_m) < within_m
    assert not gaps(motions)


@pytest.mark.parametrize("profile", ["agilex", "odrive", "vesc", "canopen", "isobus", "j1939"])
def test_traffic_looks_like_its_own_profile_alone(profile, route):
    assert Survey(frames_of(profile, route[0][:10])).guesses() == [Guess(profile)]


def test_a_guess_names_the_reading_and_nodes():
    survey = Survey(frames(*["00000911#0000000000000000 00000912#0000000000000000"] * 3))
    assert survey.advice().endswith('"vesc", wheels.reading = "speeds", wheels.nodes = [17, 18]')


@pytest.mark.parametrize(
    ("words", "advice"),
    [("151#00 131#00", "protocol v1"), ("0AA#00 189#00000000 025#00", "no profile fits")],
)
def test_traffic_without_a_profile(words, advice):
    assert advice in Survey(frames(*[words] * 3)).advice()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"distance_scale": 0.0}, "wheels.distance_scale"),
        ({"turn_scale": math.nan}, "wheels.turn_scale"),
        ({"time_offset_s": math.inf}, "wheels.time_offset_s"),
        ({"reading": "axle_speed"}, "auto or speeds or counters"),
        ({"profile": "odrive", "nodes": (1, 64)}, "0 to 63"),
        ({"profile": "vesc", "nodes": (1, 1)}, "must differ"),
        ({"profile": "j1939", "nodes": (1, 2)}, "one address"),
        ({"nodes": (1, 2)}, "no meaning"),
        ({"pdo_byte": 6}, "8 bytes"),
        ({"dbc": "robot.dbc"}, 'wheels.profile = "dbc"'),
        ({"profile": "dbc"}, "needs wheels.dbc"),
        ({"profile": "dbc", "dbc": "robot.dbc", "left_signal": "A.B"}, "right_signal"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        WheelSettings(**keys)


RANGER_MINI = WheelSettings(steering="four_wheel", wheelbase_m=0.494, track_m=0.364)


@pytest.mark.parametrize(
    ("mode", "motion", "velocity_m_s", "turn_rad_s"),
    [
        (0, "03E8000000000190", 1, 1.305),  # 1 m/s, with the inner wheels at 0.4 rad
        (0, "FC18000000000190", -1, -1.305),
        (0, "03E800000000FE70", 1, -1.305),
        (1, "03E8000000000190", cmath.rect(1, 0.4), 0),
        (2, "012C01F4000003A7", 0, 0.5),
        (3, "01F4000000000000", 0.5j, 0),
        (4, "FE0C000000000000", -0.5j, 0),
    ],
    ids=["left", "reversing", "right", "crab", "spin", "sideways", "sideways, newer"],
)
def test_a_ranger_in_each_steering_mode(mode, motion, velocity_m_s, turn_rad_s):
    (found,) = decode(RANGER_MINI, frames(*[f"291#{mode:02}00 221#{motion}"] * 2))
    assert found.turn_rad == pytest.approx(turn_rad_s / 10, abs=1e-4)
    chord_m = velocity_m_s / 10 * cmath.rect(1, turn_rad_s / 20)
    assert complex(found.forward_m, found.left_m) == pytest.approx(chord_m, abs=1e-4)


def test_a_ranger_s_travel_is_unknown_without_its_mode():
    both, motion = "291#0000 221#03E8000000000190", "221#03E8000000000190"
    motions = decode(RANGER_MINI, frames(*[both] * 5, *[motion] * 10, *[both] * 5))
    assert gaps(motions) == [(0.7, 1.4)]
    assert Survey(frames(*[both] * 3)).advice().endswith('wheels.steering = "four_wheel"')
