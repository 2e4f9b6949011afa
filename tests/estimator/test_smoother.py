"""The window at work in the estimator: its span, its bounds, and what can be taken back."""

import math
import pickle

import numpy as np
import pytest

from drivers.simulated.route import arc, stand, straight
from drivers.simulated.scenario import Outage, Spin, WheelErrors
from estimator.core import Estimator
from estimator.factors.carrier_phase import CarrierPhase
from estimator.factors.odometry import Displacement
from estimator.fix import OdometryState, Quality
from estimator.settings import Settings
from estimator.window.window import MAX_SIZE, Window
from tests.drive import Drive
from tests.estimator.scenes import QUIET, first_step, flat_m, only, scene, shift_m, with_epoch

WHEELS = WheelErrors(spins_per_hour=0)
ROUTE = [stand(1), straight(8, 1.5), arc(90, 2), straight(900, 1.5)]


def keyframes(estimator, kind=CarrierPhase):
    factors = estimator._smoother.window.factors()
    return [factor.now for factor in factors if isinstance(factor, kind)]


@pytest.mark.parametrize("window_s", [1, 2.5, Settings().window_s, 30])
def test_the_window_reaches_back_as_far_as_it_is_set_to_and_every_epoch_has_a_fix(window_s):
    estimator, reaches_s = Estimator(Settings(window_s=window_s)), []

    def measure(step):
        if step.elapsed_s > window_s + 5:
            oldest = keyframes(estimator)[0]  # it stands for the steps before it too
            reaches_s.append(step.truth.time_gps_s - oldest.step.time_gps_s + oldest.span_s)
        return step

    drive = Drive(scene(window_s + 25, satellites=12), measure, estimator)
    assert window_s <= min(reaches_s) <= max(reaches_s) < window_s + 2 * min(window_s, 8) + 1
    assert len(drive.all_fixes) == 2 * (window_s + 25)
    assert set(drive.quality) == {Quality.PHASE}
    assert drive.worst_m < 0.1


@pytest.mark.parametrize("window_s", [0.5, 31, math.inf, math.nan])
def test_a_window_outside_the_limits_is_refused_with_them(window_s):
    with pytest.raises(ValueError, match="window_s must be from 1 to 30"):
        Estimator(Settings(window_s=window_s))


def test_withdrawing_a_second_of_bad_odometry_gives_the_estimate_without_it(monkeypatch):
    # No satellite can outvote the wheels, so the spin goes into the track.
    events = [Outage(20, 20), Spin(22, 1, 1.0)]
    scenario = scene(34, rate_hz=10, route=ROUTE, wheels=WHEELS, errors=QUIET, events=events)
    since_gps_s, until_gps_s = scenario.start_gps_s + 22, scenario.start_gps_s + 23.5

    def overlaps(keyframe):
        return since_gps_s < keyframe.step.time_gps_s < until_gps_s

    def withdraw(step):
        if step.elapsed_s == 26:  # a verdict that comes three seconds late
            window = late._smoother.window
            for factor in window.factors():
                if isinstance(factor, Displacement) and overlaps(factor.now):
                    window.withdraw(factor)
        return step

    late = Estimator()
    kept, withdrawn = Drive(scenario), Drive(scenario, withdraw, late)
    applies = Displacement.applies
    monkeypatch.setattr(Displacement, "applies", lambda now: applies(now) and not overlaps(now))
    never = Drive(scenario)

    assert withdrawn.error_m[withdrawn.at(25.9)] == pytest.approx(kept.error_m[kept.at(25.9)])
    assert flat_m(kept.error_m[-1] - never.error_m[-1]) > 0.3
    assert np.linalg.norm(withdrawn.error_m[-1] - never.error_m[-1]) < 0.005
    assert withdrawn.relative_sigma_m[-1] == pytest.approx(never.relative_sigma_m[-1], rel=0.02)


