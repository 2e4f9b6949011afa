"""One unbroken run of the window: each epoch is predicted, tested for slips, and solved."""

import math
from dataclasses import dataclass

import numpy as np

from estimator import noise, slips
from estimator.anchors import Anchors
from estimator.arcs import Arcs
from estimator.arrays import Bools, Floats
from estimator.broadcast import ModelSteps
from estimator.canyon import Canyon
from estimator.code_factor import CodeFactor
from estimator.consensus import Fit, Gaussian
from estimator.kinematics import Kinematics
from estimator.linear import median
from estimator.methods import Method
from estimator.motion import Motions
from estimator.roughness import Roughness
from estimator.satellites import LIGHT_M_S, System
from estimator.sky import Sky
from estimator.slips import PhaseChanges, Slips
from estimator.standstill import Standstill
from estimator.states import CLOCK, CODE_CLOCK, EPOCH_SIZE, PLACE, POSITION, RATES, VELOCITY, Rows
from estimator.window import Window

_CONTESTED = 3.0  # satellites that were picked for agreeing with the prediction say little more
_MAX_STEP_SIGMA_M = 0.15
_CODE_INTERVAL_S = 0.95
_EXACT_M = 1e-3
_CODE_JUMP_M = 150.0
# Position, clock, velocity, clock rate, code clock, yaw and grade. The clock only counts changes.
_FIRST_SIGMA = np.array([1e3] * 3 + [1.0] + [30.0] * 3 + [1e3, 1e3, math.pi, 0.05])


@dataclass(frozen=True, slots=True)
class Outcome:
    """What the satellites of a `Sky` did in the epoch."""

    tracking: bool  # the phase alone fixes the step from the last epoch
    step_ecef_m: Floats
    linked: Bools
    slipped: Bools
    slip_m: Floats  # repaired


