"""Known points, restarts and lost frames."""

import math
from dataclasses import replace

import numpy as np
import pytest

from drivers.simulated.route import stand, straight
from drivers.simulated.scenario import Outage
from drivers.simulated.simulation import Simulation
from estimator.core import Estimator, PointRefusedError
from estimator.fix import Quality, Reason
from estimator.frames import Geodetic
from estimator.saved import SavedFrame
from estimator.settings import Settings
from tests.drive import CIRCLE_95, Drive
from tests.estimator.scenes import during, first_step, flat_m, moved, scene

FIELD = scene(25)
DOCK = first_step(FIELD).truth.position


def until(end_s, scenario=FIELD, **settings):
    return Drive(replace(scenario, duration_s=end_s), **settings)


def restart(before, scenario, at_s, saved=None, **settings):
    """A new estimator with what the last one saved, and the scenario's steps from `at_s` on."""
    old = before.estimator
    estimator = Estimator(Settings(**settings), saved or old.saved_frame(), old.calibrations())
    for message in old.navigation():
        estimator.add_navigation(message)
    return Drive(scenario, during(0, at_s, lambda step: None), estimator)


def docking(estimator, at_s, miss_m=0.0):
    """Tells the estimator where the robot is, just after its epoch at this time."""
    last = None

    def alter(step):
        nonlocal last
        if last and last.elapsed_s == at_s:
            estimator.stand_at(moved(last.truth.position, east_m=miss_m))
        last = step
        return step

    return alter


@pytest.mark.parametrize("route", [[], None], ids=["static", "field"])
def test_with_the_start_given_the_absolute_error_is_the_relative_one(route):
    drive = Drive(scene(90, rate_hz=1, route=route), start=DOCK)
    absolute_m, relative_m = (
        np.sqrt(np.mean(flat_m(e) ** 2)) for e in (drive.error_m, drive.relative_m)
    )
    assert absolute_m == pytest.approx(relative_m, abs=0.03)
    assert drive.absolute_sigma_m.max() < 0.15
    assert {(fix.frame, fix.frame_known) for fix in drive.fixes} == {(1, True)}


@pytest.mark.parametrize("at_s", [0.5, 15.0])
def test_a_known_point_shifts_the_frame_once(at_s):
    estimator = Estimator()
    drive = Drive(scene(40, route=[stand(17), straight(30)]), docking(estimator, at_s), estimator)
    after = drive.elapsed_s > at_s
    assert [(fix.frame, fix.frame_known) for fix in drive.fixes] == [(1 + a, a) for a in after]
    assert flat_m(drive.error_m[~after]).min() > 0.2
    assert flat_m(drive.error_m[after]).max() < 0.07
    assert drive.absolute_sigma_m[after].max() < 0.15


def test_a_point_from_yesterdays_frame_shifts_the_track_and_does_not_bend_it():
    estimator = Estimator()
    drive = Drive(scene(120, rate_hz=1), docking(estimator, 3.0, miss_m=3.0), estimator)
    assert flat_m(drive.error_m[drive.elapsed_s > 3] - [3.0, 0, 0]).max() < 0.15


@pytest.mark.parametrize(
    ("point", "words"),
    [
        (moved(DOCK, north_m=100), "from the code solution"),
        (Geodetic(DOCK.lon_deg, DOCK.lat_deg, DOCK.height_m), "swapped"),
        (moved(DOCK, up_m=-45), "ellipsoid"),
        (Geodetic(math.nan, DOCK.lon_deg, DOCK.height_m), "from the code solution"),
    ],
    ids=["far", "swapped", "sea level", "not a number"],
)
def test_a_point_that_contradicts_the_code_is_refused_and_changes_nothing(point, words):
    estimator = until(4).estimator
    saved = estimator.saved_frame()
    with pytest.raises(PointRefusedError, match=words):
        estimator.stand_at(point)
    assert estimator.saved_frame() == saved


@pytest.mark.parametrize("sigma_m", [math.nan, math.inf, 1e200])
def test_a_point_whose_sigma_is_no_length_is_refused(sigma_m):
    with pytest.raises(PointRefusedError, match="sigma must be at most"):
        until(4).estimator.stand_at(DOCK, sigma_m)
    assert (
        "sigma must be at most"
        in until(4, start=DOCK, start_sigma_m=sigma_m).estimator.start_refusal
    )


