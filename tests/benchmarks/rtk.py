"""With RTK, through its gaps, and against its false fixes: the tables of docs/accuracy.md.

python -m tests.benchmarks.rtk [fixed] [gaps] [shifts] [returns] [false]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import itertools
import math
import sys
import zlib
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from estimator.fix import CIRCLE_95, RtkState
from tests.benchmarks.rtk_trials import Trials
from tests.benchmarks.tables import print_table
from tests.recordings import MOVING, SHIFTS
from tests.rtk_logs import LOGS, shifted, with_rtk, withheld

# colorado-walk's truth is its own RTK, so it counts once. It is fixed for only 88 s.
REAL = (*(name for name in MOVING if name != "colorado-walk"), *LOGS)
_SHORT = {"rtk/colorado-walk": (2.0, 20.0)}  # between two trials, and before the first
_SEEN_S = 3.0  # a log that has lost epochs is judged at the nearest one
MOVED_M = 0.05
# Size, the time in which it grows, and the gap before it.
FALSE_FIXES = {
    "0.2 m": (0.2, 0.0, 0.0),
    "0.5 m": (0.5, 0.0, 0.0),
    "3 m": (3.0, 0.0, 0.0),
    "0.2 m, after 10 s of float": (0.2, 0.0, 10.0),
    "0.5 m, after 10 s of float": (0.5, 0.0, 10.0),
    "0.5 m, growing over 5 s": (0.5, 5.0, 0.0),
}


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def geometric_mean(values):
    return math.exp(np.mean(np.log(list(values))))


def each(work, names):
    with ProcessPoolExecutor(2) as pool:
        return list(pool.map(work, names))


def fixed_row(name):
    trials = Trials(with_rtk(name, odometry=True))
    track = trials.whole()
    known = ~np.isnan(track.error_m)
    state, error_m = track.state[known], track.error_m[known]
    taken = track.in_frame[known] & (state != RtkState.REFUSED)
    shares = (float(np.mean(state == one)) for one in (RtkState.FIXED, RtkState.REFUSED))
    inside = error_m[taken] <= CIRCLE_95 * track.sigma_m[known][taken]
    errors_m = rms(error_m[taken]), rms(track.error_enu_m[known][taken, 2])
    return name, int(known.sum()), *errors_m, float(inside.mean()), *shares


def fixed():
    header = "Recording", "Fixes", "RMS, m", "Height", "Inside", "Quality 4", "Refused"
    print_table("While the reference is fixed", header, each(fixed_row, REAL))


def gap_ends(name, spans_s, every_s, lead_s=60.0, odometry=False, **settings):
    """By span: the error and the stated error at the end of each gap."""
    trials, ends = Trials(with_rtk(name, odometry), **settings), defaultdict(list)
    whole = trials.whole()
    for start_gps_s, play in trials.forks(every_s, lead_s):
        track = play(max(spans_s) + _SEEN_S, lambda solution, _: withheld(solution))
        for span_s in spans_s:
            row = track.nearest(start_gps_s + span_s, _SEEN_S)
            if row is not None and not _has_moved(whole, start_gps_s, track.time_gps_s[row]):
                ends[span_s].append((track.error_m[row], track.sigma_m[row]))
    return {span_s: np.array(pairs).T for span_s, pairs in ends.items()}


def _has_moved(whole, start_gps_s, end_gps_s):
    """The reference, for good: it is refused here, and wins later."""
    first, last = np.searchsorted(whole.time_gps_s, [start_gps_s, end_gps_s])
    later = zip(whole.state[last:], whole.frame[last:], strict=True)
    frame = next((frame for state, frame in later if state is RtkState.FIXED), whole.frame[-1])
    return frame != whole.frame[first] and rms(whole.error_m[last:]) > 0.2


def _figures(errors_m, sigmas_m):
    return rms(errors_m), rms(sigmas_m), float(np.mean(errors_m <= CIRCLE_95 * sigmas_m))


def gap_row(name):
    every_s, lead_s = _SHORT.get(name, (10.0, 60.0))
    alone = gap_ends(name, [60], every_s, lead_s)[60]
    aided = gap_ends(name, [60], every_s, lead_s, odometry=True)[60] if name in MOVING else alone
    return name, aided.shape[1], rms(alone[0]), *_figures(*aided), float(aided[0].max())


def gaps():
    rows = each(gap_row, REAL)
    header = "Recording", "Gaps", "RMS, no wheels", "RMS", "Stated", "Inside", "Worst"
    moving = [row for row in rows if "static" not in row[0]]
    means = [
        (label, None, *(geometric_mean(row[column] for row in some) for column in (2, 3, 4)))
        for label, some in (("Geometric mean", rows), ("The same, moving", moving))
    ]
    print_table("60 s into a gap", header, rows + means)


def shift_ends(name, bands):
    return gap_ends(name, (60, 300, 900), 450.0, bands=bands)


def shifts():
    rows = []
    for bands in ("auto", "one"):
        ends = each(partial(shift_ends, bands=bands), SHIFTS)
        for name, by_span in zip(SHIFTS, ends, strict=True):
            shorter_m = (rms(by_span[span_s][0]) for span_s in (60, 300))
            rows.append((name, bands, by_span[900].shape[1], *shorter_m, *_figures(*by_span[900])))
        means = (geometric_mean(row[column] for row in rows[-3:]) for column in range(3, 7))
        inside = _figures(*np.hstack([by_span[900] for by_span in ends]))[2]
        rows.append(("All", bands, None, *means, inside))
    header = "Shift", "Bands", "Gaps", "1 minute", "5 minutes", "15 minutes", "Stated", "Inside"
    print_table("Long gaps", header, rows)


def return_trials(name, span_s):
    """For each gap: the wait for quality 4, the fixes refused and in all; and the shifts."""
    trials, rows = Trials(with_rtk(name, odometry=name in MOVING)), []
    whole = trials.whole()
    for start_gps_s, play in trials.forks(span_s / 2):
        track = play(span_s + 30, partial(_spoilt, span_s, span_s, 0.0, None))
        back = (track.time_gps_s > start_gps_s + span_s) & np.isfinite(track.error_m)
        if back.sum() < 10 or _has_moved(whole, start_gps_s, track.time_gps_s[-1]):
            continue
        times_s, state = track.time_gps_s[back], track.state[back]
        wait_s = min(times_s[state == RtkState.FIXED], default=times_s[-1]) - times_s[0]
        shifts = track.frame[-1] - track.frame[0]
        rows.append((wait_s, np.sum(state == RtkState.REFUSED), back.sum(), shifts))
    return rows


def returns():
    rows = []
    for label, names, span_s in (("Real", REAL, 60), ("Real", REAL, 300), ("Shifts", SHIFTS, 900)):
        found = each(partial(return_trials, span_s=span_s), names)
        wait_s, refused, fixes, shifts = np.array(list(itertools.chain(*found))).T
        waits_s = map(float, np.percentile(wait_s, [50, 95]))
        share = float(refused.sum() / fixes.sum())
        rows.append((label, span_s, len(wait_s), *waits_s, share, int(shifts.sum())))
    header = "Recordings", "Gap, s", "Gaps", "Wait, median", "95 %", "Refused", "New frames"
    print_table("The 30 s after a gap", header, rows)


def false_trials(name):
    """By kind: how far each false fix moved the track from where a gap leaves it; and its error."""
    random, found = np.random.default_rng(zlib.crc32(name.encode())), defaultdict(list)
    trials = Trials(with_rtk(name, odometry=True))
    for _, play in trials.forks(10.0 if name in _SHORT else 45.0):
        span_s, gaps = random.choice([5.0, 20.0, 60.0]), {}
        for kind, (size_m, growing_s, gap_s) in FALSE_FIXES.items():
            way = random.normal(size=3)
            shift_m, end_s = way * size_m / np.linalg.norm(way), gap_s + span_s
            if gap_s not in gaps:
                gaps[gap_s] = play(end_s + 10, partial(_spoilt, end_s, end_s, 0.0, None))
            track = play(end_s + 10, partial(_spoilt, gap_s, end_s, growing_s, shift_m))
            moved_m = np.linalg.norm(track.place_enu_m - gaps[gap_s].place_enu_m, axis=1)
            if np.isfinite(track.error_m).any():
                found[kind].append((np.nanmax(moved_m), np.nanmax(track.error_m)))
    return found


def _spoilt(gap_s, end_s, growing_s, shift_m, solution, elapsed_s):
    if elapsed_s <= gap_s:
        return withheld(solution)
    share = min((elapsed_s - gap_s) / (growing_s or 1e-9), 1.0)
    return shifted(solution, shift_m * share) if elapsed_s <= end_s else solution


def false():
    found, rows = each(false_trials, REAL), []
    for kind in FALSE_FIXES:
        moved_m, error_m = np.array(list(itertools.chain(*(one[kind] for one in found)))).T
        figures = np.mean(moved_m < MOVED_M), np.median(moved_m), moved_m.max(), np.median(error_m)
        rows.append((kind, len(moved_m), *map(float, figures)))
    header = "False fix", "Trials", "Moved under 0.05 m", "Median", "Worst", "Median worst error"
    print_table("False fixes", header, rows)


if __name__ == "__main__":
    parts = {"fixed": fixed, "gaps": gaps, "shifts": shifts, "returns": returns, "false": false}
    for part in sys.argv[1:] or parts:
        parts[part]()
