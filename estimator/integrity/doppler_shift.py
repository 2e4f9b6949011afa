"""Where the Dopplers put the antenna, against the phase's steps. Vectors are east + i north.

Each phase is compared with its own Doppler, so a satellite's own fault does not enter.
"""

import math

import numpy as np

from estimator.arrays import Bools
from estimator.gaussian import solve
from estimator.tdcp.cycle_slips import MIN_SATELLITES
from estimator.tdcp.step import Step

_SPANS_S = (2.0, 10.0, 40.0, 160.0)  # over which the differences are summed
_MAX_STEP_S, _FIRST_S, _NOISE_S = 1.5, 2.0, 15.0
_BEND_SHARE = 0.3  # of the velocity's change: what the mean of two may miss of the way between
_LATE_S, _BIAS_M_S, _FLOOR_M = 0.1, 0.0015, 0.02
_NO_RANK_LOSS = 1e-6 * np.eye(4)


class DopplerShift:
    def __init__(self) -> None:
        self.shift_m, self.chi2 = 0j, 0.0  # over the span that shows it best
        self.heard = False  # in the newest step
        self._sums = [(0j, 0.0, 0j)] * len(_SPANS_S)  # differences, their variance, accelerations
        self._velocity_m_s = self._miss_m_s = 0j
        self._noise_m2_s2 = self._noise_s = 0.0

    def see(self, step: Step, clean: Bools) -> None:
        """The step was by the phases of these satellites."""
        span_s, velocity_m_s = step.span_s, complex(*step.dopplers.estimate.mean[4:6].tolist())
        change_m_s, self._velocity_m_s = velocity_m_s - self._velocity_m_s, velocity_m_s
        miss_m = _miss_m(step, clean)
        self.heard = miss_m is not None
        if miss_m is None:
            miss_m, change_m_s, variance_m2 = 0j, 0j, 0.0
        else:
            variance_m2 = self._noise(miss_m / span_s, span_s) + abs(_BEND_SHARE * change_m_s) ** 2
        self.shift_m, self.chi2 = 0j, 0.0
        for row, leak_s in enumerate(_SPANS_S):
            (sum_m, sum_m2, faster_m_s), kept = self._sums[row], math.exp(-span_s / leak_s)
            sum_m, faster_m_s = sum_m * kept + miss_m, faster_m_s * kept + change_m_s
            sum_m2 = sum_m2 * kept**2 + variance_m2 * span_s**2
            self._sums[row] = sum_m, sum_m2, faster_m_s
            sum_m2 += abs(_LATE_S * faster_m_s) ** 2 + (_BIAS_M_S * leak_s) ** 2 + _FLOOR_M**2
            if (chi2 := abs(sum_m) ** 2 / sum_m2) > self.chi2:
                self.shift_m, self.chi2 = sum_m, chi2

    def sigma_m(self) -> float:
        """On each axis, of the shift over the longest span."""
        return math.sqrt(self._sums[-1][1] + (_BIAS_M_S * _SPANS_S[-1]) ** 2)

    def _noise(self, miss_m_s: complex, span_s: float) -> float:
        """On each axis, from how much the differences vary, which a steady fault does not enter."""
        # Two neighbours share a Doppler, so their change has half of its variance on each axis.
        seen_m2_s2, self._miss_m_s = abs(miss_m_s - self._miss_m_s) ** 2, miss_m_s
        self._noise_s = min(self._noise_s + span_s, _NOISE_S)
        self._noise_m2_s2 += (seen_m2_s2 - self._noise_m2_s2) * span_s / self._noise_s
        return self._noise_m2_s2 + abs(miss_m_s) ** 2 * (self._noise_s <= _FIRST_S)


def _miss_m(step: Step, clean: Bools) -> complex | None:
    if step.span_s > _MAX_STEP_S or step.dopplers.contested:
        return None
    by_doppler_m, has_doppler = step.changes.by_doppler_m()
    if np.count_nonzero(used := clean & has_doppler & step.dopplers.inliers) < MIN_SATELLITES:
        return None
    geometry = step.prefit.geometry
    weighted = geometry.T * (used / step.doppler_sigma_m_s**2)
    normal, misses_m = weighted.dot(geometry) + _NO_RANK_LOSS, by_doppler_m - step.changes.change_m
    return complex(*solve(normal, weighted.dot(misses_m))[:2].tolist())
