"""Cycle slips: which phases jumped between two epochs, and by how many cycles."""

from typing import NamedTuple

import numpy as np

from estimator.arrays import Bools, Floats, median
from estimator.gaussian import Gaussian
from estimator.methods import Method
from estimator.models.prefit import Prefit
from estimator.tdcp.consensus import LIMIT, Fit, Problem
from estimator.tdcp.differences import Differences
from estimator.tdcp.kinematics import CHANGE

MIN_SATELLITES = 5  # with four, a slip could not be seen
_QUORUM = 7
_CONFIRMING = 0.7  # so many whole-cycle errors don't come about by chance
_MIN_SLIP_CYC = 0.15
_MAX_REPAIR_SIGMA_CYC = 0.15
_MAX_REPAIR_FRACTION_CYC = 0.2
_PAPER_LIMIT_CYC = 0.25
_PAPER_DOPPLER_LIMIT_CYC = 3.0
_PAPER_STRONG_CN0_VARIANCE = 3.2  # 35 dB-Hz


class Slips(NamedTuple):
    clean: Bools
    linked: Bools  # clean or repaired
    slip_m: Floats  # 0 unless repaired
    fit: Fit  # the motion by the satellites alone


def find(
    prefit: Prefit, changes: Differences, expected: Gaussian, aid: Gaussian | None, method: Method
) -> Slips:
    if method.scaled_slip_test or aid is None:  # the paper's test needs odometry and its yaw
        return scaled_test(prefit, changes, expected, aid)
    found = paper_test(prefit, changes, expected, aid, method.blends_doppler)
    # Not in the paper, which would run away for good once its yaw was wrong.
    blames_most = np.count_nonzero(found.clean) < np.count_nonzero(changes.locked) / 2
    return scaled_test(prefit, changes, expected, None) if blames_most else found


def whole_cycles(error_m: Floats, sigma_m: Floats, unit_m: Floats) -> tuple[Floats, Bools]:
    """The nearest possible slip, and whether it is safe to believe."""
    slip_m = np.rint(error_m / unit_m) * unit_m
    limit_m = np.minimum(_MAX_REPAIR_FRACTION_CYC * unit_m, LIMIT * sigma_m)
    sure = (sigma_m < _MAX_REPAIR_SIGMA_CYC * unit_m) & (np.abs(error_m - slip_m) < limit_m)
    return slip_m, sure


def scaled_test(
    prefit: Prefit, changes: Differences, expected: Gaussian, odometry: Gaussian | None
) -> Slips:
    """Test each phase against all the others and the prediction, by their uncertainties.

    The Dopplers are in `expected`, so a weak signal's test blends both by their variances.
    """
    alone = Problem(prefit.geometry, CHANGE, changes.change_m, changes.sigma_m, expected)
    step = fit = alone.consensus(changes.locked)
    if np.count_nonzero(fit.inliers) < _QUORUM and (changes.paired != changes.locked).any():
        # Receivers often flag a phase that did not slip, and a quorum can show it.
        wider = alone.consensus(changes.paired)
        if np.count_nonzero(wider.inliers) >= _QUORUM:
            step = fit = wider
    count = np.count_nonzero(fit.inliers)
    if odometry is not None and (fit.contested or count < MIN_SATELLITES):
        # Only now are the wheels asked: if they spin, they blame the satellites.
        prior = expected.fused(odometry)
        helped = Problem(prefit.geometry, CHANGE, changes.change_m, changes.sigma_m, prior)
        second = helped.consensus(changes.locked)
        # One of four may have slipped unseen. If more are blamed, it is the wheels.
        if fit.dissent or count < MIN_SATELLITES - 1 or not second.contested:
            fit, step = second, alone.fit(second.inliers)._replace(dissent=second.dissent)

    if np.count_nonzero(fit.inliers) == np.count_nonzero(changes.paired):
        return Slips(fit.inliers, fit.inliers, np.zeros(len(fit.inliers)), step)
    # Reflections give the noise long tails, but no slip is this small.
    small = np.abs(fit.residual) < _MIN_SLIP_CYC * prefit.wavelength_m
    clean = fit.inliers | (changes.locked & small)
    slip_m, sure = whole_cycles(fit.residual, fit.sigma, changes.slip_unit_m())
    suspects = changes.paired & ~clean
    repaired = suspects & sure
    confirmed = np.count_nonzero(repaired) >= _CONFIRMING * np.count_nonzero(suspects)
    if fit.contested and not (confirmed and np.count_nonzero(fit.inliers) > MIN_SATELLITES):
        repaired[:] = False  # the wrong satellites may have won; the anchors will tell
    return Slips(clean, clean | repaired, slip_m * repaired, step)


def paper_test(
    prefit: Prefit, changes: Differences, expected: Gaussian, odometry: Gaussian, blend: bool
) -> Slips:
    """The paper's test: believe the odometry, vote on the clock, allow a quarter of a cycle."""
    clock_m = changes.change_m - prefit.geometry[:, :3] @ odometry.mean
    doppler_m, has_doppler = changes.by_doppler_m()
    by_doppler_m = changes.change_m - doppler_m
    strong = prefit.cn0_variance < _PAPER_STRONG_CN0_VARIANCE
    doppler_agrees = np.abs(by_doppler_m) < _PAPER_DOPPLER_LIMIT_CYC * prefit.wavelength_m
    candidates = changes.locked & strong & (doppler_agrees | ~has_doppler)
    if not candidates.any():  # as after a clock reset
        candidates = changes.locked
    limit_m = _PAPER_LIMIT_CYC * prefit.wavelength_m
    votes_m = clock_m[candidates]
    agree = np.abs(votes_m[:, None] - votes_m) < limit_m[candidates]
    common_m = median(votes_m[agree[agree.sum(axis=1).argmax()]]) if len(votes_m) else np.inf
    error_m = clock_m - common_m
    if blend:
        variance_m2 = odometry.covariance.trace() / 3
        share = variance_m2 / (variance_m2 + expected.covariance[3, 3] * prefit.cn0_variance)
        share *= ~strong & has_doppler
        error_m = np.where(share > 0, (1 - share) * error_m + share * by_doppler_m, error_m)

    clean = changes.locked & (np.abs(error_m) < limit_m)
    slip_m = np.rint(np.nan_to_num(error_m, posinf=0, neginf=0) / prefit.wavelength_m)
    slip_m *= prefit.wavelength_m
    repaired = changes.paired & ~clean & (np.abs(error_m - slip_m) < limit_m)
    step = Problem(prefit.geometry, CHANGE, changes.change_m, changes.sigma_m, expected).fit(clean)
    return Slips(clean, clean | repaired, slip_m * repaired, step)
