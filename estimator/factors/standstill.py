"""A robot that stands stays where it stopped:  position − stop = 0.

That ends the drift, and so teaches each satellite's.
"""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.factors.keyframe import POSITION, Keyframe, KeyframeFactor
from estimator.window.factor import Linearised
from estimator.window.variables import Variables

_SIGMA_M_SQRT_S, _MAX_SPAN_S = 0.02, 4.0
_AXES, _FREE_M = np.arange(3), np.full(3, 1e3)


class Standstill(KeyframeFactor):
    def __init__(self, before: Keyframe, now: Keyframe, variables: Variables) -> None:
        super().__init__(before, now, variables)
        if not before.standing:
            variables.release("stop", _AXES)
        here_ecef_m = variables.values[now.slots[POSITION]]
        self._stop = variables.named("stop", _AXES, here_ecef_m, _FREE_M, math.inf)

    @staticmethod
    def applies(now: Keyframe) -> bool:
        return now.standing

    def linearise(self, values: Floats) -> Linearised:
        position, stop = self.now.slots[POSITION], self._stop
        sigma_m = _SIGMA_M_SQRT_S / math.sqrt(min(self.now.span_s, _MAX_SPAN_S))
        jacobian = [(position[:, None], 1.0), (stop[:, None], -1.0)]
        return Linearised(values[position] - values[stop], jacobian, sigma_m)
