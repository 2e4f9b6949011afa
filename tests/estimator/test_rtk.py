"""Beside RTK, on simulated drives: its frame, its gaps and its false fixes."""

import math
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.json import decode, encode

from drivers.simulated.scenario import (
    BaseMove,
    FalseFix,
    Outage,
    Restart,
    RtkErrors,
    RtkFloat,
    RtkGap,
    Spin,
)
from drivers.simulated.simulation import Simulation
from estimator.core import Estimator, PointRefusedError
from estimator.fix import Integrity, Quality, RtkState
from estimator.frames import Geodetic
from estimator.measurements import RtkMode, RtkPosition
from estimator.saved import SavedFrame
from estimator.settings import Settings
from tests.drive import Drive, feed_step
from tests.estimator.scenes import during, flat_m, moved, only, scene
from tests.rtk_logs import shifted

FIXED, REFUSED = RtkState.FIXED, RtkState.REFUSED
STEP_M = 0.04  # the limit of what is fed in at 2 Hz, and the noise of a step


def scenario(duration_s, *events, rtk=None, **changes):
    return scene(duration_s, events=events, rtk=rtk or RtkErrors(rate_hz=2), **changes)


def drive(duration_s, *events, alter=None, settings=None, **changes):
    return Drive(scenario(duration_s, *events, **changes), alter, rtk=True, **settings or {})


def states(drive, start_s, end_s=np.inf):
    return {drive.fixes[i].rtk.state for i in drive.between(start_s, end_s).nonzero()[0]}


def frames(drive, start_s=0, end_s=np.inf):
    return {drive.fixes[i].frame for i in drive.between(start_s, end_s).nonzero()[0]}


def worst_m(drive, start_s, end_s=np.inf):
    return flat_m(drive.base_error_m[drive.between(start_s, end_s)]).max()


def largest_step_m(drive, start_s):
    return flat_m(np.diff(drive.base_error_m[drive.at(start_s) :], axis=0)).max()


def restarted(scenario, **settings):
    """From 70 to 73 s. The last fix before that, and the steps after it with their fixes."""
    first, steps = Estimator(Settings(rtk=True)), list(Simulation(scenario).steps())
    before = [feed_step(first, step) for step in steps[:140]][-1]
    saved = decode(encode(first.saved_frame()), type=SavedFrame)
    second = Estimator(Settings(**settings), saved)
    for message in first.navigation():
        second.add_navigation(message)
    return before, [(step, feed_step(second, step)) for step in steps[146:]]


def solutions(change):
    return lambda step: replace(step, rtk=[change(each) for each in step.rtk])


@pytest.mark.parametrize(
    ("rate_hz", "rtk"),
    [
        (10, RtkErrors(rate_hz=5)),
        (10, RtkErrors(rate_hz=1)),
        (5, RtkErrors(rate_hz=5, before_rawx=True)),
        (1, RtkErrors(rate_hz=1, base_offset_enu_m=(250.0, -120.0, 40.0))),
    ],
)
def test_the_track_takes_the_bases_frame_at_any_rate_and_in_either_order(rate_hz, rtk):
    run = drive(20, rate_hz=rate_hz, rtk=rtk)
    assert states(run, 3) == {FIXED} and len(frames(run, 3)) == 1
    assert worst_m(run, 3) < 0.03
    last = run.fixes[-1]
    assert last.frame_rtk and last.frame_known and last.quality is Quality.PHASE
    assert last.solution.absolute.horizontal_m < 0.03
    assert last.rtk.station == rtk.station and last.rtk.correction_age_s < 2.1


def test_solutions_change_nothing_while_rtk_is_off():
    given, without = Drive(scenario(15)), Drive(replace(scenario(15), rtk=None))
    assert np.array_equal(given.error_m, without.error_m)
    assert {(fix.rtk, fix.frame_rtk) for fix in given.fixes} == {(None, False)}


def test_float_is_never_taken():
    floating, off = drive(15, RtkFloat(0, 15)), Drive(scenario(15))
    assert np.array_equal(floating.error_m, off.error_m)
    assert states(floating, 2) == {RtkState.FLOAT} and not floating.fixes[-1].frame_rtk


def test_the_first_fix_starts_a_new_frame_and_the_earth_frame_then_rests():
    run = drive(40, RtkGap(0, 10), settings={"frame": "earth"})
    assert frames(run, 0, 13) == {1} and frames(run, 16) == {2}
    assert worst_m(run, 16) < 0.03
    assert run.fixes[run.at(5)].frame_earth and not run.fixes[-1].frame_earth