def test_a_point_is_refused_while_there_is_no_fix_to_check_it():
    blind = Drive(scene(14, events=[Outage(10, 9)])).estimator
    for estimator in (Estimator(), blind):
        with pytest.raises(PointRefusedError, match="no satellite fix"):
            estimator.stand_at(DOCK)


def test_a_start_that_is_far_off_is_refused_and_the_fix_is_not_for_steering():
    drive = until(4, start=moved(DOCK, east_m=200))
    assert "from the code solution" in drive.estimator.start_refusal
    assert {(fix.quality, fix.frame_known) for fix in drive.all_fixes} == {(Quality.CODE, False)}
    assert flat_m(drive.error_m).max() < 10


def test_the_start_is_refused_if_the_robot_drove_off_before_the_first_fix():
    drive = Drive(scene(12, events=[Outage(0, 9)]), start=DOCK)
    assert "drove" in drive.estimator.start_refusal
    assert not drive.fixes[-1].frame_known


@pytest.mark.parametrize("start", [None, DOCK], ids=["own frame", "known frame"])
@pytest.mark.parametrize("gap_s", [0, 3, 20, 80])
def test_a_restart_with_the_lock_kept_does_not_move_the_robot(gap_s, start):
    before = until(15, start=start)
    after = restart(before, scene(25 + gap_s), 15 + gap_s, start=start)
    assert {fix.quality for fix in after.all_fixes} == {Quality.PHASE}
    assert {(f.frame, f.frame_known, f.frame_lost) for f in after.fixes} == {
        (1, bool(start), False)
    }
    assert flat_m(after.error_m - before.error_m[-1]).max() < 0.04 + gap_s / 3000  # it drifts
    assert before.relative_sigma_m[-1] <= after.relative_sigma_m[0] < 0.15


def test_restart_after_restart_adds_up_to_no_step():
    drive = first = until(8)
    for at_s in range(10, 34, 4):
        drive = restart(drive, scene(at_s + 2), at_s)
    assert drive.fixes[-1].frame == 1
    assert flat_m(drive.error_m[-1] - first.error_m[-1]) < 0.1


@pytest.mark.parametrize("start", [None, DOCK], ids=["own frame", "known frame"])
def test_after_a_power_cut_the_stated_error_covers_the_step(start):
    cut = scene(50, events=[Outage(15, 25)])
    before = until(15, cut, start=start)
    after = restart(before, cut, 40, start=start)
    assert after.fixes[-1].frame == 1
    assert after.fixes[-1].quality is Quality.PHASE
    step_m = flat_m(after.error_m - before.error_m[0])
    assert (step_m < CIRCLE_95 * after.relative_sigma_m).all()
    assert step_m.max() < 10


def test_a_restart_that_sees_no_sky_keeps_the_saved_frame():
    cut = scene(12, events=[Outage(8, 9)])
    before = until(8, cut)
    assert restart(before, cut, 9).estimator.saved_frame() == before.estimator.saved_frame()


def test_a_lost_frame_is_counted_and_reported():
    drive = Drive(scene(4), estimator=Estimator(frame=SavedFrame.lost(7, known=False)))
    assert {(f.quality, f.frame, f.frame_lost) for f in drive.fixes} == {(Quality.PHASE, 8, True)}


def test_who_works_in_a_known_frame_gets_quality_1_until_the_robot_is_on_a_known_point():
    estimator = Estimator(Settings(start=DOCK), SavedFrame.lost(7, known=True))
    fixes = Drive(scene(5), docking(estimator, 3.0), estimator).all_fixes
    lost, found = fixes[6], fixes[7]
    assert Quality.PHASE not in {fix.quality for fix in fixes[:7]}
    assert (lost.reason, lost.frame_known, lost.frame_lost) == (Reason.FRAME_LOST, False, True)
    assert (found.quality, found.frame_known, found.frame_lost) == (Quality.PHASE, True, False)
    assert 7 < lost.frame < found.frame


def next_morning(place):
    return scene(5, seed=2, start_gps_s=FIELD.start_gps_s + 72_000, place=place, route=[])


