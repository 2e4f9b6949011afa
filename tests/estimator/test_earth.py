"""The Earth frame: settling, a map's datum, a poor first fix, restarts and nights."""

import pickle
from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest

from drivers.simulated.route import stand, straight
from drivers.simulated.scenario import Outage
from estimator.core import Estimator, PointRefusedError
from estimator.fix import Quality
from estimator.navigation import KeplerEphemeris
from estimator.satellites import LIGHT_M_S, SATELLITE_IDS
from estimator.saved import SavedFrame, SavedPlace
from estimator.settings import Settings
from tests.drive import CIRCLE_95, Drive
from tests.estimator.scenes import QUIET, during, first_step, flat_m, moved, only, scene, with_epoch
from tests.estimator.test_frame import restart

FIELD = scene(60, rate_hz=1, wheels=None)
DOCK = first_step(FIELD).truth.position
DAY = replace(FIELD, duration_s=1_200, route=[straight(30), stand(2_000)])
NIGHT_S = 14 * 3_600
SHIFT_M = (12.0, -30.0, 2.0)


@cache
def yesterday():
    return Drive(DAY, frame="earth")


def morning(east_m=0.0, duration_s=60, saved=None, **changes):
    """Another sky and other errors, about the place where the robot was parked."""
    place = moved(yesterday().steps[-1].truth.position, east_m=east_m)
    later = {"seed": 2, "start_gps_s": DAY.start_gps_s + NIGHT_S, "place": place}
    scenario = replace(FIELD, duration_s=duration_s, **later | changes)
    estimator = Estimator(Settings(frame="earth"), saved or yesterday().estimator.saved_frame())
    return Drive(scenario, estimator=estimator)


def misled(east_m, from_s=0, until_s=3):
    """For a while, the codes fit a place this far to the east."""
    satellites = Drive(replace(FIELD, duration_s=2)).fixes[-1].satellites
    east = np.cos(np.radians(satellites.elevation_deg)) * np.sin(np.radians(satellites.azimuth_deg))
    error_m = np.zeros(SATELLITE_IDS)
    error_m[satellites.satellite] = -east_m * east
    return during(
        from_s, until_s, lambda s: with_epoch(s, code_m=s.epoch.code_m + error_m[s.epoch.satellite])
    )


def steps_m(drive):
    return flat_m(np.diff(drive.error_m, axis=0))


def test_it_settles_without_a_jump_and_says_how_far():
    drive = yesterday()
    assert {(fix.frame, fix.frame_earth, fix.frame_far) for fix in drive.fixes} == {
        (1, True, False)
    }
    assert drive.absolute_sigma_m[0] > 2 and drive.absolute_sigma_m[-1] < 0.5
    assert (drive.relative_sigma_m == drive.absolute_sigma_m).all()
    assert flat_m(drive.error_m[-1]) < 0.6 * flat_m(drive.error_m[0])
    assert drive.inside("absolute") > 0.9
    assert steps_m(drive).max() < 0.05


def test_a_maps_shift_is_added_to_every_fix_in_the_earth_frame_and_in_no_other():
    plain, shifted = (Drive(FIELD, frame="earth", shift_enu_m=m) for m in ((0, 0, 0), SHIFT_M))
    assert np.abs(shifted.error_m - plain.error_m - SHIFT_M).max() < 0.002
    first = shifted.all_fixes[0]
    assert first.quality is Quality.CODE and first.frame_earth
    assert flat_m(first_step(FIELD).truth.error_enu_m(first.solution.position) - SHIFT_M) < 5
    assert (Drive(FIELD, shift_enu_m=SHIFT_M).error_m == Drive(FIELD).error_m).all()


def test_a_known_point_is_in_the_maps_datum_and_overrules_the_earth_frame():
    drive = Drive(FIELD, frame="earth", shift_enu_m=SHIFT_M, start=moved(DOCK, *SHIFT_M))
    assert {(fix.frame_known, fix.frame_earth) for fix in drive.fixes} == {(True, False)}
    assert flat_m(drive.error_m - SHIFT_M).max() < 0.1
    assert drive.fixes[-1].solution.offset_m < 0.5


def test_a_poor_first_fix_is_left_under_a_new_frame_counter():
    drive = Drive(replace(FIELD, duration_s=300), misled(20), frame="earth")
    frames = np.array([fix.frame for fix in drive.fixes])
    assert flat_m(drive.error_m[0]) > 15 and flat_m(drive.error_m[-1]) < 2
    assert frames[-1] in (2, 3) and not any(fix.frame_lost for fix in drive.fixes)
    assert steps_m(drive)[np.diff(frames) == 0].max() < 0.11


def test_what_is_still_to_be_fed_in_counts_in_the_stated_error():
    drive = Drive(replace(FIELD, errors=QUIET, duration_s=100), misled(4.5), frame="earth")
    assert {fix.frame for fix in drive.fixes} == {1}
    assert drive.fixes[-1].solution.offset_m > 1.8
    assert drive.inside("absolute") == 1
    assert steps_m(drive).max() < 0.05


def test_the_start_frame_says_that_it_is_far_off_until_it_is_started_afresh():
    drive = Drive(FIELD, misled(20))
    assert not drive.fixes[0].frame_far and drive.fixes[-1].frame_far
    assert drive.fixes[-1].solution.offset_m == pytest.approx(flat_m(drive.error_m[-1]), abs=2)
    drive.estimator.reframe()
    after = Drive(replace(FIELD, duration_s=80), during(0, 60, lambda _: None), drive.estimator)
    assert {(fix.frame, fix.frame_far) for fix in after.all_fixes} == {(2, False)}
    assert flat_m(after.error_m).max() < 2
    assert after.relative_sigma_m.max() < 0.06


