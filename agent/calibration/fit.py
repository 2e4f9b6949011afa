"""The wheel errors that best explain the track.

Each piece of the wheels' path is moved and turned onto the track, so that no heading is needed.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.optimize import least_squares

from agent.calibration.drive import LONGEST_DELAY_S, Pieces, Plane, WheelPath
from estimator.arrays import Bools, Floats


class Unknown(IntEnum):
    DISTANCE_SCALE = 0
    TURN_SCALE = 1
    DELAY_S = 2
    FORWARD_M = 3
    LEFT_M = 4
    PULL_RAD_M = 5  # a turn while the wheels claim none, as from unequal tyres


_LEAST_NOISE_M = 0.003
_OUTLIER_FACTOR = 3.0
_FREEDOM_IN_PIECE = 3  # errors within a piece are smooth, so its points are worth about this many
_TURN_SCALES = np.geomspace(1 / 30, 30, 31)
_ROUNDS = 4
_BEND_M, _BEND_RAD = 0.03, 0.05  # from one step of the track to the next


@dataclass(frozen=True, slots=True)
class Fit:
    values: Floats  # in the order of `Unknown`
    sigmas: Floats
    misfit_m: float  # RMS, of a middling piece
    misfit_share: float  # of the size of a middling piece
    pieces: int
    outliers: int
    distance_m: float
    turned_rad: float


def fit_wheels(wheels: WheelPath, pieces: Pieces) -> Fit | None:
    """None if the wheels stood still. The robot is taken to have driven mostly forward."""
    claimed_m = _steps(pieces, np.interp(pieces.time_gps_s, wheels.time_gps_s, wheels.distance_m))
    track_m = np.abs(_steps(pieces, pieces.place_m))
    if not claimed_m.any():
        return None
    scale = np.copysign(track_m.sum() / np.abs(claimed_m).sum(), claimed_m.real.sum())
    values = np.array([scale, 1.0, 0.0, 0.0, 0.0, 0.0])
    # Wrong wheel sizes scale a turn too, unless it comes from a gyro: the grid covers both.
    turn_scales = np.outer(_TURN_SCALES, [1, -1]).ravel() * np.sqrt(abs(scale))
    if wheels.turn_rad is not None:
        trials = [np.array([scale, turn, 0.0, 0.0, 0.0, 0.0]) for turn in turn_scales]
        values = min(trials, key=lambda trial: _piece_rms_m(wheels, pieces, trial).sum())

    # Loose priors hold what the drive does not show, and leave it a large uncertainty.
    start = values
    spread = np.array([abs(scale), 3 * abs(values[Unknown.TURN_SCALE]), 1.0, 3.0, 3.0, 0.02])
    reach = np.where(np.arange(len(Unknown)) == Unknown.DELAY_S, LONGEST_DELAY_S, np.inf)

    def residuals(trial: Floats, weights: Floats) -> Floats:
        misfit_m = _misfit_m(wheels, pieces, trial) * weights[pieces.piece]
        return np.concatenate([misfit_m.real, misfit_m.imag, (trial - start) / spread])

    weights, _ = _weights(pieces, _piece_rms_m(wheels, pieces, values))
    for _round in range(_ROUNDS):
        solution = least_squares(
            residuals, values, bounds=(-reach, reach), x_scale=spread, args=(weights,), max_nfev=30
        )
        values = solution.x
        rms_m = _piece_rms_m(wheels, pieces, values)
        weights, outliers = _weights(pieces, rms_m)

    size_m = _rms(pieces, pieces.centred(pieces.place_m))
    turn_rad = np.zeros_like(wheels.time_gps_s) if wheels.turn_rad is None else wheels.turn_rad
    turns_rad = _steps(pieces, np.interp(pieces.time_gps_s, wheels.time_gps_s, turn_rad))
    return Fit(
        values,
        _sigmas(np.asarray(solution.jac), solution.fun, pieces),
        misfit_m=float(np.median(rms_m)),
        misfit_share=float(np.median(rms_m / size_m)),
        pieces=len(rms_m),
        outliers=int(outliers.sum()),
        distance_m=float(track_m.sum()),
        turned_rad=float(np.abs(pieces.sums(turns_rad) * values[Unknown.TURN_SCALE]).sum()),
    )


def _misfit_m(wheels: WheelPath, pieces: Pieces, values: Floats) -> Plane:
    scale, turn_scale, delay_s, forward_m, left_m, pull_rad_m = values
    # Near zero, so that a float can hold the tiny delay of a numeric derivative.
    wheel_s = wheels.time_gps_s - pieces.time_gps_s[0]
    when_s = pieces.time_gps_s - pieces.time_gps_s[0] + delay_s
    distance_m = scale * wheels.distance_m
    level = pieces.level[pieces.piece]
    if wheels.turn_rad is None:
        by_wheels_m = np.abs(_steps(pieces, np.interp(when_s, wheel_s, distance_m))) * level
        by_track_m = _steps(pieces, pieces.place_m)
        return pieces.centred(np.cumsum((np.abs(by_track_m) - by_wheels_m) * _straight(by_track_m)))

    yaw_rad = turn_scale * wheels.turn_rad + pull_rad_m * distance_m
    steps_m = np.diff(distance_m) * np.exp(0.5j * (yaw_rad[1:] + yaw_rad[:-1]))
    axle_m = np.interp(when_s, wheel_s, np.append(0, np.cumsum(steps_m)))
    arm_m = (forward_m + 1j * left_m) * np.exp(1j * np.interp(when_s, wheel_s, yaw_rad))
    model_m, track_m = pieces.centred(axle_m + arm_m) * level, pieces.centred(pieces.place_m)
    heading = np.exp(1j * np.angle(pieces.sums(track_m * model_m.conj())))
    misfit_m: Plane = track_m - heading[pieces.piece] * model_m
    return misfit_m


def _steps(pieces: Pieces, values: Plane | Floats) -> Plane:
    """From each point's forerunner in its piece."""
    steps = np.diff(values, prepend=0).astype(complex)
    return np.where(np.diff(pieces.piece, prepend=-1) == 0, steps, 0)