def test_a_robot_that_slept_on_its_dock_drives_in_yesterdays_frame():
    saved = until(4, start=DOCK).estimator.saved_frame()
    drive = Drive(next_morning(FIELD.place), estimator=Estimator(Settings(start=DOCK), saved))
    assert {(f.quality, f.frame_known, f.frame_lost) for f in drive.fixes} == {
        (Quality.PHASE, True, False)
    }
    assert flat_m(drive.error_m).max() < 0.03


def test_the_start_is_not_applied_to_a_robot_that_slept_elsewhere():
    evening = until(9, start=DOCK)  # 4.5 m out: too near for the code to refuse the start
    place = evening.steps[-1].truth.position
    estimator = Estimator(Settings(start=DOCK), evening.estimator.saved_frame())
    fix = Drive(next_morning(place), estimator=estimator).all_fixes[-1]
    assert (fix.quality, fix.reason, fix.frame_lost) == (Quality.CODE, Reason.FRAME_LOST, True)
    assert fix.frame == 2
    assert "saved frame" in estimator.start_refusal


def test_the_start_is_not_applied_to_a_robot_that_is_only_somewhere_near_it():
    evening = until(9, start=DOCK)
    saved = evening.estimator.saved_frame()
    unsure = replace(saved, place=replace(saved.place, relative_sigma_enu_m=(2.0, 2.0, 4.0)))
    estimator = Estimator(Settings(start=DOCK), unsure)
    fix = Drive(next_morning(evening.steps[-1].truth.position), estimator=estimator).all_fixes[-1]
    assert not fix.frame_known


def test_the_start_is_not_applied_when_the_phase_shows_that_the_robot_has_left_it():
    leaving = scene(14)
    after = restart(until(4, leaving), leaving, 9, start=DOCK)
    claimed_m = CIRCLE_95 * after.absolute_sigma_m[-1]
    assert flat_m(after.error_m[-1]) < claimed_m


def test_a_robot_that_was_carried_far_while_it_was_off_is_found_there():
    before = until(4)
    away = scene(8, seed=1, start_gps_s=FIELD.start_gps_s + 300, place=moved(DOCK, 4_000), route=[])
    drive = Drive(away, estimator=Estimator(frame=before.estimator.saved_frame()))
    assert drive.fixes[-1].quality is Quality.PHASE
    assert flat_m(drive.error_m[-1]) < min(10, CIRCLE_95 * drive.absolute_sigma_m[-1])


def test_a_saved_frame_from_the_future_is_lost_and_no_epoch_is_refused():
    drive = restart(until(10), scene(4), 0)
    assert len(drive.all_fixes) == len(list(Simulation(scene(4)).epochs()))
    assert (drive.fixes[-1].quality, drive.fixes[-1].frame) == (Quality.PHASE, 2)
    assert drive.fixes[-1].frame_lost


def test_a_restart_in_an_outage_keeps_the_frame():
    cut = scene(24, events=[Outage(13, 5)])
    before = until(15, cut)
    after = restart(before, cut, 16)
    assert (after.fixes[-1].quality, after.fixes[-1].frame) == (Quality.PHASE, 1)
    assert (flat_m(after.error_m - before.error_m[0]) < CIRCLE_95 * after.relative_sigma_m).all()


def test_a_restart_that_has_to_wait_for_ephemerides_one_by_one_does_not_move_the_robot():
    before, waiting = until(8), first_step(FIELD).navigation

    def trickle(step):
        if step.elapsed_s < 9:
            return None
        return replace(step, navigation=[waiting.pop()] if waiting else [])

    after = Drive(FIELD, trickle, Estimator(frame=before.estimator.saved_frame()))
    assert after.fixes[-1].frame == 1
    assert flat_m(after.error_m[-1] - before.error_m[-1]) < 0.05


def test_who_has_no_known_point_is_told_of_a_lost_frame_for_some_minutes_only():
    estimator = Estimator(frame=SavedFrame.lost(7, known=False))
    drive = Drive(scene(320, rate_hz=1, satellites=12, wheels=None), estimator=estimator)
    assert {fix.frame for fix in drive.all_fixes} == {8}
    assert drive.fixes[drive.at(240)].frame_lost
    assert not drive.fixes[-1].frame_lost
