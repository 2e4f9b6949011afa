"""Code or Doppler that runs away from the phase on all satellites alike.

One oscillator should drive all three, and the window counts on that. Some receivers steer the
clock of one alone. A steady difference says nothing of the position, so it is taken out.
"""

import math
from collections import deque

import numpy as np

from estimator.arrays import Floats, median
from estimator.models.prefit import Prefit
from estimator.models.state import State
from estimator.tdcp.step import Step

_INTERVAL_S, _FIRST_INTERVAL_S, _YOUNG_S = 3.95, 0.95, 6.0
_MIN_SATELLITES = 4
_LEAST_CODE_M_S, _LEAST_DOPPLER_M_S = 0.15, 0.5  # the window's clocks wander by as much
_SIGMAS, _IN_A_ROW, _MEMORY = 3.0, 3, 15
_CLOCK = np.array([0.0, 0.0, 0.0, 1.0])
_MEDIAN_SIGMA = 1.9  # times the median deviation, over the root of the count


class _Drift:
    """Exactly 0 until several spans in a row agree on one."""

    def __init__(self, least_m_s: float) -> None:
        self.m_s, self._least_m_s = 0.0, least_m_s
        self._misses_m_s: list[float] = []
        self._spans = 0

    def see(self, left_m_s: Floats) -> float:
        """What is left of it on each satellite. Returns its change, if one is found, or else 0."""
        if len(left_m_s) < _MIN_SATELLITES:
            return 0.0
        miss_m_s = median(left_m_s)
        if abs(miss_m_s) < self._least_m_s or abs(miss_m_s) < _SIGMAS * _sigma(left_m_s, miss_m_s):
            self._misses_m_s.clear()
            if self._spans:
                self._spans = min(self._spans + 1, _MEMORY)
                self.m_s += miss_m_s / self._spans
            return 0.0
        misses = self._misses_m_s = [*self._misses_m_s[1 - _IN_A_ROW :], miss_m_s]
        mean_m_s = sum(misses) / len(misses)
        if len(misses) < _IN_A_ROW or max(misses) - min(misses) > abs(mean_m_s) / 2:
            return 0.0
        self.m_s, self._spans, self._misses_m_s = self.m_s + mean_m_s, 1, []
        return mean_m_s


def _sigma(values: Floats, middle: float) -> float:
    return _MEDIAN_SIGMA * median(abs(values - middle)) / math.sqrt(len(values))


class ClockDrifts:
    """For one track. `take_out` comes before each step, and `see` after it."""

    def __init__(self, first: Step) -> None:
        self._code, self._doppler = _Drift(_LEAST_CODE_M_S), _Drift(_LEAST_DOPPLER_M_S)
        self.code_m = 0.0  # taken out of the newest code; the epoch is still timed by the whole
        self._taken_m_s = 0.0  # out of the last Dopplers, which have set the clock's rate
        self._first_gps_s, self._compared = first.time_gps_s, first
        self._starts_gps_s = deque[float](maxlen=_IN_A_ROW)  # of the last spans
        self._receiver_gps_s = first.prefit.epoch.time_gps_s

    def take_out(self, prefit: Prefit, state: State) -> None:
        self.code_m += self._code.m_s * (prefit.epoch.time_gps_s - self._receiver_gps_s)
        self._receiver_gps_s = prefit.epoch.time_gps_s
        if self.code_m:
            prefit.code_m = prefit.code_m - self.code_m
        if self._doppler.m_s:
            news_m_s, self._taken_m_s = self._doppler.m_s - self._taken_m_s, self._doppler.m_s
            state.rates = state.rates._replace(mean=state.rates.mean - _CLOCK * news_m_s)
            prefit.range_rate_m_s = prefit.range_rate_m_s - self._doppler.m_s

    def see(self, step: Step) -> None:
        before, young = self._compared, step.time_gps_s - self._first_gps_s < _YOUNG_S
        span_s = step.time_gps_s - before.time_gps_s
        if span_s < (_FIRST_INTERVAL_S if young else _INTERVAL_S):
            return
        self._compared, changes = step, step.changes
        self._starts_gps_s.append(before.time_gps_s)
        by_doppler_m, has_doppler = changes.by_doppler_m()
        left_m = (by_doppler_m - changes.change_m)[changes.locked & has_doppler]
        self._doppler.see(left_m / step.span_s)
        rows = before.prefit.rows_of(step.prefit.satellite)
        both = np.flatnonzero(changes.locked & (rows >= 0))
        both = both[before.prefit.has_phase[rows[both]]]
        if found_m_s := self._code.see((before.level_m[rows[both]] - step.level_m[both]) / span_s):
            # What it ran up while it was being found goes too, from this step on.
            owed_m = found_m_s * (step.time_gps_s - self._starts_gps_s[0])
            self.code_m += owed_m
            step.prefit.code_m = step.prefit.code_m - owed_m
