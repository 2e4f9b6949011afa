"""How fast the ionosphere wanders today, as the geometry-free phases show it.

With one band nothing shows it, and a lively day is assumed.
"""

import math

import numpy as np

from estimator.arrays import Bools, Floats, Ints, median
from estimator.models.second_band import SIGNALS

_QUIET, _LIVELY, _STORMY = 2e-3, 3e-3, 2e-2  # walks of the vertical delay, in m/√s
_SPAN_S, _QUORUM = 100.0, 3
_WALK_PER_MEDIAN = 2.0
_RISE, _FALL = 0.7, 0.1  # of the way, in one span


class Activity:
    def __init__(self) -> None:
        self._walk, self._then_gps_s, self._seen_gps_s = _QUIET, -math.inf, -math.inf
        self._then_m = np.full(SIGNALS, np.nan)

    def walk_m_sqrt_s(self, time_gps_s: float) -> float:
        return self._walk if time_gps_s - self._seen_gps_s < _SPAN_S else max(self._walk, _LIVELY)

    def see(
        self, time_gps_s: float, signal: Ints, slant_m: Floats, broken: Bools, sin_elevation: Floats
    ) -> None:
        """Slant delays on the first band, each but for a constant that changes where `broken`."""
        self._then_m[signal[broken]] = np.nan
        if len(signal) >= _QUORUM:
            self._seen_gps_s = time_gps_s
        if (span_s := time_gps_s - self._then_gps_s) < _SPAN_S:
            return
        change_m = slant_m - self._then_m[signal]
        self._then_m[:], self._then_m[signal], self._then_gps_s = np.nan, slant_m, time_gps_s
        if np.count_nonzero(whole := np.isfinite(change_m)) >= _QUORUM:
            # The receiver's clock takes up what all satellites share.
            vertical_m = ((change_m - median(change_m[whole])) * sin_elevation)[whole]
            seen = _WALK_PER_MEDIAN * median(abs(vertical_m)) / math.sqrt(span_s)
            self._walk += (seen - self._walk) * (_RISE if seen > self._walk else _FALL)
            self._walk = min(max(self._walk, _QUIET), _STORMY)
