"""Outages cut into real logs on a fixed grid, and what they leave in the track.

python -m tests.benchmarks.recovery [cases] [between] [slips] [slowest]
"""

import os
import sys
from copy import deepcopy
from dataclasses import dataclass, replace
from multiprocessing import Pool

import numpy as np

from agent.replay.fixes import merged
from estimator.core import Estimator
from estimator.fix import CIRCLE_95, Quality, SatelliteUse
from estimator.frames import ecef_from_geodetic, enu_from_ecef
from estimator.integers.resolution import Whole
from estimator.satellites import SATELLITE_IDS
from estimator.settings import Settings
from tests.benchmarks import cuts, real_slips, slowest_epoch
from tests.benchmarks.tables import print_table
from tests.recordings import MOVING, SHIFTS, feed, gnss_log, messages

AFTER_S = 25  # the sky's return, when the track is compared
SHARED_WITH = Whole.shared_with  # gives what goes into the window for good
STAYS_S = 90  # by then a fix can no longer be withdrawn
GOOD_M, FAR_M = 0.05, 0.15
TWO_BANDS = ("toronto-robot-a", "toronto-robot-e", "umea-walk", "colorado-walk", "tokyo-car")
STILL = ("umea-static", "hongkong-static")
THREE_SYSTEMS = TWO_BANDS[2:]
GPS_ONLY = TWO_BANDS[:2]
HEADER = ("Case", "Outages", "Under 5 cm", "Median, m", "Healed", "After, s", "Withdrawn")
HEADER += ("Wrong at some time", "Wrong for good", "Healed, yet 15 cm off", "Covered")


@dataclass(frozen=True)
class Case:
    label: str
    names: tuple[str, ...]
    duration_s: float
    wheels: bool
    bands: str
    every_s: float
    first_s: float = 20  # after the first carrier-phase fix


CASES = (
    Case("10 s, no wheels, two bands: shifts", SHIFTS, 10, False, "auto", 127),
    Case("10 s, no wheels, two bands: recordings", TWO_BANDS + STILL, 10, False, "auto", 9),
    Case("10 s, wheels, one band: shifts", SHIFTS, 10, True, "one", 127),
    Case("10 s, wheels, one band: recordings", THREE_SYSTEMS, 10, True, "one", 7),
    Case("30 s, wheels, two bands: shifts", SHIFTS, 30, True, "auto", 181),
    Case("30 s, wheels, two bands: recordings", TWO_BANDS, 30, True, "auto", 11),
    Case("10 s, wheels: the moving six", MOVING, 10, True, "auto", 13),
    Case("60 s, no wheels, two bands: recordings", TWO_BANDS + STILL, 60, False, "auto", 19),
    Case("10 s, wheels, one band: GPS alone", GPS_ONLY, 10, True, "one", 13),
)


@dataclass
class Trial:
    name: str
    start_gps_s: float
    moved_m: float = np.inf  # against the untouched log, `AFTER_S` after the return
    covered: bool = True  # by the stated 95 % circle
    healed_s: float = np.inf  # after the return, when it was first told as healed
    withdrawn: bool = False
    erred: bool = False  # a wrong whole number was accepted
    stayed: bool = False  # and went into the window for good
    last_m: float = 0.0  # how far it had moved in the end, if it was then told as healed


class Untouched:
    """The log as it is."""

    def __init__(self, items, settings):
        estimator = Estimator(settings)
        pairs = [(item, fix) for item in items if (fix := feed(estimator, item))]
        self.fixes = {fix.time_gps_s: fix for _, fix in pairs if fix.quality is Quality.PHASE}
        self._times_gps_s = np.array([fix.time_gps_s for _, fix in pairs])
        self._sound = np.zeros((len(pairs), 2, SATELLITE_IDS), bool)
        for sound, (epoch, fix) in zip(self._sound, pairs, strict=True):
            for band, each in enumerate(filter(None, (epoch, epoch.second_band))):
                sound[band, each.satellite] = each.half_cycle_known & (each.lock_s >= 2)
            sound[:, fix.satellites.satellite[fix.satellites.use != SatelliteUse.HOLD]] = False

    def is_wrong(self, whole, breaks, start_gps_s, counts_cyc):
        """Whether no slips of the real phase's own could make these the counts that were added."""
        known, true_cyc = np.zeros(len(breaks), bool), np.zeros(len(breaks))
        for i, each in enumerate(breaks):
            signal = len(each.new.slots) - 1, each.new.satellite
            ends_s = each.old.ended_gps_s - 0.05, each.new.began_gps_s + 0.05
            sound = self._sound[slice(*np.searchsorted(self._times_gps_s, ends_s)), *signal].all()
            known[i] = sound and each.half_cyc == 0 and each.spans(start_gps_s + 0.1)
            true_cyc[i] = counts_cyc[signal]
        left = whole.values - whole.combinations[:, known] @ true_cyc[known]
        free = whole.combinations[:, ~known].round(9)
        return bool((abs(left - free @ np.linalg.lstsq(free, left, rcond=1e-9)[0]) > 0.01).any())


