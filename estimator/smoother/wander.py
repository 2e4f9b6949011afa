"""How fast each satellite's range error wanders, as the steps' residuals show it.

The clocks of one system differ tenfold, and a poor one can lose a whole cycle in half a minute.
The measure is Allan's variance, which a steady drift does not enter.
"""

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.models import noise
from estimator.satellites import IDS_PER_SYSTEM, SATELLITE_IDS
from estimator.tdcp.step import Step

# GPS, Galileo, BeiDou, QZSS, GLONASS.
_USUAL_M2_S = np.repeat([3e-3, 1e-3, 2.2e-3, 1.4e-3, 7e-3], IDS_PER_SYSTEM) ** 2
_LEAST, _MOST = 0.5, 25.0  # times that
_SPAN_S = 12.0
_RISE, _FALL = 0.2, 0.05  # of the way, in one span


class Wander:
    """Arrays are by satellite id."""

    def __init__(self) -> None:
        self._walk_m2_s, self._span_s = _USUAL_M2_S.copy(), 0.0
        # The sums of the residuals in this span and the last; NaN unless all of them were clean.
        self._sum_m, self._last_m = np.full((2, SATELLITE_IDS), np.nan)

    def walk_m_sqrt_s(self, satellite: Ints) -> Floats:
        walk: Floats = np.sqrt(self._walk_m2_s[satellite])
        return walk

    def see(self, step: Step) -> None:
        clean, residual_m = step.slips.clean, np.full(SATELLITE_IDS, np.nan)
        residual_m[step.prefit.satellite[clean]] = step.slips.fit.residual[clean]
        self._sum_m += residual_m
        self._span_s += step.span_s
        if self._span_s >= _SPAN_S:
            self._learn(step)
            self._sum_m, self._last_m, self._span_s = np.zeros(SATELLITE_IDS), self._sum_m, 0.0

    def _learn(self, step: Step) -> None:
        prefit = step.prefit
        change_m = (self._sum_m - self._last_m)[prefit.satellite]
        # The phase's own noise at the spans' ends is no wander.
        noise_m2 = 3 * noise.phase_change_sigma_m(prefit, 0.0, step.variance_factor) ** 2
        seen_m2_s = (change_m**2 - noise_m2) / (2 * self._span_s)
        satellite = prefit.satellite[known := np.isfinite(seen_m2_s)]
        usual, walk = _USUAL_M2_S[satellite], self._walk_m2_s[satellite]
        miss = seen_m2_s[known].clip(0.0, _MOST * usual) - walk
        walk += miss * np.where(miss > 0, _RISE, _FALL)
        self._walk_m2_s[satellite] = np.maximum(walk, _LEAST * usual)
