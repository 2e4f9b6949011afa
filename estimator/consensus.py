"""The largest set of satellites that agree on four unknowns: a position and a clock, or rates."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from estimator.arrays import Bools, Floats
from estimator.linear import inverse

LIMIT = 4.0  # standard deviations
_FEW_OUTLIERS = 2  # up to here, dropping the worst one at a time finds them
_DRAWS = 96
_MAX_DISSENT = 0.3


@dataclass(frozen=True, slots=True)
class Gaussian:
    mean: Floats
    covariance: Floats


@dataclass(frozen=True, slots=True)
class Fit:
    mean: Floats
    covariance: Floats
    inliers: Bools
    residual: Floats  # of every measurement, used or not
    sigma: Floats  # of that residual
    dissent: float = 0.0  # the share of the candidates that were left out

    @property
    def contested(self) -> bool:
        """Among buildings, a few reflections can agree with each other by chance."""
        return self.dissent > _MAX_DISSENT


class Problem:
    """`geometry` times the unknowns is `measured`, give or take `sigma`."""

    def __init__(self, geometry: Floats, measured: Floats, sigma: Floats, prior: Gaussian) -> None:
        self._geometry = geometry
        self._innovation = measured - geometry @ prior.mean
        self._variance = sigma * sigma
        self._mean = prior.mean
        self._information = inverse(prior.covariance)

    def fit(self, used: Bools) -> Fit:
        weighted = self._geometry.T * (used / self._variance)
        covariance = inverse(self._information + weighted @ self._geometry)
        shift = covariance @ (weighted @ self._innovation)
        explained = np.einsum("ij,ij->i", self._geometry @ covariance, self._geometry)
        # A used measurement has pulled the fit toward itself, so its residual is smaller.
        variance = np.where(used, self._variance - explained, self._variance + explained)
        residual = self._innovation - self._geometry @ shift
        sigma = np.sqrt(np.maximum(variance, 1e-12))
        return Fit(self._mean + shift, covariance, used, residual, sigma)

    def consensus(self, candidates: Bools) -> Fit:
        fit, count = self._prune(candidates), int(np.count_nonzero(candidates))
        if count - np.count_nonzero(fit.inliers) > max(_FEW_OUTLIERS, count // 6):
            # Many outliers can drag the fit so far that the honest look worst.
            grown = self.fit(self._best_draw(candidates))
            grown = self._prune(candidates & (np.abs(grown.residual) <= LIMIT * grown.sigma))
            fit = min(fit, grown, key=self._cost)
        left_out = count - np.count_nonzero(fit.inliers)
        return replace(fit, dissent=float(left_out / count)) if left_out else fit

    def _prune(self, used: Bools) -> Fit:
        while True:
            fit = self.fit(used)
            score = np.abs(fit.residual) / fit.sigma * used
            if not len(score) or score.max() <= LIMIT:
                return fit
            used = used.copy()
            used[score.argmax()] = False

    def _cost(self, fit: Fit) -> float:
        shift = fit.mean - self._mean
        misfit = np.where(fit.inliers, fit.residual**2 / self._variance, LIMIT**2)
        return float(misfit.sum() + shift @ self._information @ shift)

    def _best_draw(self, candidates: Bools) -> Bools:
        """RANSAC, all draws at once: the satellites that agree with the best small set."""
        geometry, innovation = self._geometry[candidates], self._innovation[candidates]
        variance = self._variance[candidates]
        weights = _draws(len(innovation)) / variance
        outer = (geometry[:, :, None] * geometry[:, None, :]).reshape(len(geometry), -1)
        normal = (weights @ outer).reshape(-1, 4, 4) + self._information
        shifts = np.linalg.solve(normal, ((weights * innovation) @ geometry)[..., None])[..., 0]
        # A small set's own noise widens the others' residuals.
        misfit = (innovation - shifts @ geometry.T) ** 2 / (2 * variance)
        cost = np.minimum(misfit, LIMIT**2).sum(axis=1)
        cost += ((shifts @ self._information) * shifts).sum(axis=1)
        agreeing = np.zeros_like(candidates)
        agreeing[candidates] = misfit[cost.argmin()] < LIMIT**2
        return agreeing


@cache
def _draws(count: int) -> Floats:
    """Each satellite alone, to go with a good prediction, then fixed random sets of four."""
    ranks = np.random.default_rng(count).random((_DRAWS, count)).argsort(axis=1)
    return np.vstack([np.eye(count), ranks < 4])