def _straight(steps_m: Plane) -> Bools:
    """In a bend the antenna and the axle cover different distances."""
    aside_m = np.abs((steps_m * np.exp(-1j * np.angle(np.roll(steps_m, 1)))).imag)
    bends = (aside_m > _BEND_M + _BEND_RAD * np.abs(steps_m)) & (np.roll(steps_m, 1) != 0)
    straight: Bools = ~(bends | np.roll(bends, -1))
    return straight


def _rms(pieces: Pieces, values: Plane) -> Floats:
    return np.sqrt(pieces.sums(np.abs(values) ** 2).real / np.bincount(pieces.piece))


def _piece_rms_m(wheels: WheelPath, pieces: Pieces, values: Floats) -> Floats:
    return _rms(pieces, _misfit_m(wheels, pieces, values))


def _weights(pieces: Pieces, rms_m: Floats) -> tuple[Floats, Bools]:
    """Cauchy's weights, so that a piece in which a wheel spun counts for little."""
    noise_m = max(float(np.median(rms_m)), _LEAST_NOISE_M)
    limit_m = _OUTLIER_FACTOR * noise_m
    worth = _FREEDOM_IN_PIECE / np.bincount(pieces.piece)
    return np.sqrt(worth / (1 + (rms_m / limit_m) ** 2)) / noise_m, rms_m > limit_m


def _sigmas(jacobian: Floats, residuals: Floats, pieces: Pieces) -> Floats:
    """The larger of the formal error and the jackknife's, which leaves out each piece in turn."""
    piece_of_row = np.concatenate([pieces.piece, pieces.piece, np.full(len(Unknown), -1)])
    normal = jacobian.T @ jacobian
    variances = np.zeros(len(Unknown))
    for piece in range(len(pieces.level)):
        rows = piece_of_row == piece
        own = jacobian[rows]
        variances += np.linalg.solve(normal - own.T @ own, own.T @ residuals[rows]) ** 2
    sigmas: Floats = np.sqrt(np.maximum(variances, np.diag(np.linalg.inv(normal))))
    return sigmas
