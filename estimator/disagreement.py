"""Odometry against the satellites' own steps: how rough it is, and when it spins or jumps."""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.linear import inverse

_GATE = 16.0  # χ² of the horizontal disagreement
_LEAK_S = 0.5  # at a high rate, a spin shows only in the sum of several epochs
# When the satellites are too few to be believed over the odometry, only a leap is refused.
_BLIND_GATE = 100.0
_BLIND_M_S = 5.0
_LEARNING_S = 20.0
_ROUGHNESS = (0.5, 400.0)
_MOST_LEARNED = 6.0  # times the present roughness, from one epoch


class Disagreement:
    def __init__(self) -> None:
        self.roughness = np.full(3, 2.0)  # the real variance over the model's: east, north, up
        self._sum_m, self._sum_m2 = np.zeros(2), np.zeros((2, 2))

    def forget(self) -> None:
        self._sum_m = np.zeros(2)

    def is_too_large(
        self,
        error_m: Floats,
        model_m2: Floats,
        ground_m2: Floats,
        spread_m2: Floats,
        span_s: float,
        tracking: bool,
    ) -> bool:
        """The variances are the odometry's noise, the satellites', and its yaw's and scale's."""
        kept = math.exp(-span_s / _LEAK_S)
        self._sum_m = kept * self._sum_m + error_m[:2]
        self._sum_m2 = kept**2 * self._sum_m2 + np.diag((self.roughness * model_m2)[:2])
        # An error of yaw or scale is the same in each epoch of the sum, so it adds up faster.
        self._sum_m2 += (ground_m2 + spread_m2 * ((1 + kept) / (1 - kept)))[:2, :2]
        chi2 = self._sum_m @ inverse(self._sum_m2) @ self._sum_m
        if tracking:
            return bool(chi2 > _GATE)
        self.forget()
        leaps = math.hypot(error_m[0], error_m[1]) > _BLIND_M_S * max(span_s, 0.2)
        return bool(chi2 > _BLIND_GATE and leaps)

    def learn(self, error_m: Floats, model_m2: Floats, other_m2: Floats, span_s: float) -> None:
        seen = np.maximum(error_m * error_m - other_m2.diagonal(), 0.0) / model_m2
        seen[:2] = (seen[0] + seen[1]) / 2
        seen = np.minimum(seen, _MOST_LEARNED * self.roughness)
        learned = self.roughness + (seen - self.roughness) * min(span_s / _LEARNING_S, 0.1)
        self.roughness = np.minimum(np.maximum(learned, _ROUGHNESS[0]), _ROUGHNESS[1])
