"""Errors among buildings, which the window's own covariance does not know of.

There the satellites that pass every test may still be reflections. Their error grows with the
distance driven, and the code's error lasts for minutes, so that it does not average out.
"""

import numpy as np

from estimator.arrays import Floats
from estimator.linear import median

_MEMORY_S = 10.0
_DRIFT_M2_PER_M = 0.03  # while every epoch is contested
_CODE_MEMORY_S = 60.0
_OPEN_SKY_SPREAD_M = 1.5
_ERROR_PER_SPREAD = 3.0


class Canyon:
    def __init__(self) -> None:
        self.drift_m2 = 0.0  # on each axis, since the track began
        self._contested = 0.0
        self._spread_m = 0.0
        self._codes = 0

    def drive(self, contested: bool, distance_m: float, span_s: float) -> None:
        self._contested += (contested - self._contested) * min(span_s / _MEMORY_S, 1.0)
        self.drift_m2 += _DRIFT_M2_PER_M * self._contested**2 * distance_m

    def see_code(self, residual_m: Floats) -> None:
        """Once a second."""
        if len(residual_m):
            self._codes += 1
            spread_m = median(np.abs(residual_m))
            self._spread_m += (spread_m - self._spread_m) / min(self._codes, _CODE_MEMORY_S)

    @property
    def code_m2(self) -> float:
        """On each axis of the position on the Earth."""
        return (_ERROR_PER_SPREAD * max(self._spread_m - _OPEN_SKY_SPREAD_M, 0.0)) ** 2
