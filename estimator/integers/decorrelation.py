"""Whole combinations of the unknowns that are far less correlated than they are: LAMBDA's Z.

Sorting and integer Gauss transformations take turns, each on whole columns. That reaches what
the usual pairwise swaps do in a tenth of the Python steps.
"""

from typing import NamedTuple

import numpy as np

from estimator.arrays import Floats
from estimator.gaussian import cholesky

_CORE, _ROUNDS = 22, 8  # these bound the work


class Basis(NamedTuple):
    """Z Q Zᵀ = L diag(variance) Lᵀ. Whole unknowns are whole combinations, and the reverse."""

    combinations: Floats  # Z: a row for each, the surest first
    gains: Floats  # L: how each follows the earlier ones
    variance: Floats  # of each, given the earlier ones


def decorrelated(covariance: Floats, information: Floats) -> Basis:
    """Only a core of the most precise unknowns gets many rounds. The others then follow from it."""
    ranked = np.argsort(-information.diagonal(), kind="stable")
    combinations, core = np.eye(len(ranked))[ranked], min(_CORE, len(ranked))
    for _ in range(_ROUNDS):
        basis = _sorted(combinations[:core], covariance)
        combinations[:core] = basis.combinations
        if not _reduce(combinations[:core], basis.gains):
            break
    if core < len(ranked):
        root = cholesky(combinations @ covariance @ combinations.T)
        _reduce(combinations, root / root.diagonal())
    return _sorted(combinations, covariance)


def _sorted(combinations: Floats, covariance: Floats) -> Basis:
    """Cholesky's elimination, always of the smallest variance that is left."""
    rest, count = combinations @ covariance @ combinations.T, len(combinations)
    order, variance, gains = [], [], np.empty((count, count))
    left = rest.diagonal()
    for j in range(count):
        order.append(i := left.argmin())
        variance.append(rest[i, i])
        gains[j] = gain = rest[i] / rest[i, i]
        rest -= gain[:, None] * rest[i]
        rest[i, i] = np.inf
    return Basis(combinations[order], np.tril(gains.T[order]), np.array(variance))


def _reduce(combinations: Floats, gains: Floats) -> bool:
    """Takes whole multiples of earlier rows off later ones, in place; False if there were none."""
    both, changed = np.hstack([gains, combinations]), False
    for j in range(len(gains) - 2, -1, -1):
        multiples = np.rint(both[j + 1 :, j, None])
        if np.count_nonzero(multiples):
            both[j + 1 :] -= multiples * both[j]
            changed = True
    combinations[:] = both[:, len(gains) :]
    return changed
