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
_PLAIN_SIGMA, _LONE_SIGMA, _MAX_FRACTION = 0.12, 0.25, 0.25
_QUORUM = 6  # fewer could not check each other
_CORRELATED = 4.0  # its variance, over what that would be if all the others were known


class Whole(NamedTuple):
    """`combinations` times the unknowns is `values`."""

    combinations: Floats
    values: Floats

    def rows(self, chosen: Bools) -> "Whole":
        return Whole(self.combinations[chosen], self.values[chosen])

    def implies(self, other: "Whole") -> Bools:
        """For each row of the other."""
        basis = np.linalg.qr(np.column_stack(self).T)[0]
        rows = np.column_stack(other)
        implied: Bools = abs(rows - rows @ basis @ basis.T).max(axis=1) < 1e-6
        return implied


def resolve(floating: Gaussian, before: Whole | None = None) -> tuple[Whole, Bools]:
    """Also returns the unknowns that are precise, and yet not whole.

    What was believed `before` is kept under more doubt than it could be accepted with.
    """
    rounding = _Rounding(floating)
    rounding.take(_PLAIN_SIGMA)
    joint = _jointly(rounding.rest, rounding.open, before)
    if joint is None:
        rounding.take(_LONE_SIGMA)
    taken = np.isfinite(rounding.values)
    whole = Whole(np.eye(len(taken))[taken], rounding.values[taken])
    if joint:
        whole = Whole(*map(np.concatenate, zip(whole, joint, strict=True)))
    return whole, rounding.refuted


class _Rounding:
    """One at a time, the surest first, each helping the next. It serves where the rest hold."""

    def __init__(self, floating: Gaussian) -> None:
        self.rest, count = floating, len(floating.mean)
        self.values, self.open = np.full(count, np.nan), np.ones(count, bool)
        self.refuted = np.zeros(count, bool)

    def take(self, max_sigma: float) -> None:
        while self.open.any():
            mean, covariance = self.rest
            i = np.where(self.open, covariance.diagonal(), np.inf).argmin()
            if (variance := abs(covariance[i, i])) > max_sigma**2:
                return
            self.open[i], error = False, float(mean[i] - round(mean[i]))
            self.refuted[i] = error**2 > _LIMIT**2 * variance
            clear = 1 - 2 * abs(error) > -2 * variance * math.log(FAILURE_RATE)
            if clear and abs(error) < _MAX_FRACTION and not self.refuted[i]:
                self.values[i], gain = round(mean[i]), covariance[i] / variance
                self.rest = Gaussian(
                    mean - gain * error, covariance - gain[:, None] * covariance[i]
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
    accepted = doubt < FAILURE_RATE
    if before and ((doubt < _WITHDRAWAL_RATE) > accepted).any():
        accepted |= (doubt < _WITHDRAWAL_RATE) & before.implies(found)
    whole = _without_outliers(found.rows(accepted), floating)
    return whole.rows(np.full(len(whole.values), len(whole.values) >= _QUORUM))


def _without_outliers(whole: Whole, floating: Gaussian) -> Whole:
    """Baarda's test of each unknown. One that fails is eliminated, which costs a row."""
    while len(whole.values) >= _QUORUM:
        rows, values = whole
        weighted = inverse(rows @ floating.covariance @ rows.T) @ rows
        spread = np.sqrt(np.maximum((weighted * rows).sum(axis=0), 1e-12))
        score = abs((rows @ floating.mean - values) @ weighted) / spread
        if score[worst := score.argmax()] < _LIMIT:
            break
        pivot = np.where(abs(rows[:, worst]) > 1e-9, abs(rows[:, worst]), np.inf).argmin()
        shares = rows[:, worst] / rows[pivot, worst]
        whole = Whole(rows - shares[:, None] * rows[pivot], values - shares * values[pivot])
        whole = whole.rows(np.arange(len(values)) != pivot)
    return whole
