"""A poor sky: the estimate falls back, says so, and returns with no unannounced jump."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.simulated.route import arc, stand, straight
from drivers.simulated.scenario import Outage, Spin, WheelErrors
from estimator.fix import OdometryState, Quality, Reason
from tests.drive import CIRCLE_95, Drive
from tests.estimator.scenes import during, flat_m, only, scene, shift_m, strongest, with_epoch

WHEELS = WheelErrors(spins_per_hour=0)
ROUTE = [stand(1), straight(8, 1.5), arc(90, 2), straight(6, 1.5), arc(-90, 2), straight(900, 1.5)]


def driving(duration_s, **changes):
    return scene(duration_s, **{"route": ROUTE, "wheels": WHEELS} | changes)


def no_phase(step):
    none = np.zeros_like(step.epoch.has_phase)
    return with_epoch(step, has_phase=none, phase_cyc=step.epoch.phase_cyc * none)


def assert_honest(drive):
    """No error is far outside the stated circle, unless a new frame has been announced."""
    same = np.array([fix.frame == drive.fixes[0].frame for fix in drive.fixes])
    assert np.nanmax((flat_m(drive.relative_m) / drive.relative_sigma_m)[same]) < 1.5 * CIRCLE_95
    steps_m = flat_m(np.diff(drive.error_m, axis=0))
    announced_m = np.maximum(drive.relative_sigma_m[:-1], drive.relative_sigma_m[1:])
    assert np.nanmax((steps_m / announced_m)[same[1:]]) < 1.5 * CIRCLE_95


@pytest.mark.parametrize("keep", [0, 3])
@pytest.mark.parametrize(("duration_s", "limit_m"), [(2, 0.15), (10, 0.5)])
def test_wheels_bridge_an_outage(keep, duration_s, limit_m):
    end_s = 25 + duration_s
    drive = Drive(driving(end_s + 6, events=[Outage(25, duration_s, keep)]))
    assert set(drive.quality[drive.between(25, end_s)]) == {Quality.DEAD_RECKONING}
    assert set(drive.quality[drive.between(end_s + 3, np.inf)]) == {Quality.PHASE}
    assert max(shift_m(drive, 24.5, s) for s in drive.elapsed_s[drive.at(25) :]) < limit_m
    assert {fix.frame for fix in drive.fixes} == {1}
    assert_honest(drive)


def test_without_a_sky_it_reckons_and_then_gives_up():
    drive = Drive(driving(150, rate_hz=1, events=[Outage(25, 110)]), dead_reckoning_limit_m=2.0)
    blind = drive.between(25, 135)
    qualities = drive.quality[blind].tolist()
    assert len(drive.all_fixes) == 150
    assert qualities == sorted(qualities, reverse=True)
    assert set(qualities) == {Quality.DEAD_RECKONING, Quality.NONE}
    reckoned = drive.quality == Quality.DEAD_RECKONING
    assert (np.diff(drive.relative_sigma_m[reckoned]) > 0).all()
    assert drive.fixes[drive.at(134)].solution is None
    assert drive.fixes[-1].quality is Quality.PHASE
    assert_honest(drive)


@pytest.mark.parametrize("duration_s", [1, 20])
def test_without_wheels_an_outage_is_no_fix_and_the_stated_error_covers_the_return(duration_s):
    drive = Drive(driving(20 + duration_s, wheels=None, events=[Outage(14, duration_s)]))
    assert set(drive.quality[drive.between(14, 14 + duration_s)]) == {Quality.NONE}
    assert drive.fixes[-1].quality is Quality.PHASE
    assert_honest(drive)


def test_wheels_that_give_only_a_speed_are_not_trusted_round_a_blind_corner():
    def speed_only(step):
        motions = [replace(m, turn_rad=None, signed=False) for m in step.motions]
        return replace(step, motions=motions)

    route = [stand(1), straight(15, 1.5), arc(180, 2), straight(60, 1.5)]
    assert_honest(Drive(driving(35, route=route, events=[Outage(11.5, 5)]), speed_only))


def test_epochs_that_never_came_are_bridged_by_the_lock():
    drive = Drive(driving(35, wheels=None), during(10, 30, lambda step: None))
    assert {fix.frame for fix in drive.fixes} == {1}
    assert shift_m(drive, 9.5, 35) < 0.05


def test_with_code_alone_the_fix_says_so_and_does_not_run_away():
    drive = Drive(driving(80, rate_hz=1), during(10, 70, no_phase))
    poor = [drive.fixes[i] for i in drive.between(10, 70).nonzero()[0]]
    assert {(fix.quality, fix.reason) for fix in poor} == {(Quality.CODE, Reason.NO_PHASE)}
    assert drive.fixes[-1].quality is Quality.PHASE
    assert drive.worst_m < 3
    assert_honest(drive)


def test_quality_falls_at_once_and_does_not_flap():
    scenario = driving(32, rate_hz=5)
    best = strongest(scenario, 6)

    def flip(step):
        few = 10 <= step.elapsed_s < 21 and int(step.elapsed_s) % 2 == 0
        return only(step, np.isin(step.epoch.satellite, best[: 4 if few else 6]))

    drive = Drive(scenario, flip)
    tracked = drive.quality == Quality.PHASE
    assert tracked[drive.between(5, 10)].all()
    assert not tracked[drive.at(10)]
    assert not tracked[drive.between(12, 25)].any()
    assert tracked[drive.between(28, 32)].all()


def test_wheels_bridge_a_receiver_that_was_unplugged():
    waiting = []

    def unplug(step):
        waiting.extend(step.motions)
        if 25 <= step.elapsed_s < 35:
            return None
        motions, waiting[:] = waiting[:], []
        return replace(step, motions=motions)

    drive = Drive(driving(40, events=[Outage(25, 10)]), unplug)
    assert drive.fixes[-1].quality is Quality.PHASE
    assert shift_m(drive, 24.5, 40) < 0.5
    assert_honest(drive)


@pytest.mark.parametrize("route", [[], ROUTE[:2]], ids=["heading unknown", "heading known"])
def test_a_parked_robot_keeps_its_place_through_an_outage(route):
    drive = Drive(driving(36, route=route, events=[Outage(20, 10)]))
    assert drive.fixes[-1].quality is Quality.PHASE
    assert shift_m(drive, 19.5, 36) < 0.15
    assert_honest(drive)


def test_a_short_gap_in_the_phase_leaves_no_trace_if_the_lock_held():
    drive = Drive(driving(20, wheels=None), during(10, 12, no_phase))
    assert shift_m(drive, 9.5, 20) < 0.03
    assert_honest(drive)


@pytest.mark.parametrize("rate_hz", [2, 10])
@pytest.mark.parametrize("keep", [4, 5])
def test_a_few_clean_satellites_still_outvote_wheels_that_spin(keep, rate_hz):
    events = [Outage(9, 9, keep), Spin(10, 5, 1.0)]
    drive = Drive(driving(17, rate_hz=rate_hz, route=ROUTE[:2], events=events))
    assert OdometryState.SLIPPING in drive.states(10, 15)
    assert drive.worst_m < 0.5
    assert_honest(drive)


def test_after_an_outage_the_code_pulls_the_track_back_without_jumps():
    drive = Drive(driving(40, wheels=None, rate_hz=5, events=[Outage(15, 8)]))
    tracked = (drive.quality[1:] == Quality.PHASE) & (drive.quality[:-1] == Quality.PHASE)
    changes_m = np.linalg.norm(np.diff(drive.error_m, axis=0), axis=1)[tracked]
    assert 0.015 < changes_m.max() < 0.05
    assert drive.inside() > 0.9
