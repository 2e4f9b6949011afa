"""Time, navigation messages and geography put no step in the track."""

import pickle
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from drivers.simulated.route import road, stand, straight
from drivers.simulated.scenario import ClockReset, GnssErrors, Scenario
from estimator.core import Estimator
from estimator.fix import Quality, Reason, SatelliteUse
from estimator.frames import Geodetic
from estimator.gpstime import DAY_S, WEEK_S, unix_from_gps
from estimator.navigation import KeplerEphemeris, Klobuchar, LeapSeconds
from estimator.satellites import LIGHT_M_S, System
from tests.drive import Drive, feed_step
from tests.estimator.scenes import (
    QUIET,
    during,
    first_step,
    only,
    scene,
    slips_seen,
    strongest,
    use_of,
    with_epoch,
)

START_GPS_S = Scenario().start_gps_s
PARKED = scene(10, route=[], wheels=None, errors=QUIET)
SATELLITE = strongest(replace(PARKED, systems=[System.GPS], satellites=10), 1)[0]


def assert_seamless(drive, limit_m=0.01):
    assert set(drive.quality) == {Quality.PHASE}
    assert {fix.frame for fix in drive.fixes} == {1}
    assert drive.largest_step_m < limit_m
    assert slips_seen(drive) == 0


def thinned(every_s):
    return lambda step: None if step.elapsed_s % every_s and not step.navigation else step


def kepler_sets(scenario):
    return [m for m in first_step(scenario).navigation if isinstance(m, KeplerEphemeris)]


def test_every_third_epoch_may_be_missing():
    waiting = []

    def lose(step):
        waiting.extend(step.motions)
        if round(step.elapsed_s * 10) % 3 == 2:
            return None
        motions, waiting[:] = waiting[:], []
        return replace(step, motions=motions)

    drive = Drive(scene(7, rate_hz=10, route=[stand(1), straight(20, 2)], errors=QUIET), lose)
    assert_seamless(drive)
    assert [fix.solution.speed_m_s for fix in drive.fixes[-6:]] == pytest.approx([2] * 6, abs=0.1)


def test_a_new_set_that_moves_a_range_by_half_a_metre_does_not_move_the_robot():
    scenario = replace(PARKED, systems=[System.GPS], satellites=10)
    (old,) = [m for m in kepler_sets(scenario) if m.satellite == SATELLITE]
    new = replace(old, issue=old.issue + 1, af0_s=old.af0_s + 0.5 / LIGHT_M_S)
    drive = Drive(scenario, during(5, 5.1, lambda step: replace(step, navigation=[new])))
    assert new in drive.estimator.navigation()
    assert_seamless(drive)
    assert drive.worst_m < 0.01


def test_all_sets_may_change_at_once():
    noon_gps_s = START_GPS_S // DAY_S * DAY_S + DAY_S / 2
    drive = Drive(scene(35, start_gps_s=noon_gps_s - 8, errors=replace(QUIET, ephemeris=1)))
    assert sum(len(step.navigation) for step in drive.steps) >= 18
    assert_seamless(drive)
    assert drive.worst_m < 0.03


@pytest.mark.parametrize("hidden", [0, 3], ids=["all in view", "some hidden"])
def test_the_ionosphere_model_may_come_late(hidden):
    (model,) = [m for m in first_step(PARKED).navigation if isinstance(m, Klobuchar)]
    away = strongest(PARKED, hidden)

    def late(step):
        navigation = [m for m in step.navigation if m != model] + [model] * (step.elapsed_s == 5)
        step = replace(step, navigation=navigation)
        return only(step, ~np.isin(step.epoch.satellite, away * (4 <= step.elapsed_s < 6)))

    drive = Drive(PARKED, late)
    assert_seamless(drive)
    assert drive.worst_m < 0.01


def test_a_cache_that_is_exactly_a_week_old_is_not_used():
    step = first_step(PARKED)
    stale = [
        replace(m, toe_gps_s=m.toe_gps_s - WEEK_S, toc_gps_s=m.toc_gps_s - WEEK_S)
        for m in kepler_sets(PARKED)
    ]
    fix = feed_step(Estimator(), replace(step, navigation=stale))
    assert (fix.quality, fix.reason) == (Quality.NONE, Reason.NO_EPHEMERIDES)


def test_a_satellite_that_turns_unhealthy_is_left_out():
    scenario = replace(PARKED, systems=[System.GPS], satellites=10)
    sick = [replace(m, healthy=False) for m in kepler_sets(scenario) if m.satellite == SATELLITE]
    drive = Drive(scenario, during(5, 5.1, lambda step: replace(step, navigation=sick)))
    assert use_of(drive.fixes[drive.at(5)], SATELLITE) is SatelliteUse.UNHEALTHY
    assert_seamless(drive)


def test_an_epoch_that_comes_a_millisecond_early_is_no_slip():
    fast = [stand(1), straight(100, 5)]
    drive = Drive(scene(8, seed=28, rate_hz=10, route=fast, errors=replace(QUIET, clock=20)))
    spans_s = np.diff([step.epoch.time_gps_s for step in drive.steps])
    assert spans_s.min() == pytest.approx(0.099, abs=1e-5)
    assert len(drive.all_fixes) == 80
    assert_seamless(drive, limit_m=0.02)  # such a clock wanders far more than the model's


