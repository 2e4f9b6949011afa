"""The code: distrusted, but the only thing that ties the track to the Earth.

    G (position − linearisation point) + code clock + D S atmosphere − m own delay
        + range error − the ephemerides' steps + the system's bias
        + the satellite's bias − prefit code = 0

S turns the ionosphere's sign: it delays code and advances phase.
"""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.factors.keyframe import CODE_CLOCK, POSITION, Keyframe, KeyframeFactor
from estimator.factors.range_error import KEEP_S
from estimator.satellites import IDS_PER_SYSTEM
from estimator.window.factor import Jacobian, Linearised
from estimator.window.variables import Variables

_SIGMA_M = 4.0  # for a second of code; far above the tracking noise, since its errors last
_CN0_SHARE = 4.0
_SYSTEM_M, _SYSTEM_WALK_M_SQRT_S = np.full(5, 30.0), 0.003
_BIAS_M = np.array([0.4, 0.4, 0.4, 0.4, 2.0])  # by `System`
_BIAS_CORRELATION_S = 4_000.0
_SIGNS, _OWN_SIGNS = np.array([-1.0, -1.0, -1.0, 1.0]), np.array([1.0, -1.0])


def code_sigma_m(now: Keyframe, sin_elevation: Floats, cn0_variance: Floats) -> Floats:
    return _SIGMA_M * np.sqrt((sin_elevation**-2 + _CN0_SHARE * cn0_variance) / now.code_span_s)


def forget_system_biases(variables: Variables) -> None:
    variables.release("system", np.arange(len(_SYSTEM_M)))


class Pseudorange(KeyframeFactor):
    def __init__(self, before: Keyframe, now: Keyframe, variables: Variables) -> None:
        super().__init__(before, now, variables)
        satellite = self.prefit.satellite[self.prefit.has_code]
        system = satellite // IDS_PER_SYSTEM
        shared = variables.named("system", np.arange(5), np.zeros(5), _SYSTEM_M, math.inf)
        variables.walk[shared] = _SYSTEM_WALK_M_SQRT_S
        own = variables.stationary("code", satellite, _BIAS_M[system], _BIAS_CORRELATION_S, KEEP_S)
        self._biases = np.array([shared[system], own]).T

    @staticmethod
    def applies(now: Keyframe) -> bool:
        return now.code_span_s > 0 and bool(now.step.prefit.has_code.any())

    def error_m(self, values: Floats) -> Floats:
        """Model minus code, with each satellite's own bias left in."""
        now, prefit = self.now, self.prefit
        model_m = prefit.explained_m(values[now.slots[POSITION]], values[now.atmosphere] * _SIGNS)
        model_m += (values[now.errors] * now.by_errors).dot(_OWN_SIGNS) - prefit.steps_m
        error_m: Floats = (model_m + values[now.slots[CODE_CLOCK]] - prefit.code_m)[prefit.has_code]
        return error_m + values[self._biases[:, 0]]

    def linearise(self, values: Floats) -> Linearised:
        now, prefit, used = self.now, self.prefit, self.prefit.has_code
        residual_m = self.error_m(values) + values[self._biases[:, 1]]
        jacobian: Jacobian = [
            (now.slots[POSITION], prefit.by_position(used)),
            (now.slots[CODE_CLOCK], 1.0),
            (now.atmosphere, prefit.delays[used] * _SIGNS),
            (now.errors[used], now.by_errors[used] * _OWN_SIGNS),
            (self._biases, 1.0),
        ]
        sigma_m = code_sigma_m(now, prefit.sin_elevation, prefit.cn0_variance)[used]
        if not (now.method.code or now is self.before):  # it then only widens the stated error
            sigma_m *= 1e6
        return Linearised(residual_m, jacobian, sigma_m, now.code_span_s**0.5, redescends=True)
