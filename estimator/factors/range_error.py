"""What each satellite's broadcast orbit and clock leave in its range, on code and phase alike.

The error r follows a drift and a random walk, and is counted against a range that has no steps:
each new ephemeris's step is left out. The ephemeris in use is a weak measurement of it,

    r − the sum of those steps = 0

which keeps the place on the Earth from wandering off over hours. All that a stale set adds
to the error is a ramp, so it widens the drift too, and that drift ends with the set.
"""

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.factors.keyframe import Keyframe, KeyframeFactor
from estimator.models.ephemeris_fit import RANGE_SIGMA_M
from estimator.models.prefit import Prefit
from estimator.satellites import IDS_PER_SYSTEM
from estimator.window.factor import Linearised
from estimator.window.variables import Variables

# GPS, Galileo, BeiDou, QZSS, GLONASS.
_DRIFT_M_S = np.repeat([1e-4, 4e-5, 1e-4, 1e-4, 6e-4], IDS_PER_SYSTEM)
_DRIFT_CORRELATION_S = 2_500.0
_RAMP_S = 1_000.0  # a stale set's added error, over its rate
_RENEWED = 1.5  # a drift whose sigma falls by this factor was that of another set
_NEWS_S = 2_400.0  # in which the broadcast says as much again, if it makes no step
_INTERVAL_S = 30.0
KEEP_S = 80.0  # after the satellite was last heard: a minute's outage, and the time to lock again


def add_variables(
    prefit: Prefit, variables: Variables, scale: float, walk_m_sqrt_s: Floats
) -> tuple[Ints, Ints]:
    """The slots of the range errors and their drifts, for the satellites that are high enough."""
    satellite, high = prefit.satellite[prefit.is_high], prefit.is_high
    sigma_m = _sigma_m(prefit) * scale
    errors = variables.named("range", satellite, prefit.steps_m[high], sigma_m, KEEP_S)
    added_m = RANGE_SIGMA_M[satellite] * (prefit.staleness[high] - 1.0)
    drift_m_s = (_DRIFT_M_S[satellite] + added_m / _RAMP_S) * scale
    last_m_s = (
        variables.walk[variables.find("drift")[satellite]] * (_DRIFT_CORRELATION_S / 2) ** 0.5
    )
    if (renewed := last_m_s > _RENEWED * drift_m_s).any():
        variables.release("drift", satellite[renewed])
    drifts = variables.stationary("drift", satellite, drift_m_s, _DRIFT_CORRELATION_S, KEEP_S)
    variables.walk[errors] = walk_m_sqrt_s * prefit.staleness[high] * scale
    variables.rate_slot[errors] = drifts
    return errors, drifts


def _sigma_m(prefit: Prefit) -> Floats:
    sigma_m: Floats = (RANGE_SIGMA_M[prefit.satellite] * prefit.staleness)[prefit.is_high]
    return sigma_m


class RangeError(KeyframeFactor):
    def __init__(self, before: Keyframe, now: Keyframe, variables: Variables) -> None:
        super().__init__(before, now, variables)
        self._slots = now.errors[self.prefit.is_high, 0]
        self._steps_m = self.prefit.steps_m[self.prefit.is_high]
        # The variable's first value has done its work, and now remembers the steps that counted.
        self._step_m = self._steps_m - variables.first[self._slots]
        variables.first[self._slots] = self._steps_m

    @staticmethod
    def applies(now: Keyframe) -> bool:
        time_gps_s = now.step.time_gps_s
        is_due = time_gps_s % _INTERVAL_S < now.span_s
        return is_due and now.method.slow_errors and bool(now.step.prefit.is_high.any())

    def linearise(self, values: Floats) -> Linearised:
        sigma_m = _sigma_m(self.prefit)
        # A step shows that the new ephemeris knows something that the old one did not.
        weight = _INTERVAL_S / _NEWS_S + np.minimum((self._step_m / sigma_m) ** 2, 1.0)
        residual_m = values[self._slots] - self._steps_m
        return Linearised(residual_m, [(self._slots[:, None], 1.0)], sigma_m / weight**0.5)
