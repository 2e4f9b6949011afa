"""The second band less the first, which measures the ionosphere; see `models.second_band`.

    phase:   (γ − 1) (D atmosphere + m own delay) + Δλ wind-up + ambiguity − prefit phase = 0
    code:   −(γ − 1) (D atmosphere + m own delay) + two biases − prefit code = 0

D and m are the first band's, as its phase has them.
"""

import math

import numpy as np

from estimator.arrays import Bools, Floats, Ints
from estimator.factors.keyframe import WIND_UP, Keyframe, KeyframeFactor
from estimator.factors.pseudorange import code_sigma_m
from estimator.factors.range_error import KEEP_S
from estimator.models.second_band import FREQUENCIES_HZ
from estimator.satellites import IDS_PER_SYSTEM
from estimator.window.factor import Jacobian, Linearised
from estimator.window.variables import Variables

_PHASE_M = 0.008
_CODE_SHARE = 1.4
_RECEIVER_M, _RECEIVER_WALK_M_SQRT_S = 30.0, 1e-3
# By `System`. We have no group delay for BeiDou's second signals, nor GPS's own for L2C and L5.
_BIAS_M, _BIAS_CORRELATION_S = np.array([0.5, 0.2, 3.0, 0.5, 3.0]), 100_000.0


def _ionosphere(now: Keyframe, used: Bools | slice, sign: float) -> list[tuple[Ints, Floats]]:
    assert now.second_band
    prefit, rows = now.step.prefit, now.second_band.rows[used]
    excess = sign * now.second_band.excess[used, None]
    return [
        (now.atmosphere[:3], prefit.delays[rows, :3] * excess),
        (now.errors[rows, 1:], now.by_errors[rows, 1:] * excess),
    ]


def _model(terms: list[tuple[Ints, Floats]], values: Floats) -> Floats:
    model: Floats = np.hstack([values[slots] * by for slots, by in terms]).sum(axis=1)
    return model


class GeometryFreePhase(KeyframeFactor):
    @staticmethod
    def applies(now: Keyframe) -> bool:
        return bool(now.second_band and now.second_ambiguities[0].any())

    def linearise(self, values: Floats) -> Linearised:
        now, prefit = self.now, self.prefit
        used, ambiguities, phase_m = now.second_ambiguities
        assert now.second_band
        rows = now.second_band.rows[used]
        by_wind_up = now.second_band.wavelength_m[used] - prefit.wavelength_m[rows]
        terms = [*_ionosphere(now, used, 1.0), (now.slots[WIND_UP], by_wind_up[:, None])]
        residual_m = _model(terms, values) + values[ambiguities] - phase_m
        variance = prefit.sin_elevation[rows] ** -2 + now.second_band.cn0_variance[used]
        jacobian = [*terms, (ambiguities[:, None], 1.0)]
        return Linearised(residual_m, jacobian, _PHASE_M * np.sqrt(variance), huber=1.345)


class GeometryFreeCode(KeyframeFactor):
    def __init__(self, before: Keyframe, now: Keyframe, variables: Variables) -> None:
        super().__init__(before, now, variables)
        second = now.second_band
        assert second
        system = second.satellite // IDS_PER_SYSTEM
        kinds, kind = np.unique(system * len(FREQUENCIES_HZ) + second.band, return_inverse=True)
        zeros = np.zeros(len(kinds))
        shared = variables.named("band", kinds, zeros, zeros + _RECEIVER_M, math.inf)
        variables.walk[shared] = _RECEIVER_WALK_M_SQRT_S
        sigma_m = _BIAS_M[system]
        own = variables.stationary("band bias", second.signal, sigma_m, _BIAS_CORRELATION_S, KEEP_S)
        self._biases = np.array([shared[kind], own]).T

    @staticmethod
    def applies(now: Keyframe) -> bool:
        return bool(now.second_band and len(now.second_band.rows))

    def linearise(self, values: Floats) -> Linearised:
        now, second = self.now, self.now.second_band
        assert second
        terms = _ionosphere(now, slice(None), -1.0)
        residual_m = _model(terms, values) + values[self._biases].sum(axis=1) - second.code_m
        sigma_m = code_sigma_m(now, self.prefit.sin_elevation[second.rows], second.cn0_variance / 2)
        jacobian: Jacobian = [*terms, (self._biases, 1.0)]
        return Linearised(residual_m, jacobian, sigma_m * _CODE_SHARE, now.code_span_s**0.5, True)
