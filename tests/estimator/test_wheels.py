"""Wheels help when they are right, and are outvoted and reported when they are not."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.simulated.route import arc, creep, reverse, stand, straight, turn
from drivers.simulated.scenario import Outage, Spin, WheelErrors
from estimator.core import Estimator
from estimator.fix import OdometryState, Quality
from estimator.gaussian import Gaussian
from estimator.measurements import Motion, MotionSource
from estimator.odometry.standstill import StandstillDetector
from estimator.saved import Calibration
from tests.drive import Drive
from tests.estimator.scenes import during, flat_m, scene, shift_m, slips_seen

SLALOM = [stand(2), straight(5), *[arc(90, 2), straight(3), arc(-90, 2), stand(1)] * 4]


def wheels(**errors):
    return WheelErrors(**{"spins_per_hour": 0} | errors)


def degrees_apart(a, b):
    return abs((a - b + 180) % 360 - 180)


@pytest.mark.parametrize("leg", [straight, reverse])
@pytest.mark.parametrize("speed_m_s", [0.2, 2.0])
def test_the_heading_is_within_two_degrees_after_two_metres(leg, speed_m_s):
    route = [stand(1), leg(10, speed_m_s)]
    drive = Drive(scene(2 + 2 / speed_m_s, rate_hz=10, route=route, wheel_rate_hz=50))
    driven_m = [
        np.linalg.norm(step.truth.ecef_m - drive.steps[0].truth.ecef_m) for step in drive.steps
    ]
    assert abs(drive.heading_error_deg[np.searchsorted(driven_m, 2.0)]) < 2


def test_backing_away_with_the_nose_north_is_heading_0_and_course_180():
    solution = Drive(scene(6, heading_deg=0, route=[stand(1), reverse(9)])).fixes[-1].solution
    assert degrees_apart(solution.heading_deg, 0) < 2
    assert degrees_apart(solution.course_deg, 180) < 3


def test_without_a_direction_the_heading_stays_unknown():
    def unsigned(step):
        motions = [replace(m, forward_m=abs(m.forward_m), signed=False) for m in step.motions]
        return replace(step, motions=motions)

    drive = Drive(scene(18, route=[stand(1), reverse(5), stand(1), straight(10)]), unsigned)
    assert {fix.solution.heading_deg for fix in drive.fixes} == {None}
    assert drive.worst_m < 0.1


@pytest.mark.parametrize("turn_scale", [1.26, 1.9])
def test_a_skid_steers_turn_scale_is_learned_and_no_satellite_is_blamed(turn_scale):
    drive = Drive(scene(45, route=SLALOM, wheels=wheels(turn_scale=turn_scale)))
    (learned,) = drive.estimator.calibrations()
    assert learned.turn_scale * turn_scale == pytest.approx(1, abs=0.1)
    assert slips_seen(drive) == 0
    assert drive.worst_m < 0.1


def test_a_scale_that_is_two_percent_off_is_learned_on_a_straight():
    drive = Drive(scene(40, route=[stand(1), straight(80, 2)], wheels=wheels(scale=1.02, wander=0)))
    (learned,) = drive.estimator.calibrations()
    assert learned.distance_scale * 1.02 == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("scale", [0.5, 2.0])
def test_a_scale_that_is_far_off_is_a_setting_error(scale):
    drive = Drive(scene(20, route=[stand(1), straight(30)], wheels=wheels(scale=scale)))
    assert drive.states(15) == {OdometryState.WRONG_SCALE}
    assert drive.estimator.calibrations() == []
    assert drive.worst_m < 0.1


def test_the_delay_is_learned():
    route = [stand(1), *[straight(4, 2), stand(2)] * 6]
    drive = Drive(scene(25, rate_hz=5, route=route, wheels=wheels(delay_s=0.17)))
    assert drive.estimator.calibrations()[0].delay_s == pytest.approx(0.17, abs=0.03)


@pytest.mark.parametrize("wiring", ["swapped", "left_flipped", "both_flipped"])
def test_miswired_wheels_are_reported_and_left_out(wiring):
    route = [stand(1), straight(10), arc(90, 2), straight(8)]
    drive = Drive(scene(21, route=route, wheels=wheels(wiring=wiring)))
    assert drive.states(18) == {OdometryState.MISWIRED}
    assert drive.fixes[-1].solution.heading_deg is None
    assert drive.worst_m < 0.1


def test_swapped_wheels_show_in_a_turn_on_the_spot_too():
    route = [stand(1), straight(10), turn(90), straight(8)]
    drive = Drive(scene(21, route=route, wheels=wheels(wiring="swapped")))
    assert drive.states(19) == {OdometryState.MISWIRED}
    assert drive.worst_m < 0.1


def test_sound_wheels_are_never_called_miswired():
    shunts = [straight(3), turn(120), reverse(3), arc(-100, 2, -1.0), turn(-200), arc(150, 1.5)]
    drive = Drive(
        scene(60, route=[stand(1), *shunts * 3], antenna_offset_m=(0.6, 0, 1)),
        antenna_offset_m=(0.6, 0, 1),
    )
    assert not drive.states() & {OdometryState.MISWIRED, OdometryState.WRONG_SCALE}
    assert drive.worst_m < 0.1


@pytest.mark.parametrize("rate_hz", [1, 10])
def test_spinning_wheels_are_outvoted_and_teach_nothing(rate_hz):
    route = [stand(1), straight(10, 2), stand(9), straight(10)]
    stuck = scene(19, rate_hz=rate_hz, route=route, wheels=wheels(), events=[Spin(8, 5, 0.5)])
    drive = Drive(stuck)
    assert drive.states(9, 13) == {OdometryState.SLIPPING}
    assert drive.states(17) == {OdometryState.USED}
    assert shift_m(drive, 7, 14) < 0.03
    assert slips_seen(drive) == slips_seen(Drive(replace(stuck, events=[])))
    assert drive.estimator.calibrations()[0].distance_scale * 1.03 == pytest.approx(1, abs=0.015)


def test_silent_wheels_are_unknown_and_come_back():
    silence = during(8, 18, lambda step: replace(step, motions=[]))
    route = [stand(1), straight(10), arc(120, 2), straight(20)]
    drive = Drive(scene(26, route=route, wheels=wheels()), silence)
    assert drive.states(9, 18) == {OdometryState.ABSENT}
    assert drive.states(22) == {OdometryState.USED}
    assert set(drive.quality) == {Quality.PHASE}
    assert drive.worst_m < 0.1
    assert np.nanmax(np.abs(drive.heading_error_deg[drive.between(18, 26)])) < 10


def in_counts(count_m):
    total_m = 0.0

    def counted(motion):
        nonlocal total_m
        before_m, total_m = total_m, total_m + motion.forward_m
        return replace(motion, forward_m=count_m * (total_m // count_m - before_m // count_m))

    return lambda step: replace(step, motions=[counted(motion) for motion in step.motions])


@pytest.mark.parametrize(
    ("errors", "count_m"),
    [(WheelErrors.only(), 0.006), (wheels(), 0.006), (None, 0.006)],
    ids=["coarse counts", "dead band", "no wheels"],
)
def test_creeping_is_not_taken_for_standing_still(errors, count_m):
    drive = Drive(scene(76, route=[stand(15), creep(60)], wheels=errors), in_counts(count_m))
    assert OdometryState.STANDING not in drive.states(18, 75)
    assert shift_m(drive, 15, 75) < 0.06  # of 1.2 m


def test_wheels_that_turn_end_a_standstill_before_the_phase_could():
    def step(time_s):
        still = Gaussian(np.zeros(8), np.eye(8))
        return SimpleNamespace(time_gps_s=time_s, tracking=True, motion=still, sigma_m=0.004)

    standstill = StandstillDetector()
    assert [standstill.observe(step(time_s), wheels_move=False) for time_s in range(10)][-1]
    assert not standstill.observe(step(10), wheels_move=True)


def test_standing_still_is_noticed_and_stops_the_drift():
    drive = Drive(scene(240, rate_hz=1, route=[]))
    assert np.mean([fix.odometry is OdometryState.STANDING for fix in drive.fixes]) > 0.9
    assert drive.worst_m < 0.03


def test_a_swaying_mast_is_followed():
    drive = Drive(scene(20, rate_hz=5, route=[], sway_m=0.04, antenna_offset_m=(0, 0, 2)))
    assert OdometryState.STANDING not in drive.states()
    assert np.sqrt(np.mean(flat_m(drive.error_m - drive.error_m.mean(axis=0)) ** 2)) < 0.015
    assert slips_seen(drive) == 0


@pytest.mark.parametrize("method", ["full", "paper"])
def test_an_antenna_that_swings_round_in_a_turn_on_the_spot_is_no_slip(method):
    offset_m, route = (0.8, -0.3, 1.2), [stand(1), straight(5), turn(360, 45)]
    spot = scene(15, rate_hz=5, route=route, antenna_offset_m=offset_m, wheels=WheelErrors.only())
    drive = Drive(spot, method=method, antenna_offset_m=offset_m)
    assert slips_seen(drive) == 0
    assert drive.states(5) == {OdometryState.USED}
    assert drive.worst_m < 0.05
    assert abs(drive.heading_error_deg[-1]) < 3


def test_a_calibration_that_is_carried_over_serves_in_the_first_turn():
    learned = Drive(scene(45, route=SLALOM, wheels=wheels())).estimator.calibrations()
    route = [stand(1), straight(6), arc(90, 2), straight(10)]
    blind_turn = scene(14, seed=2, route=route, wheels=wheels(), events=[Outage(7, 10)])
    fresh = Drive(blind_turn)
    taught = Drive(blind_turn, estimator=Estimator(calibrations=learned))
    assert taught.worst_m < min(0.5, fresh.worst_m / 2)


def test_a_calibration_from_other_tyres_is_unlearned():
    stale = Calibration(MotionSource.WHEELS, 1.08, 0.001, 1.0, 0.001, 0.0, 0.001)
    drive = Drive(
        scene(45, route=SLALOM, wheels=wheels()), estimator=Estimator(calibrations=[stale])
    )
    (learned,) = drive.estimator.calibrations()
    assert learned.distance_scale * 1.03 == pytest.approx(1, abs=0.015)
    assert learned.turn_scale * 1.5 == pytest.approx(1, abs=0.1)
    assert drive.worst_m < 0.1


def test_motions_that_make_no_sense_are_ignored():
    def nonsense(step):
        now_s = step.truth.time_gps_s
        junk = [Motion(now_s, now_s, 1.0), Motion(now_s, now_s + 0.1, np.nan)]
        junk += [Motion(now_s, now_s + 0.1, 1e6), Motion(now_s, now_s + 0.1, 0.1, turn_rad=np.inf)]
        return replace(step, motions=step.motions + junk)

    spoilt, clean = Drive(scene(10), nonsense), Drive(scene(10))
    assert [fix.solution for fix in spoilt.fixes] == [fix.solution for fix in clean.fixes]
