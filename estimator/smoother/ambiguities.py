"""Each satellite's float ambiguity, and whether its phase is tied to it.

A satellite in Hold is. A slip or a gap puts it in Drop. At the first keyframe after its phase has
proved steady it is in Hold again: on its old ambiguity if the whole cycles between can be told.
"""

import numpy as np

from estimator.arrays import Bools, Floats, Ints
from estimator.factors import carrier_phase
from estimator.factors.keyframe import Keyframe
from estimator.satellites import SATELLITE_IDS
from estimator.tdcp.consensus import LIMIT
from estimator.tdcp.cycle_slips import whole_cycles
from estimator.tdcp.step import Step
from estimator.window.window import Window

KEEP_S = 30.0  # after the satellite was last in Hold
_STEADY_EPOCHS = 3
_WALK_M_SQRT_S = 3e-4  # what the phase alone has: the antennas' patterns and slow reflections
_NEW_M = 1e4  # so wide that it says nothing of the position


class Ambiguities:
    """Arrays are by satellite id."""

    def __init__(self, window: Window) -> None:
        self._window, self._epochs, self._last_gps_s = window, 0, 0.0
        self.held, self._doubted = np.zeros((2, SATELLITE_IDS), bool)  # it may have slipped since
        self._unsteady_at, self._held_gps_s, self.began_gps_s = np.zeros((3, SATELLITE_IDS))
        self.found_m, self._repaired_m = np.zeros((2, SATELLITE_IDS))  # slips: just now; all told

    def follow(self, step: Step, trusts_repairs: bool) -> None:
        """Drop every satellite that slipped or has been missing."""
        satellite, epoch, rows = step.prefit.satellite, step.prefit.epoch, step.prefit.rows
        steady = step.slips.linked if trusts_repairs else step.slips.clean
        self._epochs += 1
        self.held[satellite[~steady]], self._unsteady_at[satellite[~steady]] = False, self._epochs
        relocked = epoch.lock_s[rows] < step.time_gps_s - self._held_gps_s[satellite]
        doubted = (step.slipped | relocked | ~epoch.half_cycle_known[rows]) > step.slips.linked
        self._doubted[satellite[doubted]] = True

    def take_up(self, now: Keyframe, solved: Ints, since_m2: Floats) -> tuple[Bools, Ints, Floats]:
        """Returns `Keyframe.ambiguities`. The last position and clock that were solved have these
        slots, and the steps since then this covariance.
        """
        variables, satellite = self._window.variables, now.step.prefit.satellite
        slots = variables.find("ambiguity")[satellite]
        self.held[satellite[slots < 0]] = False
        now.anchored = self.held[satellite] & (self._held_gps_s[satellite] == self._last_gps_s)
        self._last_gps_s = now.step.time_gps_s
        if (waiting := now.step.prefit.has_phase > self.held[satellite]).any():
            level_m = -carrier_phase.misfit_m(now, variables.values) - self._repaired_m[satellite]
            ready = waiting & (self._unsteady_at[satellite] <= self._epochs - _STEADY_EPOCHS)
            back = ready & (slots >= 0) & (self._window.column[slots] >= 0)
            back &= (self._window.column[now.errors] >= 0).all(axis=1)
            if now.method.keeps_anchors and back.any():
                error_m = (level_m - variables.values[slots])[back]
                self._rejoin(now, back, solved, slots[back], error_m, since_m2)
            fresh = (ready | waiting & (slots < 0)) > self.held[satellite]
            ids, sigma_m = satellite[fresh], np.full(len(satellite), _NEW_M)
            variables.release("ambiguity", ids)
            slots[fresh] = variables.named("ambiguity", ids, level_m[fresh], sigma_m, KEEP_S)
            variables.walk[slots[fresh]] = _WALK_M_SQRT_S * now.method.slow_errors
            self.held[ids], self.began_gps_s[ids] = True, now.step.time_gps_s
        held = self.held[satellite]
        self._held_gps_s[satellite[held]] = now.step.time_gps_s
        self._doubted[satellite[held]] = False
        return held, slots[held], self._repaired_m[satellite[held]]

    def _rejoin(
        self, now: Keyframe, back: Bools, solved: Ints, own: Ints, error_m: Floats, since_m2: Floats
    ) -> None:
        """Test satellites against their old ambiguities, the surest first: each helps the next."""
        prefit, window = now.step.prefit, self._window
        satellite, geometry = prefit.satellite[back], prefit.geometry[back]
        slots = np.column_stack([now.errors[back], own])
        by_own = np.column_stack([now.by_errors[back], np.ones(len(own))])
        by_shared = prefit.delays[back], prefit.by_position(back), geometry[:, 3:]
        jacobian = np.concatenate([*by_shared, *map(np.diag, by_own.T)], axis=1)
        covariance = window.covariance(np.concatenate([now.atmosphere, solved, *slots.T]))
        covariance = jacobian @ covariance @ jacobian.T + geometry @ since_m2 @ geometry.T
        # The window has not yet let the errors wander through its own span.
        unheld_s = now.step.time_gps_s - np.maximum(self._held_gps_s[satellite], window.start_s)
        wander_m2 = np.square(window.variables.walk[slots] * by_own).sum(axis=1) * unheld_s
        covariance += np.diag(carrier_phase.sigma_m(now)[back] ** 2 + wander_m2)
        unit_m = prefit.wavelength_m[back] / (2 - prefit.epoch.half_cycle_known[prefit.rows[back]])
        while True:
            sigma_m = np.sqrt(np.abs(covariance.diagonal()))
            whole_m, sure = whole_cycles(error_m, sigma_m, unit_m)
            unslipped = (abs(error_m) < LIMIT * sigma_m) > self._doubted[satellite]
            if not (taken := (sure | unslipped) > self.held[satellite]).any():
                return
            i = np.where(taken, sigma_m, np.inf).argmin()
            self.held[satellite[i]] = True
            self.found_m[satellite[i]] = slip_m = whole_m[i] * sure[i]
            self._repaired_m[satellite[i]] += slip_m
            gain = covariance[i] / covariance[i, i]
            error_m = error_m - gain * (error_m[i] - slip_m)
            covariance = covariance - np.outer(gain, covariance[i])
