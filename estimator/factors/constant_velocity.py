"""Constant velocity and clock drift between two keyframes, but for a random walk of both:

    Δ(east, north, up, clock) − Δt (rates before + rates now) / 2 − the clock's jump = 0
    Δ rates = 0
    Δ code clock − Δ clock − the code clock's jump = 0
    Δ wind-up = 0

With the mean rate in the first line, its noise is independent of the second's.
"""

import numpy as np

from estimator.arrays import Floats
from estimator.factors.keyframe import CLOCK, CODE_CLOCK, POSITION, RATES, WIND_UP, KeyframeFactor
from estimator.models import noise
from estimator.window.factor import Linearised

_CODE_CLOCK_WALK_M_SQRT_S = 0.3  # against the phase's clock
_WIND_UP_WALK_CYC_SQRT_S = 0.15  # the bands show it, so no heading is needed
_SIZE = WIND_UP.stop
_BY_CHANGE, _BY_SUM = np.eye(_SIZE), np.zeros((_SIZE, _SIZE))
_BY_CHANGE[CODE_CLOCK, CLOCK], _BY_SUM[:4, RATES] = -1.0, np.eye(4) / -2
_WALKS = np.array(
    [*noise.RATE_WALK_M_S_SQRT_S] * 2 + [_CODE_CLOCK_WALK_M_SQRT_S, _WIND_UP_WALK_CYC_SQRT_S]
)


class ConstantVelocity(KeyframeFactor):
    def linearise(self, values: Floats) -> Linearised:
        before, now, span_s = self.before.slots[:_SIZE], self.now.slots[:_SIZE], self.now.span_s
        by_change, by_sum = _BY_CHANGE.copy(), _BY_SUM * span_s
        old, new = values[before], values[now]
        by_change[POSITION, POSITION] = self.prefit.enu_from_ecef
        residual, variance = by_change.dot(new - old) + by_sum.dot(new + old), _WALKS**2 * span_s
        variance[:4] *= span_s**2 / 12
        variance[CLOCK] += noise.CLOCK_WALK_M_SQRT_S**2 * span_s
        for row, jump_m in ((CLOCK, self.now.clock_jump_m), (CODE_CLOCK, self.now.code_jump_m)):
            if jump_m is not None:
                residual[row] -= jump_m
                variance[row] += noise.FREE_CLOCK_M**2
        jacobian = [(before, by_sum - by_change), (now, by_sum + by_change)]
        return Linearised(residual, jacobian, np.sqrt(variance))
