"""Small symmetric systems. LAPACK is called directly: the wrappers cost more than the work."""

from functools import cache

import numpy as np
from scipy.linalg import lapack

from estimator.arrays import Floats


def cholesky(matrix: Floats) -> Floats:
    """The lower factor. Raises `LinAlgError` rather than hide a lost rank."""
    result: tuple[Floats, int] = lapack.dpotrf(matrix.T, lower=1)
    factor, failed = result
    if failed:
        raise np.linalg.LinAlgError("matrix is not positive definite")
    return factor


def solve(factor: Floats, right: Floats) -> Floats:
    """A⁻¹ b, for the matrix A whose factor is given."""
    solution: Floats = lapack.dpotrs(factor, right, lower=1)[0]
    return solution


def whiten(factor: Floats, right: Floats) -> Floats:
    """L⁻¹ b."""
    whitened: Floats = lapack.dtrtrs(factor, right, lower=1)[0]
    return whitened


@cache
def identity(size: int) -> Floats:
    """Shared, so read-only."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def inverse(matrix: Floats) -> Floats:
    return solve(cholesky(matrix), identity(len(matrix)))


def median(values: Floats) -> float:
    """The upper median, so always one of the values; ten times as fast as NumPy's."""
    return float(sorted(values.tolist())[len(values) // 2])
