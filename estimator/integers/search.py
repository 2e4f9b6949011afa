"""The likeliest whole values of decorrelated combinations, and the chance that each is wrong.

The search takes one combination at a time and keeps the best candidates so far, so its work is
bounded. A candidate that it drops still counts against the winner, with all its probability.

The covariance may be off by a common factor, so the density is Student's t: where the best
candidate fits worse than the covariance says, its rivals count for more.
"""

import math
from typing import NamedTuple

import numpy as np

from estimator.arrays import Floats
from estimator.integers.decorrelation import Basis

_WIDTH = 128
_NEGLIGIBLE = 1e-9  # of the best candidate's probability
_MAX_SIGMA = 0.6  # a combination that is less sure tells nothing of the others
# The prior of that factor: real outages fit in half the window's sigmas, give or take.
_FREEDOM, _USUAL_FACTOR = 6.0, 0.25
_BROKEN = 0.1  # the odds that the Gaussian is wrong, so that all fractions are as likely
_NEIGHBOURS = np.array([[0.0], [-1.0], [1.0]])


class Found(NamedTuple):
    """For the first combinations of the basis, as far as they were searched."""

    values: Floats
    doubt: Floats  # the probability that the value is wrong


def search(mean: Floats, basis: Basis) -> Found:
    count = int(np.append(basis.variance > _MAX_SIGMA**2, True).argmax())
    # A row for each candidate: its whole values so far, and then the means that follow from them.
    table: Floats = (basis.combinations[:count] @ mean)[None]
    misfit: Floats = np.zeros(1)
    weights: Floats = np.ones(1)
    dropped, log_best, log_volume = [], 0.0, 0.0
    for j, variance in enumerate(basis.variance[:count].tolist()):
        error = np.rint(table[:, j]) - table[:, j] + _NEIGHBOURS
        misfit = (misfit + error**2 / variance).ravel()
        ranked, log_volume = misfit.argsort(), log_volume + math.log(variance) / 2
        misfit, parents = misfit[ranked], ranked % len(table)
        weights, log_best = _densities(misfit, j + 1, log_volume)
        kept = min(int(np.count_nonzero(weights > _NEGLIGIBLE)), _WIDTH)
        dropped.append(
            (table[:, :j], np.bincount(parents[kept:], weights[kept:], len(table)), log_best)
        )
        table = table[parents[:kept]] + error.ravel()[ranked[:kept, None]] * basis.gains[:count, j]
        misfit, weights = misfit[:kept], weights[:kept]

    values, groups = np.rint(table[0]), [*dropped, (table, weights, log_best)]
    top = max(0.0, *(log_scale for *_, log_scale in groups))
    total, agreeing = _BROKEN * math.exp(-top), np.zeros(count)
    for known, each, log_scale in groups:
        if (share := each.sum() * (scale := math.exp(log_scale - top))) > _NEGLIGIBLE**2:
            level, total = known.shape[1], total + share
            agreeing[:level] += scale * each @ (abs(known - values[:level]) < 0.5)
    return Found(values, 1 - agreeing / total)


def _densities(misfit: Floats, count: int, log_volume: float) -> tuple[Floats, float]:
    """Against that of the first, and the logarithm of that."""
    spread, power = _FREEDOM * _USUAL_FACTOR, (_FREEDOM + count) / 2
    scale = math.lgamma(power) - math.lgamma(_FREEDOM / 2) - count / 2 * math.log(math.pi * spread)
    log_first = scale - log_volume - power * math.log1p(misfit[0] / spread)
    return ((spread + misfit[0]) / (spread + misfit)) ** power, log_first
