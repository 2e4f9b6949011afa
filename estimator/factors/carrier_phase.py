"""The carrier phase of each satellite in Hold, against its float ambiguity N:

    G (position − linearisation point) + clock + D atmosphere + range error + m own delay
        + (λ − L1's λ) wind-up + N − prefit phase = 0

N is the paper's anchor. The clock takes up the wind-up that all wavelengths share.
"""

import numpy as np

from estimator.arrays import Bools, Floats, Ints
from estimator.factors.keyframe import CLOCK, POSITION, WIND_UP, Keyframe, KeyframeFactor
from estimator.satellites import L1_HZ, LIGHT_M_S
from estimator.window.factor import Linearised

_SIGMA_M = 0.008  # mostly multipath
_USUAL_VARIANCE_FACTOR = 6.25  # up to which that holds
_MULTIPATH_S = 1.0  # keyframes that share their multipath also share their weight
_HUBER = 0.7  # that sigma is generous, and reflections give long tails
_SUM = np.ones(2)


def misfit_m(now: Keyframe, values: Floats) -> Floats:
    """The equation's left side without N, for every satellite."""
    prefit, own = now.step.prefit, values[now.slots]
    model_m = prefit.explained_m(own[POSITION], values[now.atmosphere]) + own[CLOCK]
    model_m += (values[now.errors] * now.by_errors).dot(_SUM) + _by_wind_up(now) * own[WIND_UP]
    misfit_m: Floats = model_m - now.step.phase_m
    return misfit_m


def derivatives(now: Keyframe, rows: Bools | Ints) -> list[tuple[Ints, Floats | float]]:
    """Of that."""
    return [
        (now.slots[POSITION], now.step.prefit.by_position(rows)),
        (now.slots[CLOCK], 1.0),
        (now.slots[WIND_UP], _by_wind_up(now)[rows, None]),
        (now.atmosphere, now.step.prefit.delays[rows]),
        (now.errors[rows], now.by_errors[rows]),
    ]


def _by_wind_up(now: Keyframe) -> Floats:
    return now.step.prefit.wavelength_m - LIGHT_M_S / L1_HZ


def _sigma_m(now: Keyframe) -> Floats:
    prefit = now.step.prefit
    sigma_m: Floats = _SIGMA_M * np.sqrt(prefit.sin_elevation**-2 + prefit.cn0_variance)
    return sigma_m


class CarrierPhase(KeyframeFactor):
    @staticmethod
    def applies(now: Keyframe) -> bool:
        return now.method.anchors

    def linearise(self, values: Floats) -> Linearised:
        now, (held, ambiguities) = self.now, self.now.ambiguities
        residual_m = misfit_m(now, values)[held] + values[ambiguities]
        jacobian = [*derivatives(now, held), (ambiguities[:, None], 1.0)]
        inflation = max(now.step.variance_factor / _USUAL_VARIANCE_FACTOR, 1.0)
        inflation *= max(_MULTIPATH_S / (now.span_s or _MULTIPATH_S), 1.0)
        return Linearised(residual_m, jacobian, _sigma_m(now)[held] * inflation**0.5, _HUBER)
