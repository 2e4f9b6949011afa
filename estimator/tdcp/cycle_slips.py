"""Cycle slips: which phases jumped between two epochs, and by how many cycles."""

from typing import NamedTuple

import numpy as np

from estimator.arrays import Bools, Floats, median
from estimator.gaussian import Gaussian
from estimator.methods import Method
from estimator.models.prefit import Prefit
from estimator.tdcp.consensus import LIMIT, MAX_DISSENT, Fit, Problem
from estimator.tdcp.differences import Differences
from estimator.tdcp.kinematics import CHANGE
from estimator.tdcp.many_slips import by_second_band, by_whole_cycles

MIN_SATELLITES = 5  # with four, a slip could not be seen
_QUORUM = 7
_MOST = 0.7  # with fewer that agree, the slips are sought all together
_GAP_S = 2.5  # between two epochs
_CLOCK_M = 0.03  # known so well, it can't hide a slip that all phases share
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
    prefit: Prefit,
    changes: Differences,
    expected: Gaussian,
    aid: Gaussian | None,
    method: Method,
    open_sky: bool,
) -> Slips:
    if method.scaled_slip_test or aid is None:  # the paper's test needs odometry and its yaw
        return scaled_test(prefit, changes, expected, aid, open_sky)
    found = paper_test(prefit, changes, expected, aid, method.blends_doppler)
    # Not in the paper, which would run away for good once its yaw was wrong.
    blames_most = np.count_nonzero(found.clean) < np.count_nonzero(changes.locked) / 2
    return scaled_test(prefit, changes, expected, None) if blames_most else found


def scaled_test(
    prefit: Prefit,
    changes: Differences,
    expected: Gaussian,
    odometry: Gaussian | None,
    open_sky: bool = True,
) -> Slips:
    """Test each phase against all the others and the prediction, by their uncertainties.

    The Dopplers are in `expected`, so a weak signal's test blends both by their variances.
    """
    alone = _problem(prefit, changes, expected)
    step = fit = _agreeing(alone, changes, changes.locked)
    if np.count_nonzero(fit.inliers) < _QUORUM and (changes.paired != changes.locked).any():
        # Receivers often flag a phase that did not slip, and a quorum can show it.
        wider = _agreeing(alone, changes, changes.paired)
        if np.count_nonzero(wider.inliers) >= _QUORUM and not wider.contested:
            step = fit = wider
    if fit.contested and changes.span_s > _GAP_S:  # any four would agree on some step
        none = np.zeros_like(changes.locked)
        return Slips(none, none, np.zeros(len(none)), alone.fit(none))
    count, paired = np.count_nonzero(fit.inliers), np.count_nonzero(changes.paired)
    if count < _MOST * paired and (found := _many_at_once(prefit, changes, expected)):
        return found
    asks = fit.contested or count < MIN_SATELLITES + 2 * open_sky
    if odometry is not None and asks:
        # Among few, a fault can hide in the step. But wheels that spin blame the satellites.
        aided = _problem(prefit, changes, expected.fused(odometry))
        second = _agreeing(aided, changes, changes.locked)
        rough = not open_sky and (count < MIN_SATELLITES - 1 or not second.contested)
        if rough or (fit.dissent and (fit.contested or count < MIN_SATELLITES)):
            fit, step = second, alone.fit(second.inliers)._replace(dissent=second.dissent)
        elif _could_be_one_phase(changes, blamed := fit.inliers > second.inliers, int(count)):
            # It may be either, so that phase is only broken off, and the window will tell.
            kept, dissent = fit.inliers > blamed, min(second.dissent, MAX_DISSENT)
            step = alone.fit(kept)._replace(dissent=dissent)
            return Slips(kept, kept, np.zeros(len(kept)), step)
    if count == paired and fit is step:
        return Slips(fit.inliers, fit.inliers, np.zeros(len(fit.inliers)), step)
    # If it is contested, the wrong satellites may have won; the window will tell.
    return Slips(*_verdicts(prefit, changes, fit, repairs=not fit.contested), step)


def _could_be_one_phase(changes: Differences, blamed: Bools, count: int) -> bool:
    """Among under four, any error may look so; then a second band can clear that phase."""
    if np.count_nonzero(blamed) != 1:
        return False
    if count >= MIN_SATELLITES - 1 or changes.between_bands is None:
        return True
    between_m, sigma_m = changes.between_bands
    return not (abs(between_m) < LIMIT * sigma_m)[blamed].any()


def _many_at_once(prefit: Prefit, changes: Differences, expected: Gaussian) -> Slips | None:
    motion = by_second_band(prefit, changes, expected) or by_whole_cycles(prefit, changes, expected)
    if motion is None:
        return None
    fit = _agreeing(_problem(prefit, changes, motion), changes, changes.locked)
    has_clock = motion.covariance[3, 3] < _CLOCK_M**2
    repairs = bool(has_clock or np.count_nonzero(fit.inliers) > MIN_SATELLITES)
    clean, linked, slip_m = _verdicts(prefit, changes, fit, repairs)
    mended = Problem(prefit.geometry, CHANGE, changes.change_m - slip_m, changes.sigma_m, expected)
    return Slips(clean, linked, slip_m, mended.consensus(linked)) if repairs else None


def _problem(prefit: Prefit, changes: Differences, prior: Gaussian) -> Problem:
    return Problem(prefit.geometry, CHANGE, changes.change_m, changes.sigma_m, prior)


def _agreeing(problem: Problem, changes: Differences, candidates: Bools) -> Fit:
    """Where a satellite's bands disagree, one has slipped, and the other satellites say which."""
    if changes.between_bands is None:
        return problem.consensus(candidates)
    between_m, sigma_m = changes.between_bands
    if not np.count_nonzero(jumped := candidates & (abs(between_m) > LIMIT * sigma_m)):
        return problem.consensus(candidates)
    fit = problem.consensus(candidates > jumped)
    if_second, if_first = abs(fit.residual) / fit.sigma, abs(fit.residual + between_m) / fit.sigma
    inliers = fit.inliers | (jumped & (if_second < LIMIT) & (if_first > if_second + 2))
    return problem.fit(inliers)._replace(dissent=float(1 - inliers.sum() / candidates.sum()))


def _verdicts(
    prefit: Prefit, changes: Differences, fit: Fit, repairs: bool
) -> tuple[Bools, Bools, Floats]:
    """The first three of `Slips`. A repair is the nearest possible slip, if that is safe."""
    # Reflections give the noise long tails, but no slip is this small.
    small = np.abs(fit.residual) < _MIN_SLIP_CYC * prefit.wavelength_m
    clean, unit_m = fit.inliers | (changes.locked & small), changes.slip_unit_m()
    slip_m = np.rint(fit.residual / unit_m) * unit_m
    limit_m = np.minimum(_MAX_REPAIR_FRACTION_CYC * unit_m, LIMIT * fit.sigma)
    sure = (fit.sigma < _MAX_REPAIR_SIGMA_CYC * unit_m) & (abs(fit.residual - slip_m) < limit_m)
    repaired = changes.paired & ~clean & sure & repairs
    return clean, clean | repaired, slip_m * repaired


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
    step = _problem(prefit, changes, expected).fit(clean)
    return Slips(clean, clean | repaired, slip_m * repaired, step)
