"""Small Gaussians. LAPACK is called directly: SciPy's wrappers cost more than the work."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from estimator.arrays import Floats

_IDENTITY = np.eye(8, order="F")  # the size that each epoch needs most


class Gaussian(NamedTuple):
    mean: Floats
    covariance: Floats

    def marginal(self, part: slice) -> "Gaussian":
        return Gaussian(self.mean[part], self.covariance[part, part])

    def fused(self, measured: "Gaussian") -> "Gaussian":
        """With an independent measurement of the first components."""
        count = len(measured.mean)
        across = self.covariance[:count]
        gain = solve(across[:, :count] + measured.covariance, across)
        mean = self.mean + (measured.mean - self.mean[:count]).dot(gain)
        return Gaussian(mean, self.covariance - across.T.dot(gain))


def solve(matrix: Floats, right: Floats) -> Floats:
    """A⁻¹ b for a positive definite A. Raises `LinAlgError` rather than hide a lost rank."""
    result: tuple[Floats, Floats, int] = lapack.dposv(matrix.T, right, 1)
    if result[2]:
        raise np.linalg.LinAlgError("matrix is not positive definite")
    return result[1]


def inverse(matrix: Floats) -> Floats:
    size = len(matrix)
    identity = _IDENTITY if size == len(_IDENTITY) else np.eye(size, order="F")
    return solve(matrix, identity).T if size else matrix


def cholesky(matrix: Floats) -> Floats:
    """The lower root, from the lower triangle. A matrix in Fortran's order is used up."""
    result: tuple[Floats, int] = lapack.dpotrf(matrix, lower=1, overwrite_a=1)
    if result[1]:
        raise np.linalg.LinAlgError("matrix is not positive definite")
    return result[0]
