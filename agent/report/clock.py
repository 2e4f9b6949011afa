"""Finds a reference that is on another clock, from the shape of the two tracks."""

from typing import NamedTuple

import numpy as np

from agent.replay.lag import usual_lags
from estimator.arrays import Floats
from estimator.gpstime import assumed_leap_s

_REACH_S = 36 * 3600  # of a track from its middle, so that a wild stamp can't stretch the search
_MOST_STEPS = 1000
_FEWEST_STEPS = 5
_NEARBY_S = 20.0  # the track's own error on the Earth can pass for this much time
_SCANS_S = (0.25, 0.025, 0.005)
_LEAST_LAG_S = 0.02
_WORST_MISFIT = 0.1  # unrelated tracks have 1
_CLEARLY_LESS = 1 / 3
_CALM_SHARE = 0.8  # of the steps; in a town, reflections make the others wild
_FAR_M = 10.0  # more than a position's error on the Earth


class Way(NamedTuple):
    time_gps_s: Floats
    place_m: Floats  # east and north
    frame: Floats


class ClockOffset(NamedTuple):
    lag_s: float  # to add to the reference's times
    cause: str


def find_clock_offset(ours: Way, theirs: Way) -> ClockOffset | None:
    """None if the clocks agree, or the drive can't tell."""
    ours, theirs = _middle(ours), _middle(theirs)
    if min(len(ours.frame), len(theirs.frame)) <= _FEWEST_STEPS:
        return None
    nearest = _nearest_lag(ours, theirs)
    if nearest is None:
        return None
    steps = _Steps(ours, theirs)
    near_s, far_s = steps.best_lag_s(0.0), steps.best_lag_s(nearest.lag_s)
    # The rows of a field are alike in shape, so only their place can tell them apart.
    is_far = nearest.unshifted_m > max(_FAR_M, 3 * nearest.apart_m) and nearest.apart_m < _FAR_M
    near_misfit, far_misfit = steps.misfit(near_s), steps.misfit(far_s)
    if near_misfit < _WORST_MISFIT < far_misfit:  # the place is off, as with a wrong base
        is_far = False
    lag_s = far_s if is_far or far_misfit < _CLEARLY_LESS * near_misfit else near_s
    if steps.misfit(lag_s) > _WORST_MISFIT:
        cause = "roughly, since the drive has no turn or change of speed that matches"
        return ClockOffset(round(nearest.lag_s), cause) if is_far else None
    if not (is_far and abs(lag_s) > 1) and not steps.is_clearly_at(lag_s):
        steps = _Steps(ours, theirs, _CALM_SHARE)
        lag_s = steps.best_lag_s(lag_s, reach_s=1.0)
        if not steps.is_clearly_at(lag_s):
            return None
    if abs(lag_s) < _LEAST_LAG_S:
        return None
    misfit = steps.misfit(lag_s)
    usual, whole_s = usual_lags(assumed_leap_s(float(ours.time_gps_s[0]))), round(lag_s)
    if whole_s and (abs(lag_s - whole_s) < _LEAST_LAG_S or steps.misfit(whole_s) < 1.5 * misfit):
        return ClockOffset(whole_s, usual.get(whole_s, ""))
    return ClockOffset(round(lag_s, 2), "")


