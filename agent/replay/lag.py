"""Finds how far two clocks are apart from the speeds that were logged by each."""

import math
from array import array
from collections.abc import Iterable

import numpy as np

from estimator.arrays import Floats

_MIN_OVERLAP_S = 20
_MIN_SPREAD_M_S = 0.03  # a steadier speed has no pattern to match
_MIN_CORRELATION = 0.7
_BINNING_MISFIT = 0.1  # what a fraction of a second costs when the speed changes in steps
_ZONE_STEP_S, _MAX_ZONE_S = 900, 14 * 3600
_TAI_MINUS_GPS_S = 19


class SpeedSeries:
    """Mean speed at each whole second of a bounded span."""

    def __init__(self, max_span_s: int) -> None:
        self._max_span_s = max_span_s
        self.start_s = 0
        self._sums = array("f")
        self._weights = array("f")
        self.is_full = False

    def add(self, time_s: float, speed_m_s: float, weight: float = 1.0) -> None:
        if not self._sums:
            self.start_s = math.floor(time_s)
        second, part = divmod(time_s - self.start_s, 1.0)
        if not 0 <= second < self._max_span_s:
            self.is_full = self.is_full or second > 0
            return
        index = int(second)
        if (missing := index + 2 - len(self._sums)) > 0:
            self._sums.extend([0.0] * missing)
            self._weights.extend([0.0] * missing)
        before, after, sums, weights = weight * (1 - part), weight * part, self._sums, self._weights
        sums[index] += before * speed_m_s
        sums[index + 1] += after * speed_m_s
        weights[index] += before
        weights[index + 1] += after

    def speeds(self) -> tuple[Floats, Floats]:
        """The speeds, and 1 where each is known."""
        weights = np.array(self._weights, dtype=float)
        known = weights > 0
        return np.array(self._sums) / np.where(known, weights, 1.0), known.astype(float)


def usual_lags(leap_s: int) -> dict[int, str]:
    """The likeliest first, each with its cause."""
    scales = {
        0: "",
        -leap_s: "the leap seconds: stamps in GPS time, not UTC",
        leap_s: "the leap seconds",
        -leap_s - _TAI_MINUS_GPS_S: "the leap seconds: stamps in TAI, not UTC",
    }
    zones_s = sorted(range(-_MAX_ZONE_S, _MAX_ZONE_S + 1, _ZONE_STEP_S), key=abs)
    zones = {
        zone_s: f"a time zone of {-zone_s / 3600:+g} h" if zone_s else "" for zone_s in zones_s
    }
    return {
        zone_s + scale_s: " and ".join(filter(None, (zone, scale)))
        for zone_s, zone in zones.items()
        for scale_s, scale in scales.items()
    }


def find_lag_s(
    reference: SpeedSeries, other: SpeedSeries, usual_s: Iterable[int] = ()
) -> float | None:
    """What to add to the times of `other`: 0 if they agree, None if the speeds can't tell.

    The rows of a field repeat, so that many lags match. No lag, then the usual ones, come first.
    """
    other_speeds, other_known = other.speeds()
    correlation, overlap_s = _correlations(*reference.speeds(), other_speeds, other_known)
    if not len(correlation):
        return None
    # A long match is worth more than a slightly closer short one.
    best = int(np.argmax(overlap_s * -np.log(1.001 - correlation.clip(0, 1))))
    if correlation[best] < _MIN_CORRELATION:
        return None
    first_lag_s = reference.start_s - other.start_s - (len(other_speeds) - 1)
    as_good = 1 - correlation <= 2 * (1 - correlation[best]) + _BINNING_MISFIT
    for lag_s in (0, *usual_s):
        place = lag_s - first_lag_s
        if 0 <= place < len(correlation) and as_good[place] and _peaks_at(correlation, place):
            return lag_s
    unshifted = correlation[-first_lag_s] if 0 <= -first_lag_s < len(correlation) else 0.0
    if 1 - unshifted < 2 * (1 - correlation[best]):
        return None  # the best is not clearly better than no lag
    found_s = first_lag_s + best + _peak_offset(correlation[max(best - 1, 0) : best + 2])
    return found_s if abs(found_s) >= 1 else 0.0  # finer than the series


def _peaks_at(correlation: Floats, place: int) -> bool:
    """To within one second."""
    first = max(place - 2, 0)
    return abs(first + int(np.argmax(correlation[first : place + 3])) - place) <= 1


def _correlations(a: Floats, a_known: Floats, b: Floats, b_known: Floats) -> tuple[Floats, Floats]:
    """Pearson's coefficient over the seconds that both know, and their count, at every lag."""
    if min(a_known.sum(), b_known.sum()) < _MIN_OVERLAP_S:
        return np.zeros(0), np.zeros(0)
    lags = len(a) + len(b) - 1
    size = 1 << lags.bit_length()

    def summed(first: Floats, second: Floats) -> Floats:
        product = np.fft.rfft(first, size) * np.fft.rfft(second[::-1], size)
        return np.fft.irfft(product, size)[:lags]

    count = summed(a_known, b_known).round().clip(min=1)
    mean_a, mean_b = summed(a, b_known) / count, summed(a_known, b) / count
    variance_a = summed(a * a, b_known) / count - mean_a**2
    variance_b = summed(a_known, b * b) / count - mean_b**2
    covariance = summed(a, b) / count - mean_a * mean_b
    telling = count >= max(_MIN_OVERLAP_S, min(a_known.sum(), b_known.sum()) / 2)
    telling &= np.minimum(variance_a, variance_b) > _MIN_SPREAD_M_S**2
    return covariance * telling / np.sqrt(np.where(telling, variance_a * variance_b, 1.0)), count


def _peak_offset(around: Floats) -> float:
    """Where a parabola through three values peaks, from the middle one."""
    if len(around) < 3 or (bend := around[0] - 2 * around[1] + around[2]) >= 0:
        return 0.0
    return float(np.clip((around[0] - around[2]) / (2 * bend), -0.5, 0.5))
