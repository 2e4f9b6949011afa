"""The vehicle model: how a travel turns the robot and moves its antenna, and how surely.

A *vehicle* is a Gaussian on seven unknowns: the yaw, anticlockwise from east; the grade, as rise
for each metre forward; and the calibration. That is the distance scale, the turn scale, the
delay, the veer (false turning for each metre: unequal wheels) and a gyro's bias.
"""

import math
from cmath import rect
from typing import NamedTuple

import numpy as np

from estimator.arrays import Floats
from estimator.gaussian import Gaussian
from estimator.measurements import MotionSource
from estimator.navigation import Triple
from estimator.odometry.integration import Travel

YAW, GRADE, SCALE, TURN_SCALE, DELAY = range(5)
NOMINAL = (0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 0.0)


class Increment(NamedTuple):
    """What a source of odometry contributes to an interval, once it has been judged."""

    source: MotionSource
    antenna_m: Triple
    vehicle: Gaussian  # at the interval's end
    travel: Travel | None = None  # None while the yaw is unknown
    attitude_variances: Floats = np.zeros(2)  # what it adds to the yaw's and the grade's
    displacement_m2: Floats | None = None  # east, north, up; None if it is not to be believed
    displacement: Gaussian | None = None  # of its last step, if the phase needed it for any
    suspect_s: float = 0.0  # so far back, the odometry is not to be believed either

    def after(self, first: "Increment") -> "Increment":
        """Preintegration: both as one. They are of one kind."""
        if not (self.travel and first.travel):
            return self
        travel = first.travel.then(self.travel, float(self.vehicle.mean[TURN_SCALE]))
        attitude, m2 = first.attitude_variances + self.attitude_variances, self.displacement_m2
        m2 = None if m2 is None or first.displacement_m2 is None else m2 + first.displacement_m2
        return Increment(*self[:3], travel, attitude, m2, self.displacement or first.displacement)


class Errors(NamedTuple):
    """Of one kind of odometry."""

    sigma: tuple[float, ...]  # of a vehicle about which nothing has been learned
    calibration_walk: tuple[float, ...]  # per √s
    spin_m_sqrt_m: float  # allowed for where no satellites would show it
    turn_rad_sqrt_m: float
    turn_rad_sqrt_rad: float
    grade_sqrt_m: float


ERRORS = {
    MotionSource.WHEELS: Errors(
        sigma=(np.pi, 0.05, 0.05, 0.3, 0.1, 0.01, 0.001),
        calibration_walk=(3e-4, 1e-3, 2e-4, 1e-5, 1e-6),
        spin_m_sqrt_m=0.03,
        turn_rad_sqrt_m=0.005,
        turn_rad_sqrt_rad=0.05,
        grade_sqrt_m=0.015,
    ),
    MotionSource.POSES: Errors(
        sigma=(np.pi, 0.05, 0.02, 0.02, 0.1, 0.0003, 0.002),
        calibration_walk=(1e-4, 1e-4, 2e-4, 1e-6, 1e-5),
        spin_m_sqrt_m=0.0,
        turn_rad_sqrt_m=0.0007,
        turn_rad_sqrt_rad=0.005,
        grade_sqrt_m=0.002,
    ),
}
_FLOOR_M = 0.002
_TRAVEL_M_SQRT_M = 0.015
_SKID_M_SQRT_RAD = 0.016
_DEAD_BAND_M_S = 0.04  # many controllers report no speed at a creep
_MAST_TILT_RAD_SQRT_M = 0.005
_ACCELERATION_M_S2 = 1.0  # while the last motion is carried on
_TURN_ACCELERATION_RAD_S2 = 0.5
_UNKNOWN_TURN_RAD_SQRT_M = 0.3
_MAX_GRADE = 0.5
_LONG_S = 2.5
_ADVANCE = np.vstack([np.eye(1, 7), np.eye(7)])


def turn_terms(travel: Travel) -> Triple:
    """The true turn is these times the turn scale, the veer and the bias."""
    terms = travel.turn_rad, travel.chord_m.real, travel.turning_s
    return terms if travel.has_turn else (0, 0, 0)


def advanced(vehicle: Gaussian, travel: Travel, variances: Floats) -> Gaussian:
    """The yaw before the travel, and then the vehicle after it."""
    transition = _ADVANCE.copy()
    transition[1, 3], transition[1, 5], transition[1, 6] = turn_terms(travel)
    covariance = transition.dot(vehicle.covariance).dot(transition.T)
    covariance[1, 1] += variances[0]
    covariance[2, 2] += variances[1]
    return Gaussian(transition.dot(vehicle.mean), covariance)


