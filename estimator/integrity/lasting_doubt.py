"""What a fault may have left in the track before it showed. One is allowed for: the worst."""

import math

import numpy as np

from estimator.arrays import Floats

_FADE_S = 3_600.0  # in which the code and the satellites' motion pull a track back


class LastingDoubt:
    def __init__(self) -> None:
        self.covariance_m2 = np.zeros((3, 3))  # in east, north and up

    def raise_to(self, covariance_m2: Floats) -> None:
        self.covariance_m2 = max(self.covariance_m2, covariance_m2, key=np.trace)

    def fade(self, span_s: float) -> None:
        self.covariance_m2 = self.covariance_m2 * math.exp(-max(span_s, 0.0) / _FADE_S)

    def clear(self) -> None:
        self.covariance_m2 = np.zeros((3, 3))
