"""The whole combinations of a Gaussian's unknowns that may be believed: all, some or none."""

import math
from typing import NamedTuple

import numpy as np

from estimator.arrays import Bools, Floats
from estimator.gaussian import Gaussian, inverse
from estimator.integers.decorrelation import decorrelated
from estimator.integers.search import search

FAILURE_RATE = 0.005  # the most that a combination may be doubted when it is accepted
_WITHDRAWAL_RATE = 0.05  # and while it is kept
_LIMIT = 4.0  # standard deviations
_PLAIN_SIGMA, _LONE_SIGMA = 0.12, 0.25
_MAX_FRACTION = 0.2  # a clock's wander has long tails, so more may be the rest of a whole cycle
_QUORUM = 6  # fewer could not check each other
_CORRELATED = 4.0  # its variance, over what that would be if all the others were known
_ZERO = 1e-6


class Whole(NamedTuple):
    """`combinations` times the unknowns is `values`."""

    combinations: Floats
    values: Floats

    @staticmethod
    def nothing(unknowns: int) -> "Whole":
        return Whole(np.zeros((0, unknowns)), np.zeros(0))

    def rows(self, chosen: Bools) -> "Whole":
        return Whole(self.combinations[chosen], self.values[chosen])

    def implies(self, other: "Whole") -> Bools:
        """For each row of the other, which may lack the last unknowns."""
        implied: Bools = abs(self._beyond(other)).max(axis=1) < _ZERO
        return implied

    def shared_with(self, other: "Whole") -> "Whole":
        """All that follows from the other, and from this as well."""
        if abs(beyond := self._beyond(other)).max() < _ZERO:
            return other
        axes, sizes, _ = np.linalg.svd(beyond, full_matrices=False)
        sums = axes.T[sizes < _ZERO]
        return Whole(sums @ other.combinations, sums @ other.values)

    def _beyond(self, other: "Whole") -> Floats:
        """What is left of the other's rows, when the nearest sums of these are taken off."""
        rows = np.zeros((len(other.values), self.combinations.shape[1] + 1))
        rows[:, : other.combinations.shape[1]], rows[:, -1] = other
        basis = np.linalg.qr(np.column_stack(self).T)[0]
        beyond: Floats = rows - rows @ basis @ basis.T
        return beyond


def resolve(floating: Gaussian, ways: Floats | None = None, before: Whole | None = None) -> Whole:
    """Each row of `ways` marks a few unknowns that could be off by one, whatever the rest are.

    What was believed `before` is kept under more doubt than it could be accepted with.
    """
    rounding = Rounding(floating)
    rounding.take(_PLAIN_SIGMA)
    if (joint := _jointly(rounding.rest, rounding.open, before)) is None:
        return rounding.finished()
    if ways is not None and len(joint.values) >= _QUORUM:
        joint = _pruned(joint, rounding.rest, ways)
    parts = [rounding.whole, joint] if len(joint.values) >= _QUORUM else [rounding.whole]
    return Whole(*map(np.concatenate, zip(*parts, strict=True)))


class Rounding:
    """One at a time, the surest first, each helping the next. It serves where the rest hold."""

    def __init__(self, floating: Gaussian) -> None:
        self.rest, count = floating, len(floating.mean)
        self._values, self.open = np.full(count, np.nan), np.ones(count, bool)
        self.refuted = np.zeros(count, bool)  # precise, and yet not whole

    @property
    def whole(self) -> Whole:
        return Whole(np.eye(len(self._values)), self._values).rows(np.isfinite(self._values))

    def finished(self) -> Whole:
        self.take(_LONE_SIGMA)
        return self.whole

    def take(self, max_sigma: float) -> None:
        while self.open.any():
            mean, covariance = self.rest
            i = np.where(self.open, covariance.diagonal(), np.inf).argmin()
            if (variance := abs(covariance[i, i])) > max_sigma**2:
                return
            self.open[i], error = False, float(mean[i] - round(mean[i]))
            self.refuted[i] = error**2 > _LIMIT**2 * variance
            if _is_clear(error, variance) and not self.refuted[i]:
                self._values[i], gain = round(mean[i]), covariance[i] / variance
                self.rest = Gaussian(
                    mean - gain * error, covariance - np.outer(gain, covariance[i])
                )


def _jointly(floating: Gaussian, used: Bools, before: Whole | None) -> Whole | None:
    """None if they are too independent to gain by it."""
    if np.count_nonzero(used) < _QUORUM:
        return None
    mean, covariance = floating.mean[used], floating.covariance[np.ix_(used, used)]
    information = inverse(covariance)
    if np.count_nonzero(covariance.diagonal() * information.diagonal() > _CORRELATED) < _QUORUM:
        return None
    basis = decorrelated(covariance, information)
    values, doubt = search(mean, basis)
    found = Whole(basis.combinations[: len(values)] @ np.eye(len(used))[used], values)
    accepted, bearable = doubt < FAILURE_RATE, doubt < _WITHDRAWAL_RATE
    if before and (bearable > accepted).any():
        accepted |= bearable & before.implies(found)
    return found.rows(accepted)


def _pruned(whole: Whole, floating: Gaussian, ways: Floats) -> Whole:
    """With each way left free in which it misfits, or the next whole number fits nearly as well.

    The search lets the good unknowns vouch for the noise of all, and one may be far worse.
    """
    (rows, values), count = whole, len(floating.mean)
    by_ways = rows @ ways.T
    weighted = inverse(rows @ floating.covariance @ rows.T) @ by_ways
    variances = 1 / np.maximum((weighted * by_ways).sum(axis=0), _ZERO)
    errors = (rows @ floating.mean - values) @ weighted * variances
    doubted = ~np.array(list(map(_is_clear, errors, variances)))
    scores = errors**2 / variances
    doubted[scores.argmax()] |= scores.max() > _LIMIT**2  # an outlier makes others misfit too
    table = np.column_stack([rows, values, by_ways[:, doubted]])
    for way in range(count + 1, table.shape[1]):
        if (size := abs(table[:, way])).max(initial=0.0) > _ZERO:
            pivot = np.where(size > _ZERO, size, np.inf).argmin()
            table -= np.outer(table[:, way] / table[pivot, way], table[pivot])
    table[abs(table) < _ZERO] = 0.0
    return Whole(table[:, :count], table[:, count]).rows(abs(table).sum(axis=1) > 0)


def _is_clear(error: float, variance: float) -> bool:
    """Whether the next whole number is unlikely enough."""
    return abs(error) < min(0.5 + variance * math.log(FAILURE_RATE), _MAX_FRACTION)