class Track:
    def __init__(self, sky: Sky, method: Method, motions: Motions, sigma_m: float | None) -> None:
        """Start where the sky was seen from, give or take `sigma_m`; if None, ask the code."""
        self._method, self._motions = method, motions
        self.window = window = Window(sky.signals.epoch.time_gps_s, method.window_epochs)
        for sigma, walk in zip(noise.ATMOSPHERE_M, noise.ATMOSPHERE_WALK_M_SQRT_S, strict=True):
            window.add_slow(0.0, sigma if method.slow_errors else 1e-4, walk * method.slow_errors)
        for _ in System:
            window.add_slow(0.0, noise.SYSTEM_BIAS_M, noise.SYSTEM_BIAS_WALK_M_SQRT_S)
        self.arcs = Arcs(sky)
        self.anchors = Anchors(window, method)
        self.standstill = Standstill(window)
        self._code = CodeFactor(window)
        self._roughness = Roughness()
        self.canyon = Canyon()
        motions.attach(window)

        guess = np.zeros(EPOCH_SIZE)
        guess[POSITION] = sky.position_ecef_m
        guess[CODE_CLOCK] = median(sky.code_m) if len(sky.code_m) else 0.0
        self.time_gps_s = sky.signals.epoch.time_gps_s - float(guess[CODE_CLOCK]) / LIGHT_M_S
        self._code_gps_s = self.time_gps_s
        first = Rows.blank(np.zeros(EPOCH_SIZE), EPOCH_SIZE)
        first.current[:] = np.diag(1 / _FIRST_SIGMA)
        if sigma_m is not None:
            first.current[POSITION, POSITION] = np.eye(3) / sigma_m
        window.push(self.time_gps_s, guess, [first, self._code.rows(sky, guess)])
        if not method.slow_errors:  # the paper takes the start as exact
            exact = Rows.blank(np.zeros(3), EPOCH_SIZE)
            exact.current[:, POSITION] = np.eye(3)
            window.amend(exact.scaled(_EXACT_M))
        self._settle(sky)

    @property
    def stamp_gps_s(self) -> float:
        """The time of the newest fix: NMEA has hundredths of a second."""
        return round(self.time_gps_s, 2)

    @property
    def heading_rad(self) -> float | None:
        return self._motions.heading_rad()

    def expected_position(self, receiver_time_gps_s: float) -> Floats:
        values = self.window.values
        span_s = receiver_time_gps_s - values[CODE_CLOCK] / LIGHT_M_S - self.time_gps_s
        position_ecef_m: Floats = values[POSITION] + values[VELOCITY] * span_s
        return position_ecef_m

    def hand_over(self, steps: ModelSteps) -> None:
        """The models of the ranges have stepped, and the satellites have not."""
        for satellite, step_m in steps.by_satellite_m.items():
            self.arcs.correction_m[satellite] += step_m
        if steps.everywhere:  # so those that are out of sight have missed their step
            self.anchors.keep_only(steps.by_satellite_m.keys())

    def update(self, sky: Sky) -> Outcome:
        method, window, epoch = self._method, self.window, sky.signals.epoch
        code_clock_m = self._code_clock_m(sky)
        time_gps_s = max(epoch.time_gps_s - code_clock_m / LIGHT_M_S, self.time_gps_s + 1e-3)
        kinematics = Kinematics(sky, time_gps_s - self.time_gps_s, self._roughness.factor)
        window.slide(time_gps_s)

        rates_m2 = window.covariance(np.eye(EPOCH_SIZE, len(window.values))[RATES])
        expected, rates = kinematics.predict(Gaussian(window.values[RATES], rates_m2))
        odometry = self._motions.expect(self.time_gps_s, time_gps_s, sky.enu_from_ecef)
        changes = self.arcs.changes(
            sky, window.values, self.anchors.rates_m_s(sky), self._roughness.factor
        )
        surprise_m = (changes.change_m - sky.geometry @ expected.mean)[changes.locked]
        expected = kinematics.allow_jump(expected, surprise_m, not method.clock_walk)
        found = self._find_slips(sky, changes, expected, odometry)
        self.arcs.correction_m[sky.satellite] -= found.slip_m
        self.anchors.follow(sky, changes.paired, found)

        step = found.step
        self._roughness.learn(changes, step, kinematics.span_s)
        step_sigma_m = math.sqrt(step.covariance[:3, :3].trace())
        precise = step_sigma_m < _MAX_STEP_SIGMA_M * max(kinematics.span_s, 1.0)
        linked = int(np.count_nonzero(found.linked))
        tracking = precise and linked >= slips.MIN_SATELLITES
        unanimous = precise and linked >= slips.MIN_SATELLITES - 1 and not step.dissent
        self._motions.judge(step, unanimous or (tracking and not step.contested), sky.enu_from_ecef)
        distance_m = math.hypot(*step.mean[:3])
        self.canyon.drive(
            step.contested or (rates.contested and not tracking), distance_m, kinematics.span_s
        )
        if method.standstill:
            step_enu_m = sky.enu_from_ecef @ step.mean[:3] if tracking else None
            self.standstill.observe(time_gps_s, step_enu_m, step_sigma_m / 2, self._motions.turning)

        guess = self._guess(step, rates, code_clock_m, kinematics)
        rows = self._motions.rows(guess, kinematics.span_s, sky.enu_from_ecef)
        rows.append(kinematics.rows(window.values, guess))
        if self.standstill.holding:
            rows.append(self.standstill.rows(guess, kinematics.span_s))
        if method.doppler:
            rows.append(kinematics.doppler_rows(rates, guess))
        rows += self._phase_rows(sky, changes, found, guess, kinematics.span_s)
        if time_gps_s - self._code_gps_s >= _CODE_INTERVAL_S:
            self._code_gps_s = time_gps_s
            if method.code:
                rows.append(self._code.rows(sky, guess))
        window.push(time_gps_s, guess, rows)
        self.time_gps_s = time_gps_s

        slip_m = found.slip_m + self._settle(sky)
        return Outcome(tracking, step.mean[:3], found.linked, changes.paired & ~found.clean, slip_m)

    def _code_clock_m(self, sky: Sky) -> float:
        """Roughly: enough to time the epoch."""
        if sky.has_code.any():
            return median(sky.code_m[sky.has_code])
        values, span_s = self.window.values, sky.signals.epoch.time_gps_s - self.time_gps_s
        return float(values[CODE_CLOCK] + values[RATES][CLOCK] * span_s)

    def _find_slips(
        self, sky: Sky, changes: PhaseChanges, expected: Gaussian, odometry: Gaussian | None
    ) -> Slips:
        # The paper's test needs the yaw. Until then, and without odometry, it borrows ours.
        if self._method.scaled_slip_test or odometry is None:
            return slips.scaled_test(sky, changes, expected, odometry)
        found = slips.paper_test(sky, changes, expected, odometry, self._method.blends_doppler)
        if np.count_nonzero(found.clean) < np.count_nonzero(changes.locked) / 2:
            # Not in the paper, which would run away for good once its yaw was wrong.
            return slips.scaled_test(sky, changes, expected, None)
        return found

    def _guess(self, step: Fit, rates: Fit, code_clock_m: float, kinematics: Kinematics) -> Floats:
        guess = self.window.values[:EPOCH_SIZE].copy()
        guess[PLACE] += step.mean
        guess[RATES] = rates.mean
        guess[CODE_CLOCK] += step.mean[CLOCK]
        if abs(jump_m := code_clock_m - guess[CODE_CLOCK]) > _CODE_JUMP_M:
            kinematics.allow_code_jump(jump_m)
            guess[CODE_CLOCK] = code_clock_m
        return guess

    def _phase_rows(
        self, sky: Sky, changes: PhaseChanges, found: Slips, guess: Floats, span_s: float
    ) -> list[Rows]:
        values, anchors, rows = self.window.values, self.anchors, []
        if self._method.adjacent:
            sigma_m = changes.sigma_m * (_CONTESTED if found.step.contested else 1.0)
            rates = anchors.rate_slot[sky.satellite]
            left_m = changes.change_m - found.slip_m - sky.geometry @ found.step.mean
            rows.append(
                self.arcs.adjacent_rows(sky, found.linked, left_m, sigma_m, rates, len(values))
            )
        if self._method.anchors:
            level_m = self.arcs.level_m(sky, guess, values)
            rows.append(anchors.rows(sky, level_m, span_s, self._roughness.factor))
        return rows

    def _settle(self, sky: Sky) -> Floats:
        """After a solution: take up anchors, and keep the levels. Returns the slips so found."""
        values = self.window.values
        level_m = self.arcs.level_m(sky, values, values)
        slip_m = np.zeros(len(level_m))
        if self._method.anchors:
            slip_m = self.anchors.take_up(sky, level_m)
            self.arcs.correction_m[sky.satellite] -= slip_m
        if self._code_gps_s == self.time_gps_s:
            self.anchors.tidy(sky)
            self.canyon.see_code(self._code.residual_m(sky, values))
        self.arcs.remember(sky)
        return slip_m