def _middle(way: Way) -> Way:
    kept = abs(way.time_gps_s - way.time_gps_s[len(way.frame) // 2]) < _REACH_S
    return Way(*(column[kept] for column in way))


def _place_at(way: Way, times_s: Floats, longest_gap_s: float) -> Floats:
    """NaN outside the track and in its gaps."""
    known_s = way.time_gps_s
    place_m = np.column_stack([np.interp(times_s, known_s, axis) for axis in way.place_m.T])
    after = np.searchsorted(known_s, times_s).clip(1, len(known_s) - 1)
    in_gap = known_s[after] - known_s[after - 1] > longest_gap_s
    place_m[in_gap | (times_s < known_s[0]) | (times_s > known_s[-1])] = np.nan
    return place_m


def _interval_s(way: Way) -> float:
    return float(np.median(np.diff(way.time_gps_s)))


class _Nearest(NamedTuple):
    lag_s: float
    apart_m: float  # RMS
    unshifted_m: float  # the same with no lag; infinite if the tracks then hardly overlap


def _nearest_lag(ours: Way, theirs: Way) -> _Nearest | None:
    """Of all whole seconds, the lag that brings the tracks closest. None if they stand still."""
    a, b = (
        _place_at(way, np.arange(way.time_gps_s[0], way.time_gps_s[-1]), 3 * _interval_s(way))
        for way in (ours, theirs)
    )
    a_known, b_known = (np.isfinite(place_m[:, 0]).astype(float) for place_m in (a, b))
    if min(a_known.sum(), b_known.sum()) < 2 or np.nanstd(b, axis=0).max() < 0.1:
        return None
    a, b = np.nan_to_num(a), np.nan_to_num(b)
    lags = len(a) + len(b) - 1
    size = 1 << lags.bit_length()

    def summed(first: Floats, second: Floats) -> Floats:
        return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second[::-1], size), size)[:lags]

    count = summed(a_known, b_known).round()
    squares = summed((a * a).sum(axis=1), b_known) + summed(a_known, (b * b).sum(axis=1))
    squares -= 2 * (summed(a[:, 0], b[:, 0]) + summed(a[:, 1], b[:, 1]))
    apart_m = np.sqrt(squares.clip(min=0) / count.clip(min=1))
    first_lag_s = float(ours.time_gps_s[0] - theirs.time_gps_s[0]) - (len(b) - 1)
    unshifted = round(-first_lag_s)
    overlaps = 0 <= unshifted < lags and count[unshifted] > 0
    best = int(np.argmin(np.where(count >= count.max() / 2, apart_m, np.inf)))
    return _Nearest(first_lag_s + best, apart_m[best], apart_m[unshifted] if overlaps else np.inf)


class _Steps:
    """The reference's travel over a few seconds, in which our track's offset and drift cancel."""

    def __init__(self, ours: Way, theirs: Way, share: float = 1.0) -> None:
        """Only the `share` of the steps that fit best is judged."""
        self._ours, self._longest_gap_s, self._share = ours, 3 * _interval_s(ours), share
        times_s = theirs.time_gps_s
        span_s = min(np.ptp(ours.time_gps_s), np.ptp(times_s), 100) / 10
        stride = min(max(round(span_s / _interval_s(theirs)), 1), len(times_s) - 1)
        self._starts_s, self._ends_s = times_s[:-stride], times_s[stride:]
        self._steps_m = theirs.place_m[stride:] - theirs.place_m[:-stride]
        fitting = np.ptp(ours.time_gps_s) / _interval_s(theirs) - stride
        self._fewest = max(_FEWEST_STEPS, min(len(self._starts_s), fitting) / 4)

    def best_lag_s(self, around_s: float, reach_s: float = _NEARBY_S) -> float:
        for step_s in _SCANS_S:
            lags_s = around_s + np.arange(-reach_s, reach_s + step_s / 2, step_s)
            around_s, reach_s = min(lags_s.tolist(), key=self.misfit), step_s
        return around_s

    def is_clearly_at(self, lag_s: float) -> bool:
        return self.misfit(lag_s) < _CLEARLY_LESS * self.misfit(0.0)

    def misfit(self, lag_s: float) -> float:
        """How much the steps differ, against how much they vary."""
        times_s, frame = self._ours.time_gps_s, self._ours.frame
        first = np.searchsorted(self._starts_s, times_s[0] - lag_s)
        last = np.searchsorted(self._ends_s, times_s[-1] - lag_s, "right")
        if last - first < self._fewest:
            return np.inf
        some = slice(first, last, (last - first) // _MOST_STEPS + 1)
        starts_s, ends_s = self._starts_s[some] + lag_s, self._ends_s[some] + lag_s
        ours_m = _place_at(self._ours, ends_s, self._longest_gap_s)
        ours_m -= _place_at(self._ours, starts_s, self._longest_gap_s)
        before = (np.searchsorted(times_s, starts_s, "right") - 1).clip(min=0)
        after = np.searchsorted(times_s, ends_s).clip(max=len(times_s) - 1)
        kept = np.isfinite(ours_m[:, 0]) & (frame[before] == frame[after])
        if kept.sum() < _FEWEST_STEPS:
            return np.inf
        ours_m, theirs_m = ours_m[kept], self._steps_m[some][kept]
        spread_m2 = ours_m.var(axis=0).sum() + theirs_m.var(axis=0).sum()
        squares_m2 = np.sort(np.square(ours_m - theirs_m).sum(axis=1))
        mean_m2 = squares_m2[: round(self._share * len(squares_m2))].mean()
        return float((mean_m2 + 1e-6) / (spread_m2 + 1e-6))
