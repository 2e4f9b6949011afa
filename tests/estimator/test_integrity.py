"""Faults on simulated drives: doubted, left out and repaired, and never confidently wrong."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from drivers.simulated.route import stand, straight
from drivers.simulated.scenario import Outage, PoseErrors, Scenario
from estimator.core import Estimator
from estimator.factors.position import Position
from estimator.fix import Integrity, OdometryState, Quality, Reason, SatelliteUse
from tests.benchmarks import faults
from tests.benchmarks.misleading import misleads
from tests.drive import Drive
from tests.estimator.scenes import (
    during,
    first_step,
    flat_m,
    moved,
    only,
    scene,
    shift_m,
    strongest,
    use_of,
    with_epoch,
)

T0 = Scenario().start_gps_s
FIELD = scene(130, rate_hz=1)
PARKED = replace(FIELD, route=(straight(15),))
BEST = strongest(FIELD, 8)


@cache
def sky():
    return faults.Sky(Drive(replace(FIELD, duration_s=260, wheels=None), method="code").all_fixes)


def faulted(scenario, *injected, **settings):
    return Drive(scenario, faults.on_steps(*injected), **settings)


def misleading_s(drive):
    wrong = misleads(flat_m(drive.relative_m), drive.relative_sigma_m)
    return np.count_nonzero(wrong & (drive.quality == Quality.PHASE)) * np.diff(drive.elapsed_s)[0]


def verdicts(drive, start_s=0, end_s=np.inf):
    return {drive.fixes[i].integrity for i in drive.between(start_s, end_s).nonzero()[0]}


def carried(by_m, hidden_s=20, left=0):
    return (
        faults.Blackout(T0 + 40, tuple(BEST[:left]), duration_s=hidden_s),
        faults.Carried(T0 + 42, sky(), (by_m, 0, 0), duration_s=16),
    )


def test_a_clean_drive_is_checked_throughout_and_an_outage_is_not():
    drive = Drive(replace(FIELD, events=[Outage(100, 5)]))
    assert verdicts(drive, 0, 99) == verdicts(drive, 110) == {Integrity.CHECKED}
    assert verdicts(drive, 101, 105) == {Integrity.UNCHECKED}
    assert not any(SatelliteUse.DRIFTING in fix.satellites.use for fix in drive.fixes)


def test_five_satellites_of_which_one_has_no_check_say_so():
    drive = Drive(FIELD, during(30, 130, lambda s: only(s, np.isin(s.epoch.satellite, BEST[:5]))))
    assert set(drive.quality[drive.between(40, 130)]) == {Quality.PHASE}
    assert verdicts(drive, 40) == {Integrity.UNCHECKED}


# Satellites


@pytest.mark.parametrize("rate_m_s", [0.01, 0.03, 0.19, -1.0])
@pytest.mark.parametrize("kind", [faults.ClockFault, faults.PhaseFault])
def test_a_range_that_runs_off_is_left_out_and_named(kind, rate_m_s):
    drive = faulted(FIELD, kind(T0 + 40, BEST[0], rate_m_s=rate_m_s))
    assert use_of(drive.fixes[-1], BEST[0]) is SatelliteUse.DRIFTING
    assert np.count_nonzero(drive.fixes[-1].satellites.use == SatelliteUse.DRIFTING) == 1
    assert shift_m(drive, 40, 130) < 0.06
    assert set(drive.quality) == {Quality.PHASE}


def test_a_satellite_that_has_settled_is_taken_back():
    ramp = faults.ClockFault(T0 + 30, BEST[0], rate_m_s=0.3, duration_s=20)
    drive = faulted(replace(FIELD, duration_s=200), ramp)
    assert use_of(drive.fixes[drive.at(70)], BEST[0]) is SatelliteUse.DRIFTING
    assert use_of(drive.fixes[-1], BEST[0]) is SatelliteUse.HOLD
    assert shift_m(drive, 30, 200) < 0.06


def test_even_if_the_others_are_too_few_to_clear_it():
    ramp = faults.on_steps(faults.ClockFault(T0 + 30, BEST[0], rate_m_s=0.3, duration_s=20))
    five = during(60, 200, lambda s: only(s, np.isin(s.epoch.satellite, BEST[:5])))
    drive = Drive(replace(FIELD, duration_s=150), lambda step: five(ramp(step)))
    assert drive.quality[drive.at(70)] == Quality.CODE
    assert drive.quality[-1] == Quality.PHASE


def test_a_disturbed_ionosphere_widens_the_stated_error_with_one_band():
    longer = replace(FIELD, duration_s=250)
    wave = faulted(longer, faults.IonosphereWave(T0 + 20, sky(), 5.0), bands="one")
    assert wave.relative_sigma_m[-1] > 2 * Drive(longer, bands="one").relative_sigma_m[-1]
    assert wave.inside() > 0.85


# The phase against code and Doppler


@pytest.mark.parametrize(("speed_m_s", "unnoticed_s"), [(0.1, 10), (1.5, 1)])
def test_phase_that_walks_off_is_left_out_and_the_code_takes_over(speed_m_s, unnoticed_s):
    drive = faulted(FIELD, faults.PhaseWalk(T0 + 40, sky(), (speed_m_s, 0, 0)))
    assert misleading_s(drive) <= unnoticed_s
    assert (drive.fixes[-1].reason, drive.quality[-1]) == (Reason.PHASE_REFUTED, Quality.CODE)
    assert drive.fixes[-1].integrity is Integrity.DOUBTED
    assert shift_m(drive, 40, 130) < 2
    assert not drive.fixes[-1].frame_lost


def test_the_code_alone_shows_it_too():
    walk = faults.on_steps(faults.PhaseWalk(T0 + 40, sky(), (0.5, 0, 0)))

    def without_doppler(step):
        return with_epoch(step := walk(step), has_doppler=step.epoch.has_doppler & False)

    drive = Drive(FIELD, without_doppler)
    assert misleading_s(drive) <= 10
    assert drive.fixes[-1].reason is Reason.PHASE_REFUTED
    assert shift_m(drive, 40, 130) < 2.5


def test_phase_that_agrees_again_is_taken_back():
    walk = faults.PhaseWalk(T0 + 30, sky(), (0.5, 0, 0), duration_s=10)
    drive = faulted(replace(FIELD, duration_s=180), walk)
    assert Reason.PHASE_REFUTED in {fix.reason for fix in drive.fixes}
    assert (drive.quality[-1], drive.fixes[-1].integrity) == (Quality.PHASE, Integrity.CHECKED)
    assert misleading_s(drive) <= 3


@pytest.mark.parametrize(("times", "count"), [(-1, 20), (0.19, 20), (0, 20), (60 / 77, 14)])
def test_phase_with_the_wrong_sign_unit_or_carrier_leaves_the_codes_position(times, count):
    scenario = replace(FIELD, duration_s=70, wheels=None, second_band=None)

    def spoil(step):
        bad = np.arange(len(step.epoch.satellite)) < count
        return with_epoch(step, phase_cyc=step.epoch.phase_cyc * np.where(bad, times, 1))

    drive = Drive(scenario, during(30, 70, spoil))
    assert Quality.NONE not in drive.quality
    assert drive.worst_m < 3
    assert misleading_s(drive) == 0


def test_one_bad_code_among_few_does_not_outvote_the_phase():
    step = faults.on_steps(faults.CodeFault(T0 + 60, BEST[2], step_m=8.0))

    def six_without_doppler(each):
        each = only(each, np.isin(each.epoch.satellite, BEST[:6]))
        return with_epoch(step(each), has_doppler=each.epoch.has_doppler & False)

    drive = Drive(FIELD, six_without_doppler)
    assert set(drive.quality) == {Quality.PHASE}
    assert drive.worst_m < 0.3


def test_dopplers_with_the_wrong_sign_do_not_outvote_the_phase():
    drive = Drive(FIELD, lambda step: with_epoch(step, doppler_hz=-step.epoch.doppler_hz))
    assert Reason.PHASE_REFUTED not in {fix.reason for fix in drive.fixes}


# Odometry


@pytest.mark.parametrize(("by_m", "left"), [(0.6, 0), (12, 0), (150, 0), (5, 2), (5, 3)])
def test_a_robot_that_is_carried_in_an_outage_finds_its_place_in_the_same_frame(by_m, left):
    drive = faulted(PARKED, *carried(by_m, left=left))
    assert misleading_s(drive) == 0
    assert shift_m(drive, 39, 90) < 0.05
    assert drive.relative_sigma_m[-1] < 0.1
    assert not drive.fixes[-1].frame_lost


def test_the_code_does_not_pull_a_track_that_whole_cycles_heal():
    drive = faulted(replace(PARKED, duration_s=70), *carried(12))
    assert drive.fixes[-1].outages_healed == 1
    assert not any(isinstance(f, Position) for f in drive.estimator._smoother.window.factors())


def test_a_robot_is_found_also_after_an_outage_too_long_for_whole_cycles():
    drive = faulted(replace(PARKED, duration_s=230), *carried(6, hidden_s=130))
    assert misleading_s(drive) == 0
    assert shift_m(drive, 39, 230) < 1.5


def test_an_outage_of_minutes_leaves_a_parked_robot_a_small_stated_error():
    drive = Drive(replace(PARKED, duration_s=330, events=[Outage(30, 200)]))
    assert drive.relative_sigma_m[-1] < 1.2
    assert shift_m(drive, 29, 330) < 0.3


def test_a_restart_within_an_outage_takes_no_wrong_place_for_the_codes_past():
    scenario = replace(FIELD, events=[Outage(40, 40)])
    before = Drive(replace(scenario, duration_s=50))
    resumed = Estimator(frame=before.estimator.saved_frame())
    for message in before.estimator.navigation():
        resumed.add_navigation(message)
    after = Drive(scenario, during(0, 50.5, lambda _: None), resumed)
    assert flat_m(after.error_m[-1] - before.error_m[0]) < 3


@pytest.mark.parametrize("left", [0, 3])
def test_wheels_that_have_just_spun_are_not_believed_in_an_outage(left):
    spin = faults.Spinning(T0 + 30, 0.8, duration_s=20)
    drive = faulted(PARKED, spin, faults.Blackout(T0 + 40, tuple(BEST[:left]), duration_s=10))
    assert drive.states(41, 50) <= {OdometryState.DOUBTED, OdometryState.SLIPPING}
    assert drive.worst_m < (0.5 if left else 2)  # the wheels claim 8 m
    assert (Quality.DEAD_RECKONING in drive.quality[drive.between(42, 50)]) == bool(left)


def test_wheels_earn_their_trust_back():
    spin = faults.Spinning(T0 + 30, 0.8, duration_s=4)
    drive = faulted(replace(FIELD, events=[Outage(60, 5)]), spin)
    assert drive.states(61, 65) == {OdometryState.USED}


def test_dead_reckoning_allows_for_a_spin_that_nothing_could_show():
    spin = faults.Spinning(T0 + 61, 0.3, duration_s=1.5)
    drive = faulted(replace(FIELD, duration_s=70, events=[Outage(60, 10)]), spin)
    assert shift_m(drive, 60, 63) > 0.35
    assert drive.inside() == 1


def test_good_wheels_take_over_from_poses_that_run_away():
    scenario = replace(PARKED, duration_s=70, poses=PoseErrors(), events=[Outage(50, 10)])
    drive = faulted(scenario, faults.RunawayPoses(T0 + 39, 0.4))
    assert set(drive.quality[drive.between(51, 60)]) == {Quality.DEAD_RECKONING}
    assert drive.worst_m < 0.1


def test_sources_that_part_in_an_outage_widen_the_stated_error():
    scenario = replace(PARKED, duration_s=70, poses=PoseErrors(), events=[Outage(40, 20)])
    drive = faulted(scenario, faults.RunawayPoses(T0 + 42, 0.4, duration_s=10))
    assert shift_m(drive, 40, 55) > 3
    assert drive.relative_sigma_m[drive.at(55)] > 2


@pytest.mark.parametrize("turn_deg", [30, 150])
def test_the_heading_of_a_robot_that_was_turned_by_hand_is_right_or_withheld_after_a_metre(
    turn_deg,
):
    scenario = scene(50, rate_hz=5, route=(straight(15), stand(15), straight(20)))
    drive = faulted(scenario, faults.FalseTurn(T0 + 22, turn_deg, duration_s=2))
    place_m = np.array([step.truth.ecef_m for step in drive.steps])
    driven_m = np.linalg.norm(place_m - place_m[drive.at(26)], axis=1) * (drive.elapsed_s > 26)
    assert not (abs(drive.heading_error_deg[driven_m > 1]) > 12).any()
    assert abs(drive.heading_error_deg[-1]) < 3


# The start


@pytest.mark.parametrize(("off_m", "within_s"), [(4, 60), (9, 15)])
def test_a_robot_that_is_not_on_its_start_is_noticed_and_states_the_distance(off_m, within_s):
    drive = Drive(PARKED, start=moved(first_step(PARKED).truth.position, off_m))
    assert verdicts(drive, within_s) == {Integrity.OFF_START}
    assert drive.relative_sigma_m[-1] == pytest.approx(off_m, abs=1.5)
    drive.estimator.stand_at(drive.steps[-1].truth.position)
    after = Drive(
        replace(PARKED, duration_s=140), during(0, 130.5, lambda _: None), drive.estimator
    )
    assert verdicts(after) == {Integrity.CHECKED}


def test_a_start_in_a_national_datum_is_believed():
    drive = Drive(PARKED, start=moved(first_step(PARKED).truth.position, 0.9))
    assert verdicts(drive) == {Integrity.CHECKED}


def test_a_new_earth_frame_drops_the_doubt_that_a_fault_has_left():
    drive = Drive(replace(FIELD, duration_s=60), frame="earth")
    drive.estimator._smoother.monitors.lasting.raise_to(np.eye(3) * 100)
    doubted = Drive(replace(FIELD, duration_s=63), during(0, 60, lambda _: None), drive.estimator)
    drive.estimator.reframe()
    after = Drive(replace(FIELD, duration_s=66), during(0, 63, lambda _: None), drive.estimator)
    assert doubted.absolute_sigma_m[-1] > 10 > 3 > after.absolute_sigma_m[-1]
