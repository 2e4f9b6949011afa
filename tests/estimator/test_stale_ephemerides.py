"""Sets that are old, early or condemned, and satellites that come twice."""

from dataclasses import fields, replace
from functools import cache
from itertools import islice

import numpy as np
import pytest

from drivers.gnss_log import GnssLog
from drivers.rinex.navigation import read_navigation
from drivers.rinex.schedule import Schedule
from drivers.simulated.constellations import launch
from drivers.text import decode_lines
from estimator.fix import Quality, SatelliteUse
from estimator.measurements import Epoch
from estimator.navigation import Ephemeris
from estimator.satellites import LIGHT_M_S, System, satellite_id
from tests import needs
from tests.drive import CIRCLE_95, Drive
from tests.estimator.scenes import first_step, flat_m, scene, strongest, use_of
from tests.recordings import SHIFTS, Truth, gnss_log, solve

HOUR_S = 3_600


def test_a_condemned_satellite_is_left_out_at_once_and_comes_back():
    scenario = scene(40)
    (satellite,) = strongest(scenario, 1)
    sets = first_step(scenario).navigation
    (good,) = [each for each in sets if getattr(each, "satellite", None) == satellite]
    words = {10: [replace(good, healthy=False)], 20: [good]}
    drive = Drive(
        scenario, lambda step: replace(step, navigation=words.get(step.elapsed_s, step.navigation))
    )
    uses = [use_of(drive.fixes[drive.at(second)], satellite) for second in (9.5, 10, 19.5, 30)]
    assert [use.name for use in uses] == ["HOLD", "UNHEALTHY", "UNHEALTHY", "HOLD"]
    assert drive.worst_m < 0.05


def test_the_alert_flag_of_a_real_log_counts_within_a_subframe():
    messages = list(GnssLog(needs.shared("faults/alert-flag.ubx.gz")))
    fixes, g24 = solve(messages), satellite_id(System.GPS, 24)
    start_gps_s = fixes[0].time_gps_s
    uses = {
        use_of(fix, g24)
        for fix in fixes
        if fix.time_gps_s > start_gps_s + 156 and g24 in fix.satellites.satellite
    }
    assert uses == {SatelliteUse.UNHEALTHY}


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_ramps_of_cached_sets_end_with_them(seed):
    """Galileo's sets at 3.4 h are 0.5 m off and leave at 0.5 mm/s. Fresh ones come in 4 minutes."""
    scenario = scene(900, seed=seed, rate_hz=1, satellites=9, systems=(System.GALILEO,))
    random, start_gps_s, cached, fresh = np.random.default_rng(seed), scenario.start_gps_s, [], []
    for satellite in launch(scenario):
        old = satellite.broadcast_set(start_gps_s - 3.05 * HOUR_S)
        rate_s_s = random.normal(0, 5e-4) / LIGHT_M_S
        bias_s = rate_s_s * (old.toc_gps_s - start_gps_s + 1_000)
        cached.append(replace(old, af0_s=old.af0_s + bias_s, af1_s_s=old.af1_s_s + rate_s_s))

    def restarted(step):
        fresh.extend(step.navigation)
        if step.elapsed_s == 0:
            others = [each for each in fresh if not isinstance(each, Ephemeris)]
            return replace(step, navigation=cached + others)
        return replace(step, navigation=fresh.copy() if step.elapsed_s >= 240 else [])

    drive = Drive(scenario, restarted)
    assert drive.elapsed_s[0] < 5 and drive.inside() > 0.95
    assert drive.relative_sigma_m[-1] < 0.23  # 0.26 to 0.29 m if the drifts outlived their sets


def test_of_a_satellite_that_comes_twice_in_an_epoch_the_first_row_is_used():
    def twice(epoch):
        rows = np.r_[: len(epoch.satellite), : len(epoch.satellite) * 2 // 3]
        arrays = {each.name: getattr(epoch, each.name) for each in fields(epoch)}
        arrays = {name: x[rows] for name, x in arrays.items() if isinstance(x, np.ndarray)}
        arrays["phase_cyc"][len(epoch.satellite) :] *= 60 / 77  # L2's
        return replace(epoch, **arrays)

    drive = Drive(scene(30), lambda step: replace(step, epoch=twice(step.epoch)))
    assert drive.error_m == pytest.approx(Drive(scene(30)).error_m)


@cache
def shift(name):
    """One epoch in five, and the records of its navigation file in the order of their sending."""
    log = gnss_log(name)
    epochs = list(islice((each for each in log if isinstance(each, Epoch)), 0, None, 5))
    (file,) = log.nav_files
    records = read_navigation(decode_lines(file.chunks(), file.name), file.name)
    return epochs, sorted(records, key=lambda each: each.sent_gps_s)


def share_inside(name, messages):
    truth, fixes = Truth(name), [fix for fix in solve(messages) if fix.quality is Quality.PHASE]
    error_m = np.array([truth.error_m(fix) for fix in fixes])
    stated_m = np.array([fix.solution.relative.horizontal_m for fix in fixes])
    assert len(fixes) > 150
    return np.mean(flat_m(error_m - error_m[0]) <= CIRCLE_95 * stated_m)


def test_a_file_that_begins_three_hours_late_misleads_nobody():
    epochs, records = shift(SHIFTS[0])
    from_gps_s = epochs[0].time_gps_s + 3 * HOUR_S
    plan = Schedule(r for r in records if getattr(r.message, "toe_gps_s", np.inf) >= from_gps_s)
    messages = []
    for epoch in epochs[: 3 * HOUR_S // 5]:
        messages += [*plan.release(epoch.time_gps_s, epoch.satellite.tolist()), epoch]
    assert share_inside(SHIFTS[0], messages) > 0.95


@pytest.mark.parametrize("name", SHIFTS)
@pytest.mark.parametrize(("off_h", "wait_s"), [(3.5, 30), (3.25, 180), (2.0, 120)])
def test_a_restart_hours_later_stays_inside_its_stated_error(name, off_h, wait_s):
    epochs, records = shift(name)
    first = round(off_h * HOUR_S / 5)
    sent = [r for r in records if r.sent_gps_s <= epochs[0].time_gps_s and not r.second_choice]
    cached = {getattr(r.message, "satellite", type(r.message)): r.message for r in sent}
    plan, messages = Schedule(records), list(cached.values())
    for epoch in epochs[first : first + 300]:
        if epoch.time_gps_s >= epochs[first].time_gps_s + wait_s:
            messages += plan.release(epoch.time_gps_s, epoch.satellite.tolist())
        messages.append(epoch)
    assert share_inside(name, messages) > 0.95
