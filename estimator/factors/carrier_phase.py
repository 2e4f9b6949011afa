"""The carrier phase of each satellite in Hold, against its float ambiguity N:

    G (position − linearisation point) + clock + D atmosphere + N − prefit phase = 0

N is the paper's anchor. It also takes up the satellite's slowly changing range error.
"""

import numpy as np

from estimator.arrays import Floats
from estimator.factors.keyframe import CLOCK, POSITION, Keyframe, KeyframeFactor
from estimator.window.factor import Jacobian, Linearised

_SIGMA_M = 0.008  # mostly multipath
_USUAL_VARIANCE_FACTOR = 6.25  # up to which that holds
_MULTIPATH_S = 1.0  # keyframes that share their multipath also share their weight


def misfit_m(now: Keyframe, values: Floats) -> Floats:
    """The equation's left side without N, for every satellite."""
    model_m = now.step.prefit.explained_m(values[now.slots[POSITION]], values[now.atmosphere])
    misfit_m: Floats = model_m + values[now.slots[CLOCK]] - now.step.phase_m
    return misfit_m


def sigma_m(now: Keyframe) -> Floats:
    prefit = now.step.prefit
    sigma_m: Floats = _SIGMA_M * np.sqrt(prefit.sin_elevation**-2 + prefit.cn0_variance)
    return sigma_m


class CarrierPhase(KeyframeFactor):
    @staticmethod
    def applies(now: Keyframe) -> bool:
        return now.method.anchors

    def linearise(self, values: Floats) -> Linearised:
        now, (held, ambiguities, repaired_m) = self.now, self.now.ambiguities
        residual_m = misfit_m(now, values)[held] + values[ambiguities] + repaired_m
        jacobian: Jacobian = [
            (now.slots[POSITION], self.prefit.by_position(held)),
            (now.slots[CLOCK], 1.0),
            (now.atmosphere, self.prefit.delays[held]),
            (ambiguities[:, None], 1.0),
        ]
        inflation = max(now.step.variance_factor / _USUAL_VARIANCE_FACTOR, 1.0)
        inflation *= max(_MULTIPATH_S / (now.span_s or _MULTIPATH_S), 1.0)
        return Linearised(residual_m, jacobian, sigma_m(now)[held] * inflation**0.5, huber=1.345)