@pytest.mark.parametrize("frame", ["start", "earth"])
def test_a_new_frame_leaves_a_known_point(frame):
    estimator = Drive(replace(FIELD, duration_s=30), frame=frame, start=DOCK).estimator
    estimator.reframe()
    assert not estimator.saved_frame().wants_point
    fix = Drive(FIELD, during(0, 30, lambda _: None), estimator).fixes[-1]
    assert (fix.frame, fix.frame_known, fix.frame_earth) == (2, False, frame == "earth")
    assert fix.quality is Quality.PHASE


def test_a_new_frame_needs_a_fix():
    for estimator in (Estimator(), Drive(scene(14, events=[Outage(10, 9)])).estimator):
        with pytest.raises(PointRefusedError, match="no satellite fix"):
            estimator.reframe()


@pytest.mark.parametrize("events", [[], [Outage(1_201, 20)]], ids=["lock kept", "lock lost"])
def test_a_restart_keeps_what_was_learned(events):
    before = yesterday()
    after = restart(before, replace(DAY, duration_s=1_290, events=events), 1_222, frame="earth")
    assert {(fix.frame, fix.frame_lost) for fix in after.all_fixes} == {(1, False)}
    assert flat_m(after.error_m - before.error_m[-1]).max() < 0.15
    assert after.absolute_sigma_m[-1] < 1.3 * before.absolute_sigma_m[-1]


def test_a_robot_that_was_parked_overnight_starts_the_day_settled():
    woken, last_m = morning(), yesterday().error_m[-1]
    assert {(fix.frame, fix.frame_lost) for fix in woken.all_fixes} == {(1, False)}
    assert flat_m(woken.error_m - last_m).max() < 0.2
    assert (
        woken.absolute_sigma_m[10:].max()
        < 0.7
        < morning(saved=SavedFrame(1, False)).absolute_sigma_m[-1] / 1.5
    )


@pytest.mark.parametrize("east_m", [3.0, 40.0, 5_000.0])
def test_one_that_was_moved_is_not_believed_for_long(east_m):
    woken = morning(east_m, duration_s=200)
    assert flat_m(woken.error_m[-1]) < 1.5
    assert np.mean(flat_m(woken.error_m) < CIRCLE_95 * woken.absolute_sigma_m) > 0.9
    assert (woken.fixes[-1].frame > 1) == (east_m > 5)


def test_one_that_was_switched_off_on_the_move_starts_afresh():
    woken = morning(saved=Drive(FIELD, frame="earth").estimator.saved_frame())
    assert {(fix.frame, fix.frame_lost) for fix in woken.all_fixes} == {(2, False)}
    assert woken.absolute_sigma_m[0] > 2


@pytest.mark.parametrize("error_m", [30.0, 300.0])
def test_the_end_of_a_faulty_ephemeris_does_not_drag_the_other_satellites(error_m):
    quiet = replace(FIELD, errors=QUIET, duration_s=120)
    seen = Drive(replace(quiet, duration_s=2)).fixes[-1].satellites
    highest = seen.satellite[np.argmax(seen.elevation_deg * (seen.satellite < 192))]
    sets = [m for m in first_step(quiet).navigation if isinstance(m, KeplerEphemeris)]
    sound = next(m for m in sets if m.satellite == highest)
    faulty = replace(sound, af0_s=sound.af0_s + error_m / LIGHT_M_S)

    def mend(step):
        extra = {0: [faulty], 20: [sound]}.get(step.elapsed_s, [])
        return replace(step, navigation=[*step.navigation, *extra])

    drive = Drive(quiet, mend, frame="earth")
    assert flat_m(drive.error_m[-1]) < 0.35


def test_a_maps_shift_does_not_put_a_robot_that_is_elsewhere_on_its_start():
    away = replace(FIELD, duration_s=100, route=[straight(7), stand(200)])
    before = Drive(replace(away, duration_s=90), frame="earth", shift_enu_m=SHIFT_M)
    after = restart(
        before, away, 92, frame="earth", shift_enu_m=SHIFT_M, start=moved(DOCK, *SHIFT_M)
    )
    assert not any(fix.frame_known for fix in after.all_fixes)
    assert "does not put the robot on the start" in after.estimator.start_refusal


@pytest.mark.parametrize("frame", ["start", "earth"])
def test_a_far_correction_after_an_outage_is_no_fault_of_the_frame_and_is_taken_once(frame):
    blind = replace(FIELD, duration_s=160, events=[Outage(60, 20)])
    drive = Drive(blind, misled(20, 80, 85), frame=frame)
    assert not any(fix.frame_far for fix in drive.fixes)
    if frame == "earth":
        assert drive.fixes[-1].frame <= 3
        assert drive.fixes[-1].solution.offset_m < 5


def test_a_frame_that_the_first_release_pickled_is_taken_up():
    place = Drive(FIELD).estimator.saved_frame().place
    old = SavedPlace.__new__(SavedPlace)
    old.__setstate__([getattr(place, field.name) for field in fields(place)][:7])
    assert old == replace(place, position_sigma_enu_m=None, parked=False, second_signals=())
    assert pickle.loads(pickle.dumps(place)) == place


def test_one_that_drove_off_before_its_first_fix_starts_afresh():
    place = yesterday().steps[-1].truth.position
    scenario = scene(
        20,
        rate_hz=1,
        place=place,
        start_gps_s=DAY.start_gps_s + NIGHT_S,
        route=[straight(3), stand(20)],
    )
    estimator = Estimator(Settings(frame="earth"), yesterday().estimator.saved_frame())
    blind = during(0, 8, lambda step: only(step, step.epoch.satellite < 0))
    assert {fix.frame for fix in Drive(scenario, blind, estimator).fixes} == {2}
