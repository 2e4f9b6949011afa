"""Odometry in the window: aligned, calibrated, and outvoted when the satellites know better."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from estimator import vehicle
from estimator.alignment import Alignment
from estimator.arrays import Floats
from estimator.consensus import Fit, Gaussian
from estimator.disagreement import Disagreement
from estimator.fix import OdometryState
from estimator.measurements import MotionSource
from estimator.odometer import Odometer, Travel
from estimator.saved import Calibration
from estimator.states import EPOCH_SIZE, GRADE, POSITION, YAW, Rows
from estimator.window import Window
from estimator.wiring import Wiring

_LOST_YAW_RAD = 0.5
_UNSEEN_TURN_RAD_SQRT_S = 0.3
_SPIN_TURN_RAD_SQRT_S = 0.05
_LISTEN_M = 0.05
_REALIGN_S = 4.0


@dataclass(frozen=True, slots=True)
class Plan:
    """What the odometry says of one interval, before the satellites have spoken."""

    travel: Travel
    yaw_rad: float
    turn_by_slow: list[float]
    turn_sigma_rad: float
    prediction: vehicle.Prediction
    spread_m2: Floats  # of the displacement, for not knowing yaw and calibration; ENU


class Odometry:
    """One source of motion, and its calibration."""

    def __init__(
        self,
        source: MotionSource,
        window: Window,
        antenna_m: tuple[float, float, float],
        saved: Calibration | None,
        learns: bool,
    ) -> None:
        self.source, self.state = source, OdometryState.ALIGNING
        self.aligned = False
        self._window, self._antenna_m, self._learns = window, antenna_m, learns
        self._errors = errors = vehicle.ERRORS[source]
        values, sigmas = list(vehicle.NOMINAL), list(errors.slow_sigma)
        if saved and learns:
            values[:3] = saved.distance_scale, saved.turn_scale, saved.delay_s
            learned = saved.distance_scale_sigma, saved.turn_scale_sigma, saved.delay_sigma_s
            # The ground, the tyres or the settings may have changed since.
            sigmas[:3] = (
                min(math.hypot(a, b / 2), b) for a, b in zip(learned, sigmas, strict=False)
            )
        self._slots = [
            window.add_slow(value, sigma if learns else 1e-6, walk * learns)
            for value, sigma, walk in zip(values, sigmas, errors.slow_walk, strict=True)
        ]
        self._columns = [YAW, *(EPOCH_SIZE + slot for slot in (YAW, GRADE, *self._slots))]
        self._alignment, self._wiring = Alignment(), Wiring()
        self._disagreement = Disagreement()
        self._slipping_s = 0.0
        self._tracking, self._ground_m2 = False, np.zeros(3)  # of the satellites' last step
        self._last: Travel | None = None

    @property
    def faulty(self) -> bool:
        return self._learns and self._wiring.fault is not None

    def plan(self, odometer: Odometer, start_gps_s: float, end_gps_s: float) -> Plan | None:
        values = self._window.values
        slow = values[self._slots].tolist()
        self._last = travel = odometer.travel(start_gps_s, end_gps_s, slow[1])
        if travel is None:
            self._alignment = Alignment()
            self._wiring.interrupt()
            return None
        turn_rad, turn_by_slow, turn_sigma_rad = vehicle.turn(travel, slow, self._errors)
        if not self._learns:
            turn_sigma_rad = math.hypot(turn_sigma_rad, self._errors.slow_sigma[1] * turn_rad)
        yaw_rad = float(values[YAW])
        unknowns = [yaw_rad, yaw_rad + turn_rad, float(values[GRADE]), *slow]
        prediction = vehicle.displacement(travel, unknowns, self._antenna_m, self._errors)

        by_yaw = prediction.jacobian[:, vehicle.YAW_AFTER, None]
        by_values = np.zeros((4, len(values)))
        by_values[:3, self._slots] = prediction.jacobian[:, vehicle.SCALE :] + by_yaw * turn_by_slow
        by_values[:3, GRADE] = prediction.jacobian[:, vehicle.GRADE_AFTER]
        by_values[:3, YAW] = prediction.jacobian[:, vehicle.YAW_BEFORE] + by_yaw[:, 0]
        by_values[3, YAW] = 1.0
        spread = self._window.covariance(by_values)
        if spread[3, 3] > _LOST_YAW_RAD**2 and (self._learns or self._tracking):
            self.aligned = False
        spread_m2 = spread[:3, :3] + by_yaw * by_yaw.T * turn_sigma_rad**2
        return Plan(travel, yaw_rad + turn_rad, turn_by_slow, turn_sigma_rad, prediction, spread_m2)

    def expectation(self, plan: Plan, enu_from_ecef: Floats) -> Gaussian | None:
        """The displacement in ECEF, if the odometry is in good standing."""
        if not self.aligned or self.state is not OdometryState.USED:
            return None
        noise_m2 = self._disagreement.roughness * plan.prediction.sigma_m**2
        covariance_m2 = plan.spread_m2 + np.diag(noise_m2)
        return Gaussian(
            plan.prediction.displacement_m @ enu_from_ecef,
            enu_from_ecef.T @ covariance_m2 @ enu_from_ecef,
        )

    def judge(self, plan: Plan, step: Fit, tracking: bool, enu_from_ecef: Floats) -> None:
        """Compare with the satellites' own step, and set `state`."""
        travel, self._tracking = plan.travel, tracking
        ground_m = enu_from_ecef @ step.mean[:3]
        ground_m2 = enu_from_ecef @ step.covariance[:3, :3] @ enu_from_ecef.T
        self._ground_m2 = ground_m2.diagonal()
        flat_m = complex(ground_m[0], ground_m[1])
        if tracking:
            self._wiring.add(travel.chord_m, travel.turn_rad, flat_m, travel.span_s)
        else:
            self._wiring.interrupt()
        if self._wiring.fault and self._learns:
            self.aligned, self.state = False, self._wiring.fault
        elif self.aligned:
            error_m = ground_m - plan.prediction.displacement_m
            model_m2, span_s = plan.prediction.sigma_m**2, travel.span_s
            slipping = self._learns and self._disagreement.is_too_large(
                error_m, model_m2, ground_m2, plan.spread_m2, span_s, tracking
            )
            moving = abs(flat_m) > travel.path_m / 2 > 0  # and not just spinning on the spot
            if tracking and moving:
                self._disagreement.learn(error_m, model_m2, ground_m2 + plan.spread_m2, span_s)
            self.state = OdometryState.SLIPPING if slipping else OdometryState.USED
            self._slipping_s = (self._slipping_s + span_s * moving) * slipping
            self.aligned = self._slipping_s < max(_REALIGN_S, 3 * travel.span_s)
        else:
            self.state = OdometryState.ALIGNING
            yaw_rad = float(self._window.values[YAW])
            body_m = complex(*plan.prediction.displacement_m[:2])
            body_m *= cmath.exp(-0.5j * (yaw_rad + plan.yaw_rad))
            sigma_m = math.sqrt(ground_m2[:2, :2].trace() / 2)
            self._alignment.add(body_m, plan.yaw_rad - yaw_rad, flat_m, sigma_m)

    def rows(self, plan: Plan, guess: Floats, enu_from_ecef: Floats) -> list[Rows]:
        """The interval's rows. Sets the yaw of `guess`."""
        if self.aligned:
            return [self._travel_rows(plan, guess, enu_from_ecef)]
        found = None if self.faulty else self._alignment.yaw()
        if found:
            self.aligned, self._alignment, self._slipping_s = True, Alignment(), 0.0
            self._disagreement.forget()
        rows = [unknown_yaw_rows(guess, *found or ())]
        if not (self._tracking or self.faulty or plan.travel.path_m or plan.travel.turn_rad):
            # No travel is no displacement, whatever the yaw.
            still = Rows.blank(guess[POSITION] - self._window.values[POSITION], EPOCH_SIZE)
            still.previous[:, POSITION], still.current[:, POSITION] = -np.eye(3), np.eye(3)
            rows.append(still.scaled(plan.prediction.sigma_m))
        return rows

    def _travel_rows(self, plan: Plan, guess: Floats, enu_from_ecef: Floats) -> Rows:
        values = self._window.values
        guess[YAW] = plan.yaw_rad
        travel, used = plan.travel, self.state is OdometryState.USED
        rows = Rows.blank(np.zeros(5), len(values))
        rows.previous[0, YAW] = rows.previous[1, GRADE] = -1.0
        rows.current[0, YAW] = rows.current[1, GRADE] = 1.0
        rows.current[0, self._slots] = np.negative(plan.turn_by_slow)
        # A turn on a slope changes the grade, as driving on does.
        grade_variance = self._errors.grade_sqrt_m**2 * (travel.path_m + 5 * abs(travel.turn_rad))
        sigma = np.full(5, np.inf)
        sigma[:2] = plan.turn_sigma_rad, math.sqrt(1e-8 + grade_variance)
        if used:
            moved_m = enu_from_ecef @ (guess[POSITION] - values[POSITION])
            rows.residual[2:] = moved_m - plan.prediction.displacement_m
            rows.jacobian[2:, self._columns] = -plan.prediction.jacobian
            sigma[2:] = plan.prediction.sigma_m * np.sqrt(self._disagreement.roughness)
            if self._learns and self._tracking and self._ground_m2.sum() < _LISTEN_M**2:
                # The phase needs no help, and the odometry's biases would leak into its drift
                # rates. So the step is taken as given, and only teaches yaw and calibration.
                sigma[2:] = np.sqrt(sigma[2:] ** 2 + self._ground_m2)
            else:
                rows.previous[2:, POSITION] = -enu_from_ecef
                rows.current[2:, POSITION] = enu_from_ecef
                spin_m2 = self._errors.spin_m_sqrt_m**2 * travel.path_m * (not self._tracking)
                sigma[2:4] = np.sqrt(sigma[2:4] ** 2 + spin_m2)
        else:  # a wheel that spins also claims a turn
            spin_rad = _SPIN_TURN_RAD_SQRT_S * math.sqrt(travel.span_s)
            sigma[0] = math.hypot(sigma[0], spin_rad, travel.turn_rad / 2)
        return rows.scaled(sigma)

    def heading_rad(self) -> float | None:
        """Where the nose points now, anticlockwise from east."""
        travel, values = self._last, self._window.values
        if not (self.aligned and travel and travel.signed):
            return None
        _, turn_scale, delay_s = values[self._slots[:3]]
        return float(values[YAW] + delay_s * turn_scale * travel.end.turn_rad_s)

    def calibration(self) -> Calibration:
        values, slots = self._window.values, self._slots[:3]
        sigmas = np.sqrt(self._window.covariance(np.eye(len(values))[slots]).diagonal())
        return Calibration(self.source, *np.column_stack([values[slots], sigmas]).ravel().tolist())


def unknown_yaw_rows(guess: Floats, yaw_rad: float = 0.0, sigma_rad: float = math.pi) -> Rows:
    """Start yaw and grade afresh. Sets them in `guess`."""
    guess[YAW], guess[GRADE] = yaw_rad, 0.0
    rows = Rows.blank(np.zeros(2), EPOCH_SIZE)
    rows.current[0, YAW], rows.current[1, GRADE] = 1 / sigma_rad, 1 / vehicle.GRADE_SIGMA
    return rows


def unseen_turn_rows(span_s: float) -> Rows:
    """Carry yaw and grade over an interval without odometry."""
    rows = Rows.blank(np.zeros(2), EPOCH_SIZE)
    rows.previous[0, YAW] = rows.previous[1, GRADE] = -1.0
    rows.current[0, YAW] = rows.current[1, GRADE] = 1.0
    return rows.scaled(np.array([_UNSEEN_TURN_RAD_SQRT_S, 0.02]) * math.sqrt(span_s))