@cache
def long_gap():
    return drive(330, RtkGap(60, 240))


def test_a_gap_keeps_the_frame_with_an_honest_growing_error():
    run = long_gap()
    assert len(frames(run, 3)) == 1 and run.fixes[run.at(200)].frame_rtk
    assert states(run, 72, 118) == {RtkState.OLD} and states(run, 122, 299) == {RtkState.NONE}
    sigmas_m = run.relative_sigma_m[[run.at(at_s) for at_s in (55, 100, 200, 299)]]
    assert (np.diff(sigmas_m) > 0).all() and sigmas_m[-1] < 0.1
    gap = run.between(70, 300)
    assert (flat_m(run.base_error_m[gap]) < 1.73 * run.relative_sigma_m[gap]).all()
    assert run.fixes[run.at(200)].rtk.fix_age_s == pytest.approx(131, abs=1.5)


def test_rtk_returns_with_no_jump():
    run = long_gap()
    assert states(run, 308) == {FIXED} and largest_step_m(run, 3) < STEP_M
    assert run.fixes[-1].rtk.false_fixes == 0


@pytest.mark.parametrize("shift_m", [(0.2, 0, 0), (0, 0, -0.2), (-0.9, 1.4, 2.0)])
def test_a_false_fix_of_a_minute_is_refused(shift_m):
    run = drive(135, FalseFix(63, 60, shift_m))
    assert states(run, 64, 123) == {REFUSED} and states(run, 126) == {FIXED}
    assert worst_m(run, 3) < 0.05 and abs(run.base_error_m[run.at(3) :, 2]).max() < 0.1
    assert len(frames(run, 3)) == 1 and run.fixes[-1].rtk.false_fixes == 1
    assert run.fixes[run.at(70)].rtk.miss_m == pytest.approx(math.hypot(*shift_m), abs=0.05)


def test_a_false_fix_stays_refused_across_a_float_spell():
    run = drive(130, FalseFix(63, 55, (0.25, 0, 0)), RtkFloat(80, 25))
    assert states(run, 106, 118) == {REFUSED} and worst_m(run, 3) < 0.05
    assert run.fixes[-1].rtk.false_fixes == 1


def test_a_fix_that_runs_off_slowly_is_taken_back():
    def creeping(step):
        east_m = min(max(step.elapsed_s - 63, 0) * 0.05, 0.6)
        return solutions(lambda each: shifted(each, (east_m, 0, 0)))(step)

    run = drive(100, alter=creeping)
    assert states(run, 68) == {REFUSED} and worst_m(run, 3) < 0.2 and worst_m(run, 75) < 0.04


def test_a_frame_from_a_false_fix_gives_way_soon_and_is_doubted_at_once():
    run = drive(45, FalseFix(0, 12, (0.6, 0, 0.5)))
    assert frames(run, 30) == {max(frames(run, 0, 12)) + 1} and worst_m(run, 32) < 0.03
    assert states(run, 13, 25) == {REFUSED} and states(run, 32) == {FIXED}
    assert (run.relative_sigma_m[run.between(13, 25)] > 0.6 / 3).all()


def test_a_base_that_has_moved_wins_under_a_new_counter():
    run = drive(175, BaseMove(70, (0.4, -0.3, 0)))
    (before,) = frames(run, 3, 158)
    assert states(run, 71, 158) == {REFUSED}
    assert frames(run, 163) == {before + 1} and states(run, 163) == {FIXED}
    assert worst_m(run, 163) < 0.03


def test_the_right_frame_comes_back_quickly_after_a_false_fix_has_won():
    run = drive(205, FalseFix(95, 100, (0.8, 0, 0)), rate_hz=1, rtk=RtkErrors(rate_hz=1))
    (first,) = frames(run, 3, 180)
    assert frames(run, 188, 195) == {first + 1}
    assert frames(run, 202) == {first + 2} and worst_m(run, 202) < 0.03


@pytest.mark.parametrize(("shift_m", "new_frames"), [((1.0, 0, 0), 1), ((0.01, 0, 0), 0)])
def test_another_station_needs_only_seconds_and_only_if_it_differs(shift_m, new_frames):
    run = drive(85, BaseMove(70, shift_m, station=99))
    assert run.fixes[-1].frame - run.fixes[run.at(60)].frame == new_frames
    assert states(run, 78) == {FIXED} and worst_m(run, 78) < 0.03


