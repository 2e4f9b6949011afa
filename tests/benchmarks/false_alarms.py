"""The alarms that logs with no fault raise."""

import math
from collections import Counter
from multiprocessing import Pool

import numpy as np

from estimator.fix import Integrity, OdometryState, Reason, SatelliteUse
from tests.benchmarks.fault_scenes import Scene, load
from tests.benchmarks.misleading import Scored
from tests.benchmarks.playback import table
from tests.benchmarks.tables import print_table
from tests.recordings import MOVING, SHIFTS, STATIC, solve

NAMES = SHIFTS + MOVING + STATIC
FALSE = ("Drifting", "Doubted", "Off start", "Phase refuted")
OUTVOTED = "Odometry outvoted"  # no false alarm: these wheels really spin
_SAME_ALARM_S = 30


def _raised(fix):
    """Each alarm as its kind, and the satellite that it is about."""
    seen = fix.satellites
    yield from (("Drifting", each) for each in seen.satellite[seen.use == SatelliteUse.DRIFTING])
    others = {
        "Doubted": fix.integrity is Integrity.DOUBTED,
        "Off start": fix.integrity is Integrity.OFF_START,
        "Phase refuted": fix.reason is Reason.PHASE_REFUTED,
        OUTVOTED: fix.odometry in (OdometryState.SLIPPING, OdometryState.DOUBTED),
    }
    yield from ((kind, None) for kind, raised in others.items() if raised)


def onsets(fixes):
    """By kind. An alarm that returns soon after it ended is the same one."""
    counts, last_gps_s = Counter(), {}
    for fix in fixes:
        for alarm in _raised(fix):
            counts[alarm[0]] += fix.time_gps_s - last_gps_s.get(alarm, -math.inf) > _SAME_ALARM_S
            last_gps_s[alarm] = fix.time_gps_s
    return counts


def _counted(name):
    log = load(Scene(name, math.inf))
    fixes = solve(log.messages)
    scored, counts = Scored(log, table(fixes)), onsets(fixes)
    hours = (fixes[-1].time_gps_s - fixes[0].time_gps_s) / 3600
    sums = hours, *(counts[kind] for kind in (*FALSE, OUTVOTED)), int(scored.misleading.sum())
    return sums, float(np.sqrt(np.nanmean(scored.error_m**2)))


def print_alarms(names, processes):
    def row(label, sums, error_m=None):
        return label, *sums, sum(sums[1 : 1 + len(FALSE)]) / sums[0], error_m

    with Pool(processes) as pool:
        found = pool.map(_counted, names, 1)
    rows = [row(name, *each) for name, each in zip(names, found, strict=True)]
    hours, *counts = map(sum, zip(*(sums for sums, _ in found), strict=True))
    rows += [
        row("All", (hours, *counts)),
        ("An hour", None, *(n / hours for n in counts), None, None),
    ]
    header = (
        "Log",
        "Hours",
        *FALSE,
        OUTVOTED,
        "Misleading fixes",
        "False alarms an hour",
        "RMS, m",
    )
    print_table("With no fault", header, rows)
