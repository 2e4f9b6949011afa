"""The odometry factor: where a travel puts the antenna, given yaw, grade and calibration."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats
from estimator.measurements import MotionSource
from estimator.odometer import Travel

# The model's unknowns, in the order of `Prediction.jacobian`.
YAW_BEFORE, YAW_AFTER, GRADE_AFTER, SCALE, TURN_SCALE, DELAY, VEER, DRIFT = range(8)


@dataclass(frozen=True, slots=True)
class Errors:
    """Of one kind of odometry. The five slow states run from `SCALE` to `DRIFT`.

    Veer is false turning for each metre (unequal wheels), drift for each second (a gyro's bias).
    """

    slow_sigma: tuple[float, ...]
    slow_walk: tuple[float, ...]  # per √s
    travel_m_sqrt_m: float
    spin_m_sqrt_m: float  # allowed for where no satellites would show it
    skid_m_sqrt_rad: float
    turn_rad_sqrt_m: float
    turn_rad_sqrt_rad: float
    grade_sqrt_m: float


ERRORS = {
    MotionSource.WHEELS: Errors(
        slow_sigma=(0.05, 0.3, 0.1, 0.01, 0.001),
        slow_walk=(3e-4, 1e-3, 2e-4, 1e-5, 1e-6),
        travel_m_sqrt_m=0.015,
        spin_m_sqrt_m=0.03,
        skid_m_sqrt_rad=0.016,
        turn_rad_sqrt_m=0.005,
        turn_rad_sqrt_rad=0.05,
        grade_sqrt_m=0.015,
    ),
    MotionSource.POSES: Errors(
        slow_sigma=(0.02, 0.02, 0.1, 0.0003, 0.002),
        slow_walk=(1e-4, 1e-4, 2e-4, 1e-6, 1e-5),
        travel_m_sqrt_m=0.015,
        spin_m_sqrt_m=0.0,
        skid_m_sqrt_rad=0.016,
        turn_rad_sqrt_m=0.0007,
        turn_rad_sqrt_rad=0.005,
        grade_sqrt_m=0.002,
    ),
}
NOMINAL = (1.0, 1.0, 0.0, 0.0, 0.0)
GRADE_SIGMA = 0.05
_FLOOR_M = 0.002
_DEAD_BAND_M_S = 0.04  # many controllers report no speed at a creep
_MAST_TILT_RAD_SQRT_M = 0.005
_ACCELERATION_M_S2 = 1.0  # while the last motion is carried on
_TURN_ACCELERATION_RAD_S2 = 0.5
_UNKNOWN_TURN_RAD_SQRT_M = 0.3
_MAX_GRADE = 0.5


@dataclass(frozen=True, slots=True)
class Prediction:
    """The antenna's displacement: east, north and up."""

    displacement_m: Floats
    jacobian: Floats
    sigma_m: Floats


def turn(travel: Travel, slow: list[float], errors: Errors) -> tuple[float, list[float], float]:
    """The true turn, its derivatives by the slow states, and its standard deviation."""
    if not travel.has_turn:
        return 0.0, [0.0] * 5, math.sqrt(1e-8 + _UNKNOWN_TURN_RAD_SQRT_M**2 * travel.path_m)
    turning_s = travel.span_s if travel.path_m or travel.turn_rad else 0.0
    derivatives = [0.0, travel.turn_rad, 0.0, travel.chord_m.real, turning_s]
    variance = 1e-8 * travel.span_s + errors.turn_rad_sqrt_m**2 * travel.path_m
    variance += errors.turn_rad_sqrt_rad**2 * abs(travel.turn_rad)
    variance += (travel.lag_s * travel.span_s * _TURN_ACCELERATION_RAD_S2) ** 2
    turn_rad = sum(value * by for value, by in zip(slow, derivatives, strict=True))
    return turn_rad, derivatives, math.sqrt(variance)


def displacement(
    travel: Travel, unknowns: list[float], antenna_m: tuple[float, float, float], errors: Errors
) -> Prediction:
    yaw_before, yaw_after, grade, scale, turn_scale, delay_s, _, _ = unknowns
    before, after = cmath.exp(1j * yaw_before), cmath.exp(1j * yaw_after)
    chord_m = travel.chord_m * cmath.exp(0.5j * (yaw_before + yaw_after))
    lever_m = complex(*antenna_m[:2])

    # The odometry is late: at each end, the antenna is further on by its velocity times the delay.
    swing_before, swing_after = 1j * travel.start.turn_rad_s, 1j * travel.end.turn_rad_s
    speed_before = before * (travel.start.velocity_m_s + swing_before * turn_scale * lever_m)
    speed_after = after * (travel.end.velocity_m_s + swing_after * turn_scale * lever_m)
    end_before = before * lever_m + delay_s * speed_before
    end_after = after * lever_m + delay_s * speed_after
    level = 1 - min(grade**2, _MAX_GRADE**2) / 2  # wheels measure along the slope
    flat_m = scale * level * chord_m + end_after - end_before

    by = np.zeros(8, complex)
    by[YAW_BEFORE] = 1j * (scale * level * chord_m / 2 - end_before)
    by[YAW_AFTER] = 1j * (scale * level * chord_m / 2 + end_after)
    by[GRADE_AFTER] = -scale * grade * chord_m * (abs(grade) < _MAX_GRADE)
    by[SCALE] = level * chord_m
    by[TURN_SCALE] = delay_s * lever_m * (after * swing_after - before * swing_before)
    by[DELAY] = speed_after - speed_before
    jacobian = np.zeros((3, 8))
    jacobian[0], jacobian[1] = by.real, by.imag
    jacobian[2, GRADE_AFTER] = travel.chord_m.real
    up_m = travel.up_m + grade * travel.chord_m.real

    per_metre = errors.travel_m_sqrt_m**2 + (_MAST_TILT_RAD_SQRT_M * antenna_m[2]) ** 2
    variance_m2 = _FLOOR_M**2 + per_metre * travel.path_m
    variance_m2 += errors.skid_m_sqrt_rad**2 * abs(travel.turn_rad)
    variance_m2 += (_ACCELERATION_M_S2 * travel.lag_s * min(travel.lag_s, travel.span_s)) ** 2
    if travel.path_m < _DEAD_BAND_M_S * travel.span_s:
        variance_m2 += (_DEAD_BAND_M_S * travel.span_s) ** 2
    sigma_m = np.full(3, math.sqrt(variance_m2))
    return Prediction(np.array([flat_m.real, flat_m.imag, up_m]), jacobian, sigma_m)