def log(name, wheels):
    if name in SHIFTS:
        return list(merged(gnss_log(name), cuts.wheels(name) if wheels else []))
    return messages(name, wheels)


def moved_m(fix, untouched):
    here, there = fix.solution.position, untouched.solution.position
    moved_ecef_m = ecef_from_geodetic(here) - ecef_from_geodetic(there)
    return float(np.hypot(*(enu_from_ecef(there) @ moved_ecef_m)[:2]))


def follow(trial, estimator, items, duration_s, untouched, seed):
    """Until it is healed, and rightly, or else until nothing can change any more."""
    recovery, healed_before = estimator._smoother.recovery, estimator._outages.counts[0]
    counts_cyc, last, wrong = cuts.counts_cyc(seed), None, False

    def is_wrong(whole):
        return untouched.is_wrong(whole, recovery._cycles.breaks, trial.start_gps_s, counts_cyc)

    def watched(belief, ended):
        proven = SHARED_WITH(belief, ended)
        trial.stayed |= len(proven.values) > 0 and is_wrong(proven)
        return proven

    for item in items:
        Whole.shared_with = watched
        fix = feed(estimator, item)
        Whole.shared_with = SHARED_WITH
        if not fix:
            continue
        after_s = fix.time_gps_s - trial.start_gps_s - duration_s
        if recovery._cycles is not last:
            last, wrong = (
                recovery._cycles,
                len(recovery._whole.values) > 0 and is_wrong(recovery._whole),
            )
            trial.erred |= wrong
        healed = fix.outages_healed > healed_before
        trial.withdrawn |= trial.healed_s < after_s and not healed
        trial.healed_s = min(trial.healed_s, after_s if healed else np.inf)
        if after_s > AFTER_S - 0.05 and fix.solution and fix.time_gps_s in untouched.fixes:
            distance_m = moved_m(fix, untouched.fixes[fix.time_gps_s])
            if after_s < AFTER_S + 0.05:
                trial.moved_m = distance_m
                trial.covered = distance_m < CIRCLE_95 * fix.solution.relative.horizontal_m
            trial.last_m = distance_m * healed
            if healed and distance_m < FAR_M and not wrong:
                return
        if after_s > STAYS_S:
            return


def trials(case, name, items=None):
    """Wherever the untouched log has a carrier-phase fix at the start, and when it is compared."""
    items, settings = items or log(name, case.wheels), Settings(bands=case.bands)
    untouched = Untouched(items, settings)
    times_gps_s = np.array(list(untouched.fixes))
    estimator, due_gps_s, found = Estimator(settings), times_gps_s[0] + case.first_s, []
    for i, item in enumerate(items):
        if not (fix := feed(estimator, item)) or fix.time_gps_s < due_gps_s:
            continue
        due_gps_s, end_gps_s = fix.time_gps_s + case.every_s, fix.time_gps_s + case.duration_s
        compared = (abs(times_gps_s - end_gps_s - AFTER_S) < 0.05).any()
        if compared and fix.time_gps_s in untouched.fixes:
            seed = len(found)
            rest = cuts.cut(items[i + 1 : i + 20_000], item.time_gps_s, case.duration_s, seed)
            found.append(Trial(name, fix.time_gps_s))
            follow(found[-1], deepcopy(estimator), rest, case.duration_s, untouched, seed)
    return found


def row(label, chosen):
    moved = np.array([trial.moved_m for trial in chosen])
    healed_s = [trial.healed_s for trial in chosen if trial.healed_s < np.inf]
    return (
        label,
        len(chosen),
        float(np.mean(moved < GOOD_M)),
        float(np.median(moved)),
        len(healed_s) / len(chosen),
        float(np.median(healed_s)) if healed_s else None,
        sum(trial.withdrawn for trial in chosen),
        sum(trial.erred for trial in chosen),
        sum(trial.stayed for trial in chosen),
        sum(trial.last_m > FAR_M for trial in chosen),
        float(np.mean([trial.covered for trial in chosen])),
    )


def cases(chosen=CASES):
    jobs = [(case, name) for case in chosen for name in case.names]
    with Pool(os.cpu_count()) as pool:
        found = dict(zip(jobs, pool.starmap(trials, jobs, 1), strict=True))
    rows = [row(c.label, [t for name in c.names for t in found[c, name]]) for c in chosen]
    print_table("What an outage leaves", HEADER, rows)
    rows = [row(f"{c.label}, {name}", each) for (c, name), each in found.items() if each]
    print_table("By recording", HEADER, rows)
    for (case, _), each in found.items():
        for trial in each:
            if trial.stayed or trial.last_m > FAR_M:
                print(case.label, trial)


def between():
    """Half way between the outages that the search was tuned on."""
    cases([replace(case, first_s=case.first_s + case.every_s // 2) for case in CASES])


PARTS = {
    "cases": cases,
    "between": between,
    "slips": real_slips.tables,
    "slowest": slowest_epoch.table,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
