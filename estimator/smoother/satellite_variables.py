"""The variables of each satellite that several factors share, found or added at each keyframe."""

import numpy as np

from estimator.factors import atmosphere, range_error
from estimator.factors.keyframe import Keyframe
from estimator.integrity.ramps import Ramps
from estimator.methods import Method
from estimator.models.second_band import SecondBand
from estimator.satellites import L1_HZ, LIGHT_M_S
from estimator.smoother.ambiguities import Ambiguities
from estimator.smoother.arcs import Arcs
from estimator.smoother.second_ambiguities import SecondAmbiguities
from estimator.smoother.wander import Wander
from estimator.tdcp.step import Step
from estimator.window.variables import Variables


class SatelliteVariables:
    def __init__(self, variables: Variables, arcs: Arcs, ramps: Ramps, method: Method) -> None:
        self._variables, self._method, self._wander = variables, method, Wander()
        self._scale = 1.0 if method.slow_errors else 1e-4  # of the errors beyond the models
        self.atmosphere = atmosphere.add_shared(variables, self._scale)
        self.ambiguities = Ambiguities(variables, arcs)
        self._ramps = ramps
        self._second = SecondAmbiguities(variables, arcs)

    def follow(self, step: Step) -> None:
        """Once an epoch."""
        self.ambiguities.follow(step, trusts_repairs=self._method.scaled_slip_test)
        self._wander.see(step)

    def add(self, now: Keyframe) -> None:
        """Gives the keyframe their slots."""
        prefit, variables, time_gps_s = now.step.prefit, self._variables, now.step.time_gps_s
        high = prefit.satellite[prefit.is_high]
        walks = np.hypot(self._wander.walk_m_sqrt_s(high), self._ramps.walk_m_sqrt_s(high))
        errors, drifts = range_error.add_variables(prefit, variables, self._scale, walks)
        walk = self._second.activity.walk_m_sqrt_s(time_gps_s)
        now.ionosphere_walk_m_sqrt_s = self._ramps.ionosphere_walk_m_sqrt_s
        walk = max(walk, now.ionosphere_walk_m_sqrt_s)
        delays = atmosphere.add_own(prefit, variables, self._scale, walk)
        slots = np.full((len(prefit.rows), 3), -1)
        slots[prefit.is_high] = np.array([errors, delays, drifts]).T
        variables.used_s[slots[prefit.is_high]] = time_gps_s  # no factor may use a drift
        now.atmosphere, now.errors, now.drifts = self.atmosphere, slots[:, :2], slots[:, 2]
        dispersion = (prefit.wavelength_m * (L1_HZ / LIGHT_M_S)) ** 2
        now.by_errors = np.ones((len(slots), 2))
        now.by_errors[:, 1] = -dispersion / prefit.sin_elevation
        if not now.method.anchors:
            return
        now.ambiguities = self.ambiguities.take_up(now)
        if now.method.second_band and now.code_span_s and prefit.epoch.second_band:
            now.second_band = second = SecondBand(prefit, prefit.epoch.second_band)
            now.second_ambiguities = self._second.take_up(now, second, self.ambiguities.began_gps_s)
