"""Receivers and converters whose code, phase and Doppler are not what they should be."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from estimator.fix import Quality, Reason
from estimator.measurements import Epoch
from estimator.satellites import IDS_PER_SYSTEM, LIGHT_M_S, SATELLITE_IDS, System
from tests import recordings
from tests.drive import Drive
from tests.estimator.scenes import during, flat_m, only, scene

FIELD = scene(50, rate_hz=1, wheels=None)


@cache
def clean():
    return Drive(FIELD)


def on_both_bands(epoch, change):
    return replace(change(epoch), second_band=epoch.second_band and change(epoch.second_band))


def spoiled(change):
    return lambda step: replace(
        step, epoch=on_both_bands(step.epoch, lambda epoch: change(epoch, step.elapsed_s))
    )


def biased(*by_system_m):
    def change(epoch, _):
        bias_m = np.array(by_system_m)[epoch.satellite // IDS_PER_SYSTEM]
        return replace(epoch, code_m=epoch.code_m + bias_m)

    return spoiled(change)


def drifting(code_m_s, phase_m_s):
    def change(epoch, elapsed_s):
        more_cyc = phase_m_s * elapsed_s * epoch.frequency_hz / LIGHT_M_S * epoch.has_phase
        code_m = epoch.code_m + code_m_s * elapsed_s
        return replace(epoch, code_m=code_m, phase_cyc=epoch.phase_cyc + more_cyc)

    return change


def speeds_m_s(drive):
    return np.array([fix.solution.speed_m_s for fix in drive.fixes])


def assert_as_clean(drive):
    assert drive.quality.tolist() == clean().quality.tolist()
    assert flat_m(drive.relative_m - clean().relative_m).max() < 0.02
    assert flat_m(drive.error_m - clean().error_m).max() < 0.3
    assert drive.absolute_sigma_m[-1] < 1.2 * clean().absolute_sigma_m[-1]
    assert abs(speeds_m_s(drive) - speeds_m_s(clean())).max() < 0.3


@pytest.mark.parametrize(
    "by_system_m", [(0, 440, 0, 0, 440), (0, 120, 120, 0, 0), (440, 0, -2_000, 0, 3e5)]
)
def test_systems_whose_code_is_far_off_give_the_track_that_they_would_without(by_system_m):
    assert_as_clean(Drive(FIELD, biased(*by_system_m)))


@pytest.mark.parametrize("by_system_m", [(0, 440, 440, 0, 0), (100, 0, 0, 0, 0)])
def test_a_systems_code_may_jump_on_the_way(by_system_m):
    assert_as_clean(Drive(FIELD, during(20, 50, biased(*by_system_m))))


def test_a_far_system_that_is_heard_only_later_joins_the_track():
    gps_first = during(0, 15, lambda step: only(step, step.epoch.satellite < IDS_PER_SYSTEM))
    bias = biased(0, 5_000, 440, 0, 440)
    drive, unbiased = Drive(FIELD, lambda step: bias(gps_first(step))), Drive(FIELD, gps_first)
    assert drive.fixes[-1].solution.satellites_used == clean().fixes[-1].solution.satellites_used
    assert drive.absolute_sigma_m[-1] == pytest.approx(unbiased.absolute_sigma_m[-1], rel=0.1)


@pytest.mark.parametrize(("code_m_s", "phase_m_s"), [(0.9, 0), (0, 0.9), (-3, 0), (0, 4)])
def test_code_and_phase_that_drift_apart_on_all_satellites_change_nothing(code_m_s, phase_m_s):
    assert_as_clean(Drive(FIELD, spoiled(drifting(code_m_s, phase_m_s))))


def test_such_a_drift_on_a_real_log_leaves_the_stated_error_on_the_earth():
    messages, epochs = [], []
    for message in recordings.gnss_log("umea-static"):
        messages.append(message)
        epochs += [message] * isinstance(message, Epoch)
        if len(epochs) == 180:
            break

    def drift(epoch):
        return drifting(0.9, 0)(epoch, epoch.time_gps_s - epochs[0].time_gps_s)

    drifted = [on_both_bands(m, drift) if isinstance(m, Epoch) else m for m in messages]
    stated_m = [
        recordings.solve(log)[-1].solution.absolute.horizontal_m for log in (messages, drifted)
    ]
    assert stated_m[1] == pytest.approx(stated_m[0], rel=0.1)


@pytest.mark.parametrize("times", [-1, 0.19, 1.1, 1.03, 0.99])
def test_dopplers_with_the_wrong_sign_or_scale_leave_the_speed_to_the_phase(times):
    drive = Drive(FIELD, spoiled(lambda e, _: replace(e, doppler_hz=e.doppler_hz * times)))
    assert set(drive.quality) == {Quality.PHASE}
    assert drive.worst_m < 0.1
    assert abs(speeds_m_s(drive) - speeds_m_s(clean())).max() < 0.6


@pytest.mark.parametrize(("times", "count"), [(1.009, 4), (1.001, 5), (60 / 77, 4)])
def test_most_phases_on_a_wrong_carrier_are_left_out_and_the_code_takes_over(times, count):
    def change(epoch, _):
        bad = np.arange(len(epoch.satellite)) < count
        phase_cyc = epoch.phase_cyc * np.where(bad, times, 1)
        return replace(epoch, phase_cyc=phase_cyc, has_doppler=epoch.has_doppler & False)

    few = replace(FIELD, systems=[System.GPS], satellites=7, second_band=None)
    drive, by_code = Drive(few, spoiled(change)), Drive(few, spoiled(change), method="code")
    assert Quality.NONE not in drive.quality
    worst_m = [flat_m(each.error_m[each.between(30, 50)]).max() for each in (drive, by_code)]
    assert worst_m[0] < worst_m[1] + 2


@pytest.mark.parametrize(("times", "rate_hz"), [(1.1, 1), (1.03, 1), (0.99, 1), (1.03, 5)])
def test_a_wrong_carrier_is_found_out_before_the_track_follows_it(times, rate_hz):
    def change(epoch, _):
        return replace(
            epoch, phase_cyc=epoch.phase_cyc * times, doppler_hz=epoch.doppler_hz * times
        )

    short = replace(FIELD, duration_s=14, rate_hz=rate_hz)
    drive, by_code = Drive(short, spoiled(change)), Drive(short, method="code")
    assert set(drive.quality) == {Quality.CODE}
    assert flat_m(drive.error_m).max() < flat_m(by_code.error_m).max() + 1


def test_the_phase_is_back_within_seconds_of_one_step_that_the_code_refutes():
    def change(epoch, _):
        more_m = np.random.default_rng(0).normal(0, 6, SATELLITE_IDS)[epoch.satellite]
        return replace(epoch, phase_cyc=epoch.phase_cyc + more_m * epoch.frequency_hz / LIGHT_M_S)

    def without_dopplers(step):
        return spoiled(lambda e, _: replace(e, has_doppler=e.has_doppler & False))(step)

    jump = during(20, 50, spoiled(change))
    drive = Drive(FIELD, lambda step: without_dopplers(jump(step)))
    assert drive.fixes[drive.at(22)].reason is Reason.PHASE_REFUTED
    assert set(drive.quality[drive.between(28, 50)]) == {Quality.PHASE}
