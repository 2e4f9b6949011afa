"""An ordinary day: phase tracking at any rate, with and without wheels."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.simulated.route import stand, straight
from drivers.simulated.scenario import GnssErrors
from drivers.simulated.simulation import Simulation
from estimator.core import Estimator
from estimator.fix import OdometryState, Quality, Reason, SatelliteUse
from estimator.satellites import System
from tests.drive import CIRCLE_95, Drive, feed_step
from tests.estimator.scenes import first_step, flat_m, only, scene, strongest, use_of


@pytest.mark.parametrize(("rate_hz", "duration_s"), [(1, 60), (10, 15), (20, 10)])
def test_the_track_is_within_a_decimetre_at_any_rate(rate_hz, duration_s):
    drive = Drive(scene(duration_s, rate_hz=rate_hz, errors=GnssErrors(), wheel_rate_hz=50))
    assert len(drive.all_fixes) == rate_hz * duration_s
    assert drive.elapsed_s[0] <= 5
    assert set(drive.quality) == {Quality.PHASE}
    assert drive.worst_m < 0.1
    assert drive.fixes[-1].odometry is OdometryState.USED


def test_exact_measurements_give_the_exact_track():
    drive = Drive(scene(45).perfect())
    assert np.abs(drive.relative_m).max() < 0.01
    assert np.abs(drive.error_m).max() < 0.1


def test_phase_is_tracked_while_the_robot_stands_and_its_heading_is_unknown():
    drive = Drive(scene(15, route=[]))
    assert drive.elapsed_s[0] <= 5
    assert set(drive.quality) == {Quality.PHASE}
    assert {fix.solution.heading_deg for fix in drive.fixes} == {None}
    assert drive.fixes[-1].solution.speed_m_s == 0


def test_it_carries_on_without_wheels():
    drive = Drive(scene(45, wheels=None))
    assert set(drive.quality) == {Quality.PHASE}
    assert drive.worst_m < 0.1
    assert drive.states() == {OdometryState.ABSENT}


@pytest.mark.parametrize("system", [System.GPS, System.GALILEO, System.BEIDOU, System.GLONASS])
def test_one_constellation_is_enough(system):
    drive = Drive(scene(20, rate_hz=1, systems=[system], satellites=10))
    assert set(drive.quality) == {Quality.PHASE}
    assert drive.worst_m < 0.35


def test_a_position_is_for_the_time_that_it_states_whatever_the_receivers_clock():
    # At 15 m/s, each millisecond would be 1.5 cm.
    road = scene(25, seed=3, route=[stand(2), straight(400, 15.0)], errors=GnssErrors.only(clock=1))
    drive = Drive(road)
    assert abs(drive.steps[-1].epoch.time_gps_s - drive.steps[-1].truth.time_gps_s) > 0.002
    for step, fix in zip(drive.steps, drive.fixes, strict=True):
        assert fix.time_gps_s == pytest.approx(step.truth.time_gps_s, abs=1e-6)
    assert drive.worst_m < 0.01


def test_speed_and_heading_stay_inside_their_stated_errors():
    drive = Drive(scene(70))
    solutions = [fix.solution for fix in drive.fixes]
    speeds_m_s = flat_m(np.array([step.truth.velocity_enu_m_s for step in drive.steps]))
    speed_scores = [
        abs(s.speed_m_s - true) / s.speed_sigma_m_s
        for s, true in zip(solutions, speeds_m_s, strict=True)
    ]
    heading_scores = [
        abs(error_deg) / s.heading_sigma_deg
        for s, error_deg in zip(solutions, drive.heading_error_deg, strict=True)
        if s.heading_deg is not None
    ]
    assert len(heading_scores) > 100
    assert np.quantile(speed_scores, 0.9) < 2
    assert np.quantile(heading_scores, 0.9) < 2


def test_a_smooth_track_that_is_metres_off_says_both():
    drive = Drive(scene(30))
    assert drive.relative_sigma_m.min() > 0
    assert drive.relative_sigma_m.max() < 0.1
    assert flat_m(drive.error_m).min() > 10 * drive.worst_m
    assert (flat_m(drive.error_m) < CIRCLE_95 * drive.absolute_sigma_m).all()
    assert not any(fix.frame_known for fix in drive.fixes)


def test_the_frame_stays_while_the_absolute_estimate_improves():
    how = {"rate_hz": 1, "errors": GnssErrors.only(noise=1, code_bias=3), "route": []}
    drive = Drive(scene(60, **how))
    assert {fix.frame for fix in drive.fixes} == {1}
    assert drive.largest_step_m < 0.03
    # A new frame lies at the best estimate on the Earth, and so shows it.
    first_m, truth = flat_m(drive.error_m[0]), drive.steps[-1].truth
    assert flat_m(drive.error_m[-1]) == pytest.approx(first_m, abs=0.03)
    drive.estimator.reframe()
    *_, later = Simulation(scene(61, **how)).steps()
    assert (
        flat_m(truth.error_enu_m(feed_step(drive.estimator, later).solution.position)) < first_m / 2
    )
    assert drive.absolute_sigma_m[-1] < drive.absolute_sigma_m[0] / 2


def test_asking_for_the_saved_state_changes_no_fix():
    estimator = Estimator()

    def ask(step):
        estimator.saved_frame(), estimator.calibrations(), estimator.navigation()
        return step

    asked, left = Drive(scene(12), ask, estimator), Drive(scene(12))
    assert [fix.solution for fix in asked.all_fixes] == [fix.solution for fix in left.all_fixes]


def test_no_fix_says_what_is_missing():
    step = first_step(scene(1))
    blind = feed_step(Estimator(), only(step, np.arange(len(step.epoch.satellite)) < 3))
    cold = feed_step(Estimator(), replace(step, navigation=[]))
    assert (blind.quality, blind.reason, blind.solution) == (Quality.NONE, Reason.NO_SIGNALS, None)
    assert (cold.quality, cold.reason, cold.solution) == (Quality.NONE, Reason.NO_EPHEMERIDES, None)
    assert use_of(cold, strongest(scene(1), 1)) is SatelliteUse.NO_EPHEMERIS


def test_a_repeated_epoch_gives_no_second_fix():
    estimator, step = Estimator(), first_step(scene(1))
    assert feed_step(estimator, step) is not None
    assert estimator.update(step.epoch) is None
