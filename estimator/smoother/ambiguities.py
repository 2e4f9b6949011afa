"""Each satellite's float ambiguity, and whether its phase is tied to it.

A satellite in Hold is. A slip or a gap puts it in Drop. At the first keyframe after its phase has
proved steady it is in Hold again, on a new ambiguity, which `recovery` may then tie to the old.
"""

import numpy as np

from estimator.arrays import Bools, Ints
from estimator.factors import carrier_phase
from estimator.factors.keyframe import Keyframe
from estimator.factors.range_error import KEEP_S
from estimator.satellites import SATELLITE_IDS
from estimator.smoother.arcs import Arcs, Phases
from estimator.tdcp.step import Step
from estimator.window.variables import Variables

_STEADY_EPOCHS = 3
_AWAY_S = 2.0  # after so long, an outage need not wait for those epochs
_WALK_M_SQRT_S = 3e-4  # what the phase alone has: the antennas' patterns and slow reflections
_WITHDRAWN_M_SQRT_S = 10.0
_NEW_M = 1e4  # so wide that it says nothing of the position


class Ambiguities:
    """Arrays are by satellite id."""

    def __init__(self, variables: Variables, arcs: Arcs) -> None:
        self._variables, self._arcs, self._epochs, self._last_gps_s = variables, arcs, 0, 0.0
        self.held, self._doubted = np.zeros((2, SATELLITE_IDS), bool)  # it may have slipped since
        self._unsteady_at, self._held_gps_s, self.began_gps_s = np.zeros((3, SATELLITE_IDS))

    def follow(self, step: Step, trusts_repairs: bool) -> None:
        """Drop every satellite that slipped or has been missing."""
        satellite, epoch, rows = step.prefit.satellite, step.prefit.epoch, step.prefit.rows
        steady = step.slips.linked if trusts_repairs else step.slips.clean
        self._epochs += 1
        self.held[satellite[~steady]], self._unsteady_at[satellite[~steady]] = False, self._epochs
        relocked = epoch.lock_s[rows] < step.time_gps_s - self._held_gps_s[satellite]
        doubted = (step.slipped | relocked | ~epoch.half_cycle_known[rows]) > step.slips.linked
        self._doubted[satellite[doubted]] = True

    def withdraw(self) -> None:
        """The phases that are still in the window count no more, and nothing is tied to them."""
        slots = self._variables.find("ambiguity")
        self._variables.walk[slots[slots >= 0]], self._doubted[:] = _WITHDRAWN_M_SQRT_S, True

    def take_up(self, now: Keyframe) -> tuple[Bools, Ints]:
        """Returns `Keyframe.ambiguities`."""
        variables, step, prefit = self._variables, now.step, now.step.prefit
        satellite, time_gps_s = prefit.satellite, step.time_gps_s
        slots = variables.find("ambiguity")[satellite]
        self.held[satellite[slots < 0]] = False
        now.anchored = self.held[satellite] & (self._held_gps_s[satellite] == self._last_gps_s)
        self._last_gps_s = time_gps_s
        ready = (slots < 0) | (self._unsteady_at[satellite] <= self._epochs - _STEADY_EPOCHS)
        if not step.tracking:
            ready |= self._held_gps_s[satellite] < time_gps_s - _AWAY_S
        if (fresh := (ready & prefit.has_phase) > self.held[satellite]).any():
            ids, level_m = satellite[fresh], -carrier_phase.misfit_m(now, variables.values)[fresh]
            variables.release("ambiguity", ids)
            sigma_m = np.full(len(ids), _NEW_M)
            slots[fresh] = variables.named("ambiguity", ids, level_m, sigma_m, KEEP_S)
            variables.walk[slots[fresh]] = _WALK_M_SQRT_S * now.method.slow_errors
            self.held[ids], self.began_gps_s[ids] = True, time_gps_s
        held = self.held[satellite]
        if now.method.keeps_anchors:
            self._arcs.see(time_gps_s, self._phases(step, held, slots))
        self._held_gps_s[satellite[held]], self._doubted[satellite[held]] = time_gps_s, False
        return held, slots[held]

    def _phases(self, step: Step, held: Bools, slots: Ints) -> Phases:
        prefit = step.prefit
        known = prefit.epoch.half_cycle_known[prefit.rows]
        columns = (
            *(prefit.satellite, prefit.wavelength_m, slots[:, None]),
            np.where(known, prefit.phase_m - step.phase_m, np.nan),
            np.where(self._doubted[prefit.satellite], 0.0, np.inf),
            step.level_m,
            prefit.cn0_variance + 1 / prefit.sin_elevation,
        )
        return Phases._make(column[held] for column in columns)