def displacement(travel: Travel, unknowns: list[float], antenna_m: Triple) -> tuple[Floats, Floats]:
    """Of the antenna in east, north and up, and its derivatives. `unknowns` as from `advanced`."""
    yaw_before, yaw_after, grade, scale, turn_scale, delay_s, _, _ = unknowns
    before, after = rect(1, yaw_before), rect(1, yaw_after)
    chord_m = travel.chord_m * rect(1, (yaw_before + yaw_after) / 2)
    lever_m = complex(*antenna_m[:2])

    # The odometry is late: at each end, the antenna is further on by its velocity times the delay.
    swing_before, swing_after = 1j * travel.start.turn_rad_s, 1j * travel.end.turn_rad_s
    speed_before = before * (travel.start.velocity_m_s + swing_before * turn_scale * lever_m)
    speed_after = after * (travel.end.velocity_m_s + swing_after * turn_scale * lever_m)
    end_before = before * lever_m + delay_s * speed_before
    end_after = after * lever_m + delay_s * speed_after
    level = 1 - min(grade**2, _MAX_GRADE**2) / 2  # wheels measure along the slope
    flat = [
        1j * (scale * level * chord_m / 2 - end_before),
        1j * (scale * level * chord_m / 2 + end_after),
        -scale * grade * chord_m * (abs(grade) < _MAX_GRADE),
        level * chord_m,
        delay_s * lever_m * (after * swing_after - before * swing_before),
        speed_after - speed_before,
        *(0j, 0j),
        scale * level * chord_m + end_after - end_before,
    ]
    table = np.zeros((3, 9))
    table[:2] = np.array(flat).view(float).reshape(9, 2).T
    table[2, 2], table[2, 8] = travel.chord_m.real, travel.up_m + grade * travel.chord_m.real
    return table[:, 8], table[:, :8]


def attitude_variances(travel: Travel, errors: Errors) -> Floats:
    """What a travel adds to the yaw's variance, and to the grade's."""
    per_sqrt_m = errors.turn_rad_sqrt_m if travel.has_turn else _UNKNOWN_TURN_RAD_SQRT_M
    turn_rad2 = 1e-8 * travel.span_s + per_sqrt_m**2 * travel.path_m
    if travel.has_turn:
        turn_rad2 += errors.turn_rad_sqrt_rad**2 * abs(travel.turn_rad)
        turn_rad2 += (travel.lag_s * travel.span_s * _TURN_ACCELERATION_RAD_S2) ** 2
    # A turn on a slope changes the grade, as driving on does.
    slope_m = travel.path_m + 5 * abs(travel.turn_rad)
    return np.array([turn_rad2, 1e-8 + errors.grade_sqrt_m**2 * slope_m])


def displacement_variance_m2(travel: Travel, antenna_m: Triple) -> float:
    """On each axis."""
    per_metre = _TRAVEL_M_SQRT_M**2 + (_MAST_TILT_RAD_SQRT_M * antenna_m[2]) ** 2
    variance_m2 = _FLOOR_M**2 + per_metre * travel.path_m
    variance_m2 += _SKID_M_SQRT_RAD**2 * abs(travel.turn_rad)
    variance_m2 += (_ACCELERATION_M_S2 * travel.lag_s * min(travel.lag_s, travel.span_s)) ** 2
    if travel.path_m < _DEAD_BAND_M_S * travel.span_s:
        variance_m2 += (_DEAD_BAND_M_S * travel.span_s) ** 2
    return variance_m2


def unseen_bend_m2(travel: Travel, errors: Errors) -> float:
    """On each axis. Where epochs are missing, the yaw has also erred between a travel's ends."""
    if travel.span_s < _LONG_S or not travel.path_m:
        return 0.0
    bend_rad = math.sqrt(
        2 * max(1 - abs(travel.chord_m) / travel.path_m, 0.0)
    )  # RMS, off the chord
    yaw_rad2 = (
        errors.turn_rad_sqrt_m**2 * travel.path_m + errors.turn_rad_sqrt_rad**2 * 4 * bend_rad
    )
    return travel.path_m**2 * yaw_rad2 / 6