def test_wheels_that_are_found_spinning_lose_their_last_seconds_in_the_window():
    scenario = scene(23, rate_hz=10, route=ROUTE, wheels=WHEELS, events=[Spin(20.5, 5, 0.3)])
    drive = Drive(scenario)
    found_s = next(f.time_gps_s for f in drive.fixes if f.odometry is OdometryState.SLIPPING)
    rows = drive.estimator._smoother.window._rows.values()
    across = (each for each in rows if np.min(each.weight) == 1)  # the heights stay
    believed_s = [each.time_s for each in across if isinstance(each.factor, Displacement)]
    assert found_s > scenario.start_gps_s + 20.65  # so the spin had been believed
    assert found_s - 6 < max(believed_s) < scenario.start_gps_s + 20.5


def test_the_last_epoch_before_an_outage_is_not_lost_between_keyframes():
    for start_s in (20.3, 21.1, 21.9):
        events = [Outage(start_s, 1)]
        drive = Drive(scene(24, rate_hz=10, route=ROUTE, wheels=WHEELS, events=events))
        times_s = [each.step.time_gps_s for each in keyframes(drive.estimator)]
        last_s = drive.fixes[drive.at(start_s - 0.1)].time_gps_s
        assert min(abs(time_s - last_s) for time_s in times_s) < 0.01
        assert shift_m(drive, start_s - 0.1, 24) < 0.1


def test_preparing_between_epochs_takes_the_solving_out_of_them_and_changes_no_fix(monkeypatch):
    scenario, solved_in = scene(30, route=ROUTE, wheels=WHEELS, events=[Outage(20, 2)]), []
    plain, prepared, solve = Drive(scenario), Estimator(), Window.solve

    def prepare(step):
        prepare.stage = "between"
        prepared.prepare()
        prepare.stage = step.elapsed_s
        return step

    monkeypatch.setattr(Window, "solve", lambda *a: solved_in.append(prepare.stage) or solve(*a))
    drive = Drive(scenario, prepare, prepared)
    assert [fix.solution for fix in drive.fixes] == [fix.solution for fix in plain.fixes]
    assert solved_in.count("between") > 10
    assert all(at == "between" or at < 1 or 19 <= at < 26 for at in solved_in)


def test_memory_is_bounded_when_every_epoch_is_a_keyframe_with_new_satellites():
    estimator, sizes, random = Estimator(Settings(window_s=30)), [], np.random.default_rng(1)

    def churn(step):
        if round(step.elapsed_s * 20) % 20 == 19:
            estimator.prepare()
            assert np.count_nonzero(estimator._smoother.window.variables.live) <= MAX_SIZE
            sizes.append(len(pickle.dumps(estimator)))
        count = len(step.epoch.satellite)
        lost = random.random(count) < 0.12
        turned = np.where(lost, random.uniform(0, 100, count), 0.0)
        churn.turned[step.epoch.satellite] += turned
        phase_cyc = step.epoch.phase_cyc + churn.turned[step.epoch.satellite]
        step = with_epoch(step, phase_cyc=phase_cyc, lock_s=np.where(lost, 0.0, np.inf))
        return only(step, random.random(count) < 0.95)

    churn.turned = np.zeros(320)
    drive = Drive(scene(12, rate_hz=20, satellites=64), churn, estimator)
    assert {fix.frame for fix in drive.fixes} == {1}
    assert np.mean(drive.quality == Quality.PHASE) > 0.9
    assert max(sizes) < 8e6


def test_any_number_of_known_points_may_come_between_two_epochs():
    scenario = scene(6, satellites=8, route=[])
    dock, estimator = first_step(scenario).truth.position, Estimator()

    def insist(step):
        for _ in range(400 * (step.elapsed_s == 3)):
            estimator.stand_at(dock)
        return step

    drive = Drive(scenario, insist, estimator)
    assert (drive.fixes[-1].quality, drive.fixes[-1].frame) == (Quality.PHASE, 401)
    assert flat_m(drive.error_m[-1]) < 0.05
