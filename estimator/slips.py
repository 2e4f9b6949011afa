"""Cycle slips: which phases jumped between two epochs, and by how many cycles."""

from dataclasses import dataclass, replace

import numpy as np

from estimator.arrays import Bools, Floats
from estimator.consensus import LIMIT, Fit, Gaussian, Problem
from estimator.linear import inverse, median
from estimator.sky import Sky
from estimator.states import CLOCK

MIN_SATELLITES = 5  # with four, a slip could not be seen
_QUORUM = 7
_CONFIRMING = 0.7  # so many whole-cycle errors don't come about by chance
_MIN_SLIP_CYC = 0.15
_MAX_REPAIR_SIGMA_CYC = 0.15
_MAX_REPAIR_FRACTION_CYC = 0.2
_PAPER_LIMIT_CYC = 0.25
_PAPER_DOPPLER_LIMIT_CYC = 3.0
_PAPER_STRONG_WEAKNESS = 3.2  # 35 dB-Hz


@dataclass(frozen=True, slots=True)
class PhaseChanges:
    """For each satellite of a `Sky`: how its phase changed, beyond its own motion."""

    paired: Bools  # it has a phase at both epochs; the rest means nothing otherwise
    locked: Bools  # and the receiver claims to have kept count
    change_m: Floats
    sigma_m: Floats
    slip_unit_m: Floats  # a cycle, or half of one while the receiver can't tell them apart
    doppler_m: Floats  # the same change by the mean of the two Dopplers
    has_doppler: Bools


@dataclass(frozen=True, slots=True)
class Slips:
    clean: Bools
    repaired: Bools
    slip_m: Floats  # 0 unless repaired
    step: Fit  # the change of position and clock by the satellites alone

    @property
    def linked(self) -> Bools:
        return self.clean | self.repaired


def whole_cycles(error_m: Floats, sigma_m: Floats, unit_m: Floats) -> tuple[Floats, Bools]:
    """The nearest possible slip, and whether it is safe to believe."""
    slip_m = np.rint(error_m / unit_m) * unit_m
    limit_m = np.minimum(_MAX_REPAIR_FRACTION_CYC * unit_m, LIMIT * sigma_m)
    sure = (sigma_m < _MAX_REPAIR_SIGMA_CYC * unit_m) & (np.abs(error_m - slip_m) < limit_m)
    return slip_m, sure


def scaled_test(
    sky: Sky, changes: PhaseChanges, expected: Gaussian, odometry: Gaussian | None
) -> Slips:
    """Test each phase against all the others and the prediction, by their uncertainties.

    The Dopplers are in `expected`, so a weak signal's test blends both by their variances.
    """
    alone = Problem(sky.geometry, changes.change_m, changes.sigma_m, expected)
    step = fit = alone.consensus(changes.locked)
    if np.count_nonzero(fit.inliers) < _QUORUM and (changes.paired != changes.locked).any():
        # Receivers often flag a phase that did not slip, and a quorum can show it.
        wider = alone.consensus(changes.paired)
        if np.count_nonzero(wider.inliers) >= _QUORUM:
            step = fit = wider
    count = np.count_nonzero(fit.inliers)
    if odometry is not None and (fit.contested or count < MIN_SATELLITES):
        # Only now are the wheels asked: if they spin, they blame the satellites.
        prior = _with_odometry(expected, odometry)
        helped = Problem(sky.geometry, changes.change_m, changes.sigma_m, prior)
        second = helped.consensus(changes.locked)
        # One of four may have slipped unseen. If more are blamed, it is the wheels.
        if fit.dissent or count < MIN_SATELLITES - 1 or not second.contested:
            fit, step = second, replace(alone.fit(second.inliers), dissent=second.dissent)

    if not (changes.paired & ~fit.inliers).any():
        return Slips(fit.inliers, np.zeros_like(fit.inliers), np.zeros(len(fit.inliers)), step)
    # Reflections give the noise long tails, but no slip is this small.
    small = np.abs(fit.residual) < _MIN_SLIP_CYC * sky.wavelength_m
    clean = fit.inliers | (changes.locked & small)
    slip_m, sure = whole_cycles(fit.residual, fit.sigma, changes.slip_unit_m)
    suspects = changes.paired & ~clean
    repaired = suspects & sure
    confirmed = np.count_nonzero(repaired) >= _CONFIRMING * np.count_nonzero(suspects)
    if fit.contested and not (confirmed and np.count_nonzero(fit.inliers) > MIN_SATELLITES):
        repaired[:] = False  # the wrong satellites may have won; the anchors will tell
    return Slips(clean, repaired, slip_m * repaired, step)


def paper_test(
    sky: Sky, changes: PhaseChanges, expected: Gaussian, odometry: Gaussian, blend: bool
) -> Slips:
    """The paper's test: believe the odometry, vote on the clock, allow a quarter of a cycle."""
    clock_m = changes.change_m - sky.geometry[:, :3] @ odometry.mean
    by_doppler_m = changes.change_m - changes.doppler_m
    strong = sky.weakness < _PAPER_STRONG_WEAKNESS
    doppler_agrees = np.abs(by_doppler_m) < _PAPER_DOPPLER_LIMIT_CYC * sky.wavelength_m
    candidates = changes.locked & strong & (doppler_agrees | ~changes.has_doppler)
    if not candidates.any():  # as after a clock reset
        candidates = changes.locked
    limit_m = _PAPER_LIMIT_CYC * sky.wavelength_m
    votes_m = clock_m[candidates]
    agree = np.abs(votes_m[:, None] - votes_m) < limit_m[candidates]
    common_m = median(votes_m[agree[agree.sum(axis=1).argmax()]]) if len(votes_m) else np.inf
    error_m = clock_m - common_m
    if blend:
        variance_m2 = odometry.covariance.trace() / 3
        share = variance_m2 / (variance_m2 + expected.covariance[CLOCK, CLOCK] * sky.weakness)
        share *= ~strong & changes.has_doppler
        error_m = np.where(share > 0, (1 - share) * error_m + share * by_doppler_m, error_m)

    clean = changes.locked & (np.abs(error_m) < limit_m)
    slip_m = np.rint(np.nan_to_num(error_m, posinf=0, neginf=0) / sky.wavelength_m)
    slip_m *= sky.wavelength_m
    repaired = changes.paired & ~clean & (np.abs(error_m - slip_m) < limit_m)
    step = Problem(sky.geometry, changes.change_m, changes.sigma_m, expected).fit(clean)
    return Slips(clean, repaired, slip_m * repaired, step)


def _with_odometry(expected: Gaussian, odometry: Gaussian) -> Gaussian:
    gain = expected.covariance[:, :3] @ inverse(expected.covariance[:3, :3] + odometry.covariance)
    mean = expected.mean + gain @ (odometry.mean - expected.mean[:3])
    return Gaussian(mean, expected.covariance - gain @ expected.covariance[:3])
