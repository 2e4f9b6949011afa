"""Where the Dopplers put the antenna, against the phase's steps. Vectors are east + i north."""

import math

from estimator.tdcp.step import Step

_SPANS_S = (2.0, 10.0, 40.0)  # for which the differences are summed
_MAX_STEP_S, _NOISE_S = 1.5, 15.0
_BEND_SHARE = 0.3  # of the velocity's change: what the mean of two may miss of the way between
_LATE_S, _BIAS_M_S, _FLOOR_M = 0.1, 0.002, 0.02


class DopplerShift:
    def __init__(self) -> None:
        self.shift_m, self.chi2 = 0j, 0.0  # over the span that shows it best
        self._sums = [(0j, 0.0, 0j)] * len(_SPANS_S)  # differences, their variance, accelerations
        self._velocity_m_s: complex | None = None
        self._miss_m_s: complex | None = None
        self._noise_m2_s2, self._noise_s = 0.0, 0.0

    def see(self, step: Step, phase_m: complex | None) -> None:
        """With the step by the phase, if there is one."""
        (mean, covariance), span_s = step.dopplers.estimate, step.span_s
        heard = step.dopplers.inliers.sum() > 4 and not step.dopplers.contested
        before_m_s, now_m_s = self._velocity_m_s, complex(mean[4], mean[5])
        self._velocity_m_s = now_m_s if heard else None
        miss_m_s = change_m_s = 0j
        variance_m2_s2 = 0.0
        if heard and before_m_s is not None and phase_m is not None and span_s < _MAX_STEP_S:
            miss_m_s, change_m_s = (
                (before_m_s + now_m_s) / 2 - phase_m / span_s,
                now_m_s - before_m_s,
            )
            variance_m2_s2 = max(self._noise(miss_m_s, span_s), covariance[4, 4] * MODEL)
            variance_m2_s2 += abs(_BEND_SHARE * change_m_s) ** 2
        self.shift_m, self.chi2 = 0j, 0.0
        for row, leak_s in enumerate(_SPANS_S):
            (sum_m, sum_m2, faster_m_s), kept = self._sums[row], math.exp(-span_s / leak_s)
            sum_m, faster_m_s = sum_m * kept + miss_m_s * span_s, faster_m_s * kept + change_m_s
            sum_m2 = sum_m2 * kept**2 + variance_m2_s2 * span_s**2
            self._sums[row] = sum_m, sum_m2, faster_m_s
            sum_m2 += abs(_LATE_S * faster_m_s) ** 2 + (_BIAS_M_S * leak_s) ** 2 + _FLOOR_M**2
            if (chi2 := abs(sum_m) ** 2 / sum_m2) > self.chi2:
                self.shift_m, self.chi2 = sum_m, chi2

    def _noise(self, miss_m_s: complex, span_s: float) -> float:
        """On each axis, from how much the differences vary, which a steady fault does not enter."""
        if self._miss_m_s is not None:
            self._noise_s = min(self._noise_s + span_s, _NOISE_S)
            # Two neighbours share a Doppler, so half of its variance is left in each.
            seen = abs(miss_m_s - self._miss_m_s) ** 2
            self._noise_m2_s2 += (seen - self._noise_m2_s2) * span_s / self._noise_s
        self._miss_m_s = miss_m_s
        return self._noise_m2_s2 if self._noise_s > 2 else abs(miss_m_s) ** 2


MODEL = 0.25
