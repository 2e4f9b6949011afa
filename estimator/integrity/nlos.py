"""Non-line-of-sight errors among buildings, which the window's covariance does not know of.

There the satellites that pass every test may still be reflections. Their error grows with the
distance driven, and the code's error lasts for minutes, so that it does not average out.
"""

import math

import numpy as np

from estimator.arrays import Floats, median
from estimator.models.prefit import Prefit
from estimator.satellites import SATELLITE_IDS
from estimator.tdcp.step import Step

_DRIFT_M2_PER_M = 0.03  # while every epoch is contested
_CODE_MEMORY_S, _TAKE_OVER_S = 60.0, 600.0
_OPEN_SKY_SPREAD_M = 0.6
_ERROR_PER_SPREAD = 3.5


class NlosInflation:
    def __init__(self, resumed: bool) -> None:
        # A track that began at a saved place owes little to the code at first.
        self._code_share = 0.0 if resumed else 1.0
        self.pinned = False  # to a known point; if that is wrong, the code is not to blame
        self.drift_m2 = 0.0  # on each axis, since the track began
        self._spread_m = self._code_s = 0.0
        self._lasting_m = np.zeros(SATELLITE_IDS)

    def see_step(self, step: Step) -> None:
        distance_m = math.hypot(*step.motion.mean[:3].tolist())
        self.drift_m2 += _DRIFT_M2_PER_M * step.contested_share**2 * distance_m

    def see_code(self, prefit: Prefit, residual_m: Floats, span_s: float) -> None:
        """Only what lasts counts, so each satellite's residual is averaged first."""
        satellite, geometry = prefit.satellite[prefit.has_code], prefit.geometry[prefit.has_code]
        if self.pinned:
            residual_m = (
                residual_m - geometry @ np.linalg.lstsq(geometry, residual_m, rcond=None)[0]
            )
        self._code_s = min(self._code_s + span_s, _CODE_MEMORY_S)
        self._code_share = min(self._code_share + span_s / _TAKE_OVER_S, 1.0)
        share = span_s / self._code_s
        self._lasting_m[satellite] += (residual_m - self._lasting_m[satellite]) * share
        self._spread_m += (median(abs(self._lasting_m[satellite])) - self._spread_m) * share

    @property
    def code_m2(self) -> float:
        """On each axis of the position on the Earth."""
        excess_m = max(self._spread_m - _OPEN_SKY_SPREAD_M, 0.0)
        return (_ERROR_PER_SPREAD * excess_m * self._code_share) ** 2