@pytest.mark.parametrize("wheels", ["good", "spinning", "none"])
def test_rtk_mends_an_outage_that_one_band_does_not_heal(wheels):
    events = Outage(65, 15), *[Spin(66, 3, extra_m_s=0.2)] * (wheels == "spinning")
    changes = {"wheels": None} if wheels == "none" else {}
    run = drive(125, *events, second_band=None, satellites=9, **changes)
    assert states(run, 110) == {FIXED} and worst_m(run, 110) < 0.03
    assert len(frames(run, 3)) == 1 + (wheels == "none")  # whose height is metres off


def test_the_stated_error_grows_while_a_refused_fix_lasts():
    run = drive(80, BaseMove(65, (0.5, 0, 0)))
    assert FIXED not in states(run, 66)
    assert (np.diff(run.relative_sigma_m[run.between(66, 80)][::8]) > 0).all()


def test_rtk_holds_the_quality_where_our_own_phase_is_too_scarce():
    def four(step):
        return only(step, np.argsort(np.argsort(-step.epoch.cn0_dbhz)) < 4)

    run = drive(25, alter=during(10, 20, four), rate_hz=10, rtk=RtkErrors(rate_hz=5))
    assert set(run.quality[run.at(3) :]) == {Quality.PHASE} and worst_m(run, 3) < 0.06


def ephemerides_from(start_s):
    held = []

    def late(step):
        held.extend(step.navigation)
        return replace(step, navigation=list(held) if step.elapsed_s >= start_s else [])

    return late


def test_a_relayed_fix_that_jumps_is_not_carried_on_at_that_speed():
    events = [FalseFix(5, 20, (1, 0, 0))]
    run = drive(8, *events, alter=ephemerides_from(9), rate_hz=10, rtk=RtkErrors(rate_hz=5))
    assert 0.95 < np.nanmax(flat_m(run.base_error_m)) < 1.1


def test_the_receivers_fix_goes_out_until_there_are_ephemerides():
    run = drive(16, alter=ephemerides_from(12), rate_hz=10, rtk=RtkErrors(rate_hz=5))
    assert run.elapsed_s[0] < 1 and set(run.quality) == {Quality.PHASE}
    assert np.mean([fix.rtk.state is FIXED for fix in run.fixes]) > 0.9
    assert frames(run) == {1} and worst_m(run, 0) < 0.08 and run.inside("base") > 0.9
    assert run.fixes[run.at(5)].integrity is Integrity.UNCHECKED
    assert run.fixes[run.at(10)].solution.speed_m_s == pytest.approx(
        math.hypot(*run.steps[run.at(10)].truth.velocity_enu_m_s[:2]), abs=0.15
    )


def test_a_track_that_begins_after_the_relayed_fix_is_lost_has_a_new_frame():
    late = ephemerides_from(10)
    run = drive(14, RtkGap(3, 20, hold_s=0), alter=late, rate_hz=5, rtk=RtkErrors(rate_hz=5))
    last = run.fixes[-1]
    assert (last.frame, last.frame_rtk, last.frame_known, last.frame_lost) == (
        2,
        False,
        False,
        True,
    )
    assert frames(run, 10) == {2}


@pytest.mark.parametrize(
    "events",
    [
        (),
        (RtkGap(66, 60, hold_s=0),),
        (FalseFix(72, 20, (1, 0, 0)),),
        (FalseFix(62, 30, (1, 0, 0)),),
    ],
)
def test_a_restart_keeps_the_bases_frame_and_its_support(events):
    before, after = restarted(scenario(90, *events), rtk=True)
    for step, fix in after:
        assert (fix.frame, fix.frame_rtk) == (before.frame, True)
        assert flat_m(step.base_truth.error_enu_m(fix.solution.position)) < 0.06


def test_the_doubt_of_a_refused_fix_outlasts_a_float_spell_and_a_restart():
    false_start = FalseFix(0, 45, (0.8, 0, 0))
    before, after = restarted(scenario(80, false_start, RtkFloat(60, 30)), rtk=True)
    assert before.rtk.state is RtkState.FLOAT
    assert min(fix.solution.relative.horizontal_m for fix in (before, after[-1][1])) > 0.8 / 3


def test_another_station_after_a_restart_needs_only_seconds():
    before, after = restarted(scenario(82, BaseMove(71, (1, 0, 0), station=99)), rtk=True)
    assert (after[-1][1].frame, after[-1][1].rtk.state) == (before.frame + 1, FIXED)


def test_a_station_whose_id_comes_before_its_shift_needs_only_seconds():
    run = drive(85, BaseMove(69, (0, 0, 0), station=99), BaseMove(71, (1, 0, 0)))
    assert states(run, 79) == {FIXED} and worst_m(run, 79) < 0.03


