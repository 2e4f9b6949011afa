"""One unbroken track. The window is solved every few seconds; in between, the steps are added."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.factors import FACTORS
from estimator.factors.keyframe import (
    ATTITUDE,
    CLOCK,
    CODE_CLOCK,
    POSITION,
    RATES,
    WIND_UP,
    Keyframe,
)
from estimator.factors.odometry import Displacement
from estimator.factors.origin import Origin
from estimator.factors.position import Position
from estimator.factors.pseudorange import Pseudorange
from estimator.gaussian import Gaussian
from estimator.integrity.nlos import NlosInflation
from estimator.measurements import MotionSource
from estimator.methods import Method
from estimator.models.prefit import Prefit
from estimator.models.state import State
from estimator.navigation import Triple
from estimator.odometry import vehicle
from estimator.smoother import keyframing
from estimator.smoother.monitors import Monitors
from estimator.smoother.outages import Outages
from estimator.smoother.recovery import Recovery
from estimator.smoother.satellite_variables import SatelliteVariables
from estimator.tdcp import kinematics
from estimator.tdcp.clock_drifts import ClockDrifts
from estimator.tdcp.step import Step
from estimator.window.window import Window

_FREE, _EXACT_M = 1e5, 1e-3
_NO_SLOTS = np.zeros(0, np.intp)
# Only the changes of the clocks and the wind-up count, and the steps will know the rates better.
_FIRST_SIGMA = (1e3, 1e3, 1e3, 1.0, 30.0, 30.0, 30.0, 1e3, 1e3, 0.1, 1e3, 1e3)
_FROM_ORIGIN = np.eye(3, 6) - np.eye(3, 6, 3)
# Sliding costs as much as solving, so it is done an epoch before, or else a little late.
_MAX_AHEAD_S, _OVERDUE_S, _ROOM = 1.0, 0.25, 32
_HEIGHT_ALONE = np.array([1e-9, 1e-9, 1.0])
_CODE_INTERVAL_S = 0.95
_CODE_JUMP_M = 150.0  # some receivers reset the clock of the code alone, or of the phase alone


class Smoother:
    def __init__(
        self,
        first: Prefit,
        method: Method,
        span_s: float,
        outages: Outages,
        sigma_enu_m: Triple | None = None,
    ) -> None:
        """Start at the linearisation point, which may be known on the Earth to these sigmas."""
        self._method, self.state, self._outages = method, State(first), outages
        self.nlos = NlosInflation(resumed=bool(sigma_enu_m))
        self.step = step = Step(first, None, self.state, method, None)
        self.drifts = ClockDrifts(step)
        self.window = Window(step.time_gps_s, span_s)
        self._variables = self.window.variables
        self.monitors = monitors = Monitors(self.window)
        self.recovery = Recovery(self.window, monitors.bridges, method.recovers_jointly)
        arcs, ramps = self.recovery.arcs, monitors.ramps
        self._satellites = SatelliteVariables(self._variables, arcs, ramps, method)
        self.ambiguities = self._satellites.ambiguities
        self._untracked_gps_s = self.solved_gps_s = step.time_gps_s
        self._code_gps_s, self._codes = step.time_gps_s - 1.0, list[Pseudorange]()
        self._origin = _NO_SLOTS
        self._blind_m2 = np.zeros((4, 4))
        self.change = Gaussian(np.zeros(4), np.zeros((4, 4)))  # of position and clock, in that step
        self.moved_ecef_m: Floats | None = None  # in the newest step, by the phase or the odometry
        self.behind: Callable[[], None] | None = None  # work to do before the next epoch
        self._slid = False  # since the last solution
        self._last = Keyframe(method, step, standing=False)
        self._pending: Keyframe | None = self._last
        self._close(np.array(_FIRST_SIGMA))
        if sigma_enu_m:
            self._tie(
                self._variables.add(first.position_ecef_m, _EXACT_M, 0.0), np.array(sigma_enu_m)
            )
        self.solve()
        if not method.slow_errors:  # the paper takes the start as exact
            self.set_origin(np.full(3, _EXACT_M), self.state.position_ecef_m, _EXACT_M)

    def add(self, step: Step, odometry: vehicle.Increment | None, standing: bool) -> None:
        if self._pending and keyframing.breaks(self._pending, step, odometry, standing):
            self._close()
        self._outages.follow(step.time_gps_s, step.tracking)
        self._outages.see_keyframe(self._last.slots[POSITION])
        if odometry and odometry.suspect_s:
            self._withdraw(odometry.source, step.time_gps_s - odometry.suspect_s)
        if returned := keyframing.code_returns(self.step, step):  # it judges the odometry at once
            self._code_gps_s = min(self._code_gps_s, step.time_gps_s - 1.0)
        self.step, pending = step, self._pending or Keyframe(self._method, step, standing)
        self._satellites.follow(step)
        self.nlos.see_step(step)
        self.drifts.see(step)
        pending.extend(step, self._propagate(step, odometry), odometry)
        self._pending, now_s = pending, step.time_gps_s
        if self._method.monitors:
            self.monitors.see(step, self.state, self._outages)
        if step.tracking and self.monitors.refutes_phase:
            self.ambiguities.withdraw()
        waited_s = now_s - self._untracked_gps_s, now_s - self.solved_gps_s
        due = (
            returned
            or self.monitors.ramps.news
            or keyframing.is_due(*waited_s, self._outages.is_open)
        )
        if due or self._slid or self.window.must_slide(now_s - _OVERDUE_S):
            self._solve_soon()
        elif self.window.must_slide(next_s := now_s + min(step.span_s, _MAX_AHEAD_S), _ROOM):
            self.behind = partial(self._slide, next_s, _ROOM)

    def set_origin(self, miss_enu_m: Floats, at_ecef_m: Floats, sigma_m: float = _FREE) -> None:
        """The antenna is on a new origin now, which is at this place on the Earth to `sigma_m`."""
        self._close()
        self._variables.keep_s[self._origin] = 0.0
        self._origin = self._variables.add(at_ecef_m, sigma_m)
        self.monitors.forget_origin()
        self.nlos.pinned = sigma_m < _FREE
        self._tie(self._origin, miss_enu_m)
        self.solve()
        self.monitors.take_origin(self.state.origin_ecef_m)

    @property
    def is_at_keyframe(self) -> bool:
        return self._pending is None

    def measure(self, from_origin: Gaussian, urgent: bool) -> None:
        """The antenna is here now, in east, north and up of the origin."""
        self._close()
        slots = np.concatenate([self._last.slots[POSITION], self._origin])
        factor = Position(slots, self.state.enu_from_ecef @ _FROM_ORIGIN, from_origin)
        self.window.add(self.state.time_gps_s, [factor])
        if urgent:
            self._solve_soon()

    def withdraw_positions(self, since_gps_s: float) -> None:
        for factor in self.window.factors(since_gps_s):
            if isinstance(factor, Position):
                self.window.withdraw(factor)
        self._solve_soon()

    def _solve_soon(self) -> None:
        self._close()
        self.behind = self.solve
        if not self.step.tracking:  # or else the step is enough for this fix, and the rest can wait
            self.solve()

    def _tie(self, place: Ints, miss_enu_m: Floats) -> None:
        tie = Origin(self._last.slots[POSITION], place, self.state.enu_from_ecef, miss_enu_m)
        self.window.add(self.state.time_gps_s, [tie])

    def _withdraw(self, source: MotionSource, since_gps_s: float) -> None:
        """Its displacements across, from the next solution on. The heights and turns stay."""
        for factor in self.window.factors(since_gps_s):
            odometry = factor.now.odometry if isinstance(factor, Displacement) else None
            if odometry and odometry.source is source:
                self.window.reweight(factor, _HEIGHT_ALONE)

    def _propagate(self, step: Step, odometry: vehicle.Increment | None) -> Floats:
        """The cheap way to the newest epoch. Returns the change of position and clock."""
        state, motion, rotation = self.state, step.motion, step.prefit.enu_from_ecef
        if odometry:
            state.vehicle[odometry.source] = odometry.vehicle
            motion = motion.fused(odometry.displacement) if odometry.displacement else motion
        self.change = change = motion.marginal(kinematics.CHANGE)
        state.time_gps_s, state.rates = step.time_gps_s, motion.marginal(kinematics.RATES)
        state.code_clock_m = step.prefit.code_clock_m or state.code_clock_m + change.mean[3]
        moved_ecef_m = change.mean[:3].dot(rotation)
        state.position_ecef_m = state.position_ecef_m + moved_ecef_m
        self.moved_ecef_m = (
            moved_ecef_m if step.tracking or (odometry and odometry.displacement) else None
        )
        # The phase's noise at the epochs in between cancels in the sum of its differences.
        since_m2 = self._blind_m2 + change.covariance
        if not step.tracking:
            self._blind_m2, self._untracked_gps_s = since_m2, step.time_gps_s
        state.position_m2, state.relative_m2 = self._solved_m2 + since_m2[:3, :3]
        state.enu_from_ecef = rotation
        return change.mean

    def _close(self, first_sigma: Floats | None = None) -> None:
        """Make the state's epoch a keyframe, and add its factors."""
        now, before, state, variables = self._pending, self._last, self.state, self._variables
        if now is None:
            return
        guess = np.zeros(ATTITUDE.stop)
        sigma = guess + _FREE if first_sigma is None else first_sigma
        guess[POSITION], guess[RATES] = state.position_ecef_m, state.rates.mean
        guess[CODE_CLOCK] = heard_m = state.code_clock_m - self.drifts.code_m
        if now is not before:
            variables.keep_s[before.slots] = 0.0
            guess[WIND_UP] = variables.values[before.slots[WIND_UP]]
            guess[CLOCK] = variables.values[before.slots[CLOCK]] + now.change_m[3]
            code_clock_m = float(variables.values[before.slots[CODE_CLOCK.start]] + now.change_m[3])
            if abs(heard_m - code_clock_m) > _CODE_JUMP_M:
                now.code_jump_m = heard_m - code_clock_m
                self.recovery.resets_gps_s.append(state.time_gps_s)
            else:
                guess[CODE_CLOCK] = code_clock_m
        now.calibration = _NO_SLOTS
        if odometry := now.odometry:
            source, (mean, covariance) = odometry.source, odometry.vehicle
            spread = np.sqrt(covariance.diagonal())
            guess[ATTITUDE], sigma[ATTITUDE] = mean[:2], _FREE if odometry.travel else spread[:2]
            now.calibration = variables.named(source, np.arange(5), mean[2:], spread[2:], math.inf)
            walk = vehicle.ERRORS[source].calibration_walk
            variables.walk[now.calibration] = np.multiply(walk, self._method.learns_odometry)
            if odometry.displacement and not now.step.tracking and self._method.learns_odometry:
                now.slip = self.monitors.bridges.slip(source, now.span_s)
        now.slots = variables.add(guess, sigma)
        if (uncoded_s := state.time_gps_s - self._code_gps_s) >= _CODE_INTERVAL_S:
            now.code_span_s, self._code_gps_s = min(uncoded_s, keyframing.USUAL_S), state.time_gps_s
        self._satellites.add(now)
        factors = [kind(before, now, variables) for kind in FACTORS if kind.applies(now)]
        self.window.add(state.time_gps_s, factors)
        self._codes += [factor for factor in factors if isinstance(factor, Pseudorange)]
        self._last, self._pending = now, None

    def _slide(self, now_gps_s: float, room: int = 0) -> None:
        self._outages.keep(self.window, now_gps_s)
        self.recovery.slide(now_gps_s, room)
        self.behind, self._slid = None, True

    def solve(self) -> None:
        """The newest epoch is a keyframe. Take its state from the window."""
        state, now, values = self.state, self._last, self._variables.values
        self._slide(state.time_gps_s - _OVERDUE_S)
        self.recovery.solve(state.time_gps_s, self._outages.is_open)
        self._slid = False
        position, rates = now.slots[POSITION], now.slots[RATES]
        origin = self._origin if len(self._origin) else position
        both = np.concatenate([position, origin])
        self.monitors.judge(state, both, state.enu_from_ecef @ _FROM_ORIGIN)
        self._outages.judge(self.recovery, position, state)
        attitude = np.concatenate([now.slots[ATTITUDE], now.calibration])
        covariance = self.window.covariance(np.concatenate([both, rates, attitude]))
        from_origin_m2 = _FROM_ORIGIN @ covariance[:6, :6] @ _FROM_ORIGIN.T
        blocks_m2 = [covariance[:3, :3], from_origin_m2, covariance[3:6, 3:6], covariance[:3, 3:6]]
        blocks_enu_m2 = state.enu_from_ecef @ np.array(blocks_m2) @ state.enu_from_ecef.T
        self._solved_m2: Floats = blocks_enu_m2[:2]
        state.position_m2, state.relative_m2, state.origin_m2, state.with_origin_m2 = blocks_enu_m2
        state.position_ecef_m, state.origin_ecef_m = values[position], values[origin]
        # The steps know the rates better, unless only the code is heard; and the yaw, in a turn.
        if covariance[6:9, 6:9].trace() < state.rates.covariance[:3, :3].trace():
            state.rates = Gaussian(values[rates], covariance[6:10, 6:10])
        if now.odometry and covariance[10, 10] < 2 * now.odometry.vehicle.covariance[0, 0]:
            state.vehicle[now.odometry.source] = Gaussian(values[attitude], covariance[10:, 10:])
        drifts, state.atmosphere_m = self._variables.find("drift"), values[now.atmosphere]
        state.range_drift_m_s = values[drifts] * (drifts >= 0)
        for code in self._codes:
            self.nlos.see_code(code.prefit, code.error_m(values), code.now.code_span_s)
        self.solved_gps_s, self._codes = state.time_gps_s, []
        self._blind_m2 = np.zeros((4, 4))
