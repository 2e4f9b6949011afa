"""The change of each unbroken phase between two keyframes: the paper's adjacent factor.

    Δ[G (position − linearisation point) + clock + D atmosphere − prefit phase] + drift Δt = 0

The drift is the steady part of the change of the satellite's range error.
"""

import numpy as np

from estimator.arrays import Bools, Floats, Ints
from estimator.factors.carrier_phase import misfit_m
from estimator.factors.keyframe import CLOCK, POSITION, Keyframe, KeyframeFactor
from estimator.models import noise
from estimator.satellites import IDS_PER_SYSTEM
from estimator.window.factor import Jacobian, Linearised
from estimator.window.variables import Variables

_DRIFT_M_S = np.repeat([2e-4, 1.5e-4, 1.5e-4, 1.5e-4, 7e-4], IDS_PER_SYSTEM)  # at the zenith
_DRIFT_CORRELATION_S = 2_500.0
KEEP_S = 30.0  # after the satellite was last tracked


def drift_slots(now: Keyframe, used: Bools, variables: Variables) -> Ints:
    satellite, sin_elevation = now.step.prefit.satellite[used], now.step.prefit.sin_elevation[used]
    sigma_m_s = _DRIFT_M_S[satellite] / np.sqrt(sin_elevation) * (now.method.slow_errors or 1e-4)
    return variables.stationary("drift", satellite, sigma_m_s, _DRIFT_CORRELATION_S, KEEP_S)


class PhaseDifference(KeyframeFactor):
    def __init__(self, before: Keyframe, now: Keyframe, variables: Variables) -> None:
        super().__init__(before, now, variables)
        self.used = ~now.unlinked[self.prefit.satellite]
        self._drifts = drift_slots(now, self.used, variables)

    def linearise(self, values: Floats) -> Linearised:
        before, now, prefit, used = self.before, self.now, self.prefit, self.used
        old = before.step.prefit
        rows = old.rows_of(prefit.satellite[used])
        residual_m = misfit_m(now, values)[used] - misfit_m(before, values)[rows]
        jacobian: Jacobian = [
            (before.slots[POSITION], -old.by_position(rows)),
            (before.slots[CLOCK], -1.0),
            (now.slots[POSITION], prefit.by_position(used)),
            (now.slots[CLOCK], 1.0),
            (now.atmosphere, prefit.delays[used] - old.delays[rows]),
            (self._drifts[:, None], now.span_s),
        ]
        sigma_m = noise.phase_change_sigma_m(prefit, now.span_s, now.step.variance_factor)[used]
        sigma_m *= noise.CONTESTED if now.contested else 1.0
        return Linearised(residual_m + values[self._drifts] * now.span_s, jacobian, sigma_m, 1.345)