@pytest.mark.parametrize("frame", ["start", "earth"])
def test_with_rtk_turned_off_the_bases_frame_is_no_longer_called_known(frame):
    step, fix = restarted(scenario(80), frame=frame)[1][-1]
    assert (fix.frame_known, fix.frame_earth) == (False, frame == "earth")
    error_m = flat_m(step.truth.error_enu_m(fix.solution.position))
    assert error_m < 1.73 * fix.solution.absolute.horizontal_m


def test_a_false_fix_that_an_outage_hid_does_not_inherit_the_frames_support():
    events = Outage(70, 3), FalseFix(72, 20, (0.8, 0, 0))
    run = drive(125, *events, second_band=None, satellites=9, wheels=None)
    assert worst_m(run, 88, 92) > 0.7  # nothing could show it
    assert states(run, 120) == {FIXED} and worst_m(run, 120) < 0.03


def test_no_position_is_called_fixed_while_its_height_is_still_off():
    run = drive(60, Restart(20, 8), second_band=None, satellites=8, wheels=None)
    fixed = np.array([fix.rtk.state is FIXED for fix in run.fixes])
    assert abs(run.base_error_m[fixed, 2]).max() < 0.25 and fixed[-1]


def test_a_point_that_agrees_keeps_the_bases_frame_and_its_guard():
    events = RtkFloat(62, 6), FalseFix(68, 20, (0.5, 0, 0))
    estimator, fixes = Estimator(Settings(rtk=True)), []
    for step in Simulation(scenario(80, *events)).steps():
        fixes.append(feed_step(estimator, step))
        if step.elapsed_s == 64:
            estimator.stand_at(moved(step.base_truth.position, east_m=0.05))
    assert len({fix.frame for fix in fixes[6:]}) == 1 and fixes[-1].rtk.state is REFUSED


def test_a_point_that_disagrees_counts_only_in_a_gap():
    estimator = Estimator(Settings(rtk=True))
    for step in Simulation(scenario(40, RtkGap(10, 15, hold_s=0))).steps():
        fix = feed_step(estimator, step)
        if step.elapsed_s == 8:
            for change in (
                lambda at=fix.solution.position: estimator.stand_at(at),
                estimator.reframe,
            ):
                with pytest.raises(PointRefusedError, match="RTK"):
                    change()
        if step.elapsed_s == 15:
            first = fix.frame
            estimator.stand_at(moved(fix.solution.position, east_m=1))
        if step.elapsed_s == 20:
            assert (fix.frame, fix.frame_known, fix.frame_rtk) == (first + 1, True, False)
    assert (fix.frame, fix.frame_rtk, fix.rtk.state) == (first + 2, True, FIXED)


def test_a_fix_kilometres_from_the_code_solution_is_refused():
    run = drive(10, alter=solutions(lambda each: shifted(each, (5_000, 0, 0))))
    assert states(run, 2) == {REFUSED} and not run.fixes[-1].frame_rtk


def test_a_receiver_that_stops_sending_solutions_is_told_of():
    run = drive(20, alter=during(10, 20, lambda step: replace(step, rtk=[])))
    assert states(run, 15) == {RtkState.SILENT} and worst_m(run, 3) < 0.03


@cache
def _tied():
    estimator, steps = Estimator(Settings(rtk=True)), list(Simulation(scenario(13)).steps())
    for step in steps[:20]:
        feed_step(estimator, step)
    return pickle.dumps(estimator), steps[20:]


_number = st.floats(allow_nan=True, allow_infinity=True)


@given(
    st.sampled_from([0.0, -0.5, 0.5]) | _number,
    st.none() | st.builds(Geodetic, _number, _number, _number),
    *[st.just(0.01) | _number] * 3,
)
def test_no_wild_solution_moves_the_track(after_s, position, across_m, up_m, age_s):
    estimator, steps = pickle.loads(_tied()[0]), _tied()[1]
    time_gps_s = steps[0].truth.time_gps_s + after_s
    wild = RtkPosition(time_gps_s, RtkMode.FIXED, position, across_m, up_m, age_s)
    fixes = [feed_step(estimator, replace(steps[0], rtk=[wild]))]
    fixes += [feed_step(estimator, step) for step in steps[1:]]
    for fix, step in zip(fixes, steps, strict=True):
        assert flat_m(step.base_truth.error_enu_m(fix.solution.position)) < 0.04
        assert math.isfinite(fix.rtk.miss_m + (fix.rtk.correction_age_s or 0.0))
    assert fixes[-1].rtk.state is FIXED