@pytest.mark.parametrize("method", ["full", "paper"])
def test_clock_resets_put_no_step_in_the_track(method):
    resets = [ClockReset(7, 1), ClockReset(9, 21), ClockReset(11, -21)]
    drive = Drive(scene(13, rate_hz=5, errors=QUIET, events=resets), method=method)
    assert len(drive.all_fixes) == 65
    assert_seamless(drive, limit_m=0.02)


def test_the_week_and_the_utc_day_roll_over():
    week_gps_s = 2451.0 * WEEK_S
    drive = Drive(scene(25, rate_hz=5, start_gps_s=week_gps_s - 4, errors=QUIET))
    assert_seamless(drive)
    assert np.diff([fix.time_gps_s for fix in drive.fixes]) == pytest.approx(0.2, abs=1e-6)
    assert len({fix.solution.satellites_used for fix in drive.fixes}) == 1
    fix = drive.fixes[drive.at(4)]
    utc = datetime.fromtimestamp(unix_from_gps(fix.time_gps_s, fix.leap_s), UTC)
    assert utc.strftime("%A %H:%M:%S") == "Saturday 23:59:42"


def test_week_zero_gives_no_fix_and_utc_is_unconfirmed_until_it_is_known():
    def booting(step):
        time_gps_s = (
            step.epoch.time_gps_s % WEEK_S if step.elapsed_s < 30 else step.epoch.time_gps_s
        )
        navigation = [m for m in step.navigation if not isinstance(m, LeapSeconds)]
        navigation += [LeapSeconds(18, 18, 0.0)] * (step.elapsed_s == 35)
        return with_epoch(replace(step, navigation=navigation), time_gps_s=time_gps_s, leap_s=None)

    fixes = Drive(scene(37, rate_hz=1), booting).all_fixes
    assert {fix.solution for fix in fixes[:30]} == {None}
    assert [fix.leap_confirmed for fix in fixes] == [False] * 35 + [True] * 2
    assert {(fix.quality, fix.leap_s) for fix in fixes[32:]} == {(Quality.PHASE, 18)}


def test_an_announced_leap_second_counts_from_its_time():
    def announced(step):
        navigation = [m for m in step.navigation if not isinstance(m, LeapSeconds)]
        navigation.append(LeapSeconds(18, 19, START_GPS_S + 2.5))
        return with_epoch(replace(step, navigation=navigation), leap_s=None)

    fixes = Drive(scene(5, rate_hz=1), announced).all_fixes
    assert [fix.leap_s for fix in fixes] == [18, 18, 18, 19, 19]


def test_one_epoch_with_a_wrong_date_costs_seconds_and_not_the_frame():
    def ahead(step):
        return with_epoch(step, time_gps_s=step.epoch.time_gps_s + WEEK_S)

    drive = Drive(scene(16, rate_hz=5), during(8, 8.1, ahead))
    assert set(drive.quality[drive.between(13, 16)]) == {Quality.PHASE}
    assert drive.fixes[-1].frame == 1
    assert drive.worst_m < 0.1


@pytest.mark.parametrize(
    ("place", "heading_deg"),
    [
        (Geodetic(-16.8, 179.9999, 20.0), 90),
        (Geodetic(78.9, 11.9, 40.0), 300),
        (Geodetic(-0.0001, -0.0001, 4_500.0), 45),
    ],
    ids=["date line", "far north", "equator and meridian"],
)
def test_anywhere_on_earth(place, heading_deg):
    route = [stand(1), straight(60, 2)]
    drive = Drive(scene(20, place=place, heading_deg=heading_deg, route=route, errors=QUIET))
    assert_seamless(drive, limit_m=0.02)
    assert drive.worst_m < 0.02
    assert abs(drive.heading_error_deg[-1]) < 2
    assert all(abs(fix.solution.position.lon_deg) <= 180 for fix in drive.fixes)


def test_fifty_kilometres_from_the_start():
    far = scene(
        1_260, rate_hz=1, route=road(50_000, 40.0), errors=QUIET, wheel_rate_hz=5, hills_m=0
    )
    drive = Drive(far)
    assert np.linalg.norm(drive.steps[-1].truth.ecef_m - drive.steps[0].truth.ecef_m) > 48_000
    assert_seamless(drive, limit_m=0.03)
    assert drive.worst_m < 0.1
    assert abs(drive.heading_error_deg[-1]) < 2


def test_the_state_stays_bounded_while_satellites_rise_and_set():
    estimator, sizes = Estimator(), []
    sparse = thinned(20)

    def weigh(step):
        if step.elapsed_s % 600 == 300:
            sizes.append(len(pickle.dumps(estimator)))
        return sparse(step)

    hours = scene(3 * 3_600, rate_hz=1, satellites=16, wheels=None, errors=GnssErrors())
    drive = Drive(hours, weigh, estimator)
    held = [set(f.satellites.satellite[f.satellites.use == SatelliteUse.HOLD]) for f in drive.fixes]
    assert len(held[0] - held[-1]) >= 5
    assert len(held[-1] - held[0]) >= 5
    assert {fix.frame for fix in drive.fixes} == {1}
    assert np.mean(drive.quality == Quality.PHASE) > 0.99
    assert drive.inside() > 0.75
    assert max(sizes[9:]) < 1.25 * max(sizes[:9])
