"""The step, when so many phases have slipped that those which agree may be the wrong ones."""

import numpy as np

from estimator.arrays import Floats
from estimator.gaussian import Gaussian
from estimator.integers.resolution import resolve
from estimator.models.prefit import Prefit
from estimator.tdcp.consensus import Problem
from estimator.tdcp.differences import Differences
from estimator.tdcp.kinematics import CHANGE

_QUORUM = 5
_MAX_SIGMA_M = 0.3  # of the prediction: beyond it, the window has far more to go on
_SURE_M = 0.03
_GENEROUS = 4.0  # the search expects such variances, and a step's are not
_MAX_CLOCK_SIGMA_CYC, _MAX_CLOCK_CYC, _MOSTLY_WHOLE = 0.45, 0.25, 0.4


def by_second_band(prefit: Prefit, changes: Differences, expected: Gaussian) -> Gaussian | None:
    """The motion, if that band has not slipped as well."""
    if changes.between_bands is None:
        return None
    between_m, sigma_m = changes.between_bands
    if np.count_nonzero(known := changes.paired & np.isfinite(between_m)) < _QUORUM:
        return None
    change_m = np.where(known, changes.change_m + between_m, 0.0)
    problem = Problem(
        prefit.geometry, CHANGE, change_m, np.fmax(changes.sigma_m, sigma_m), expected
    )
    fit = problem.consensus(known)
    return None if fit.contested or np.count_nonzero(fit.inliers) < _QUORUM else fit.estimate


def by_whole_cycles(prefit: Prefit, changes: Differences, expected: Gaussian) -> Gaussian | None:
    """The motion with which every change is whole half cycles, if one stands out."""
    change, used = expected.marginal(CHANGE), changes.paired
    if change.covariance[:3, :3].trace() > _MAX_SIGMA_M**2:
        return None
    half_m = prefit.wavelength_m[used] / 2
    geometry, sigma = prefit.geometry[used] / half_m[:, None], changes.sigma_m[used] / half_m
    halves = changes.change_m[used] / half_m - geometry @ change.mean
    covariance = geometry @ change.covariance @ geometry.T + np.diag(sigma**2)
    rows, values = resolve(Gaussian(halves, covariance * _GENEROUS))
    if len(values) <= _QUORUM:
        return None
    across = rows @ geometry @ expected.covariance[CHANGE]
    gain = np.linalg.solve(rows @ covariance @ rows.T, across)
    shift = (rows @ halves - values) @ gain
    motion = Gaussian(expected.mean + shift, expected.covariance - across.T @ gain)
    if motion.covariance[:2, :2].trace() > _SURE_M**2:
        return None
    return _with_clock(motion, (halves - geometry @ shift[CHANGE]) / 2, 2 * half_m[0])


def _with_clock(motion: Gaussian, left_cyc: Floats, wavelength_m: float) -> Gaussian:
    """A slip that all share looks like the clock. Most slips are whole, which may tell it."""
    turn = np.exp(2j * np.pi * left_cyc).mean()
    clock_cyc, variance_m2 = np.angle(turn) / (2 * np.pi), motion.covariance[3, 3]
    unsure = variance_m2 > (_MAX_CLOCK_SIGMA_CYC * wavelength_m) ** 2
    if unsure or abs(clock_cyc) > _MAX_CLOCK_CYC or abs(turn) < _MOSTLY_WHOLE:
        return motion
    measured = motion.mean[CHANGE] + (0.0, 0.0, 0.0, clock_cyc * wavelength_m)
    return motion.fused(Gaussian(measured, np.diag([1.0, 1.0, 1.0, _SURE_M**2 / 4])))
