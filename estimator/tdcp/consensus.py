"""The largest set of satellites that agree on a motion: on its change, or on its rates."""

from functools import cache
from typing import NamedTuple

import numpy as np

from estimator.arrays import Bools, Floats
from estimator.gaussian import Gaussian, inverse

LIMIT = 4.0  # standard deviations
_FEW_OUTLIERS = 2  # up to here, dropping the worst one at a time finds them
_DRAWS = 96
MAX_DISSENT = 0.3
_SUM = np.ones(8)


class Fit(NamedTuple):
    estimate: Gaussian
    inliers: Bools
    residual: Floats  # of every measurement, used or not
    sigma: Floats  # of that residual
    dissent: float = 0.0  # the share of the candidates that were left out

    @property
    def contested(self) -> bool:
        """Among buildings, a few reflections can agree with each other by chance."""
        return self.dissent > MAX_DISSENT


class Problem:
    """`geometry` times this `part` of the unknowns is `measured`, give or take `sigma`."""

    def __init__(
        self, geometry: Floats, part: slice, measured: Floats, sigma: Floats, prior: Gaussian
    ) -> None:
        self._design = np.zeros((len(prior.mean), len(sigma)))  # transposed, and whitened
        self._design[part], self._sigma = geometry.T / sigma, sigma
        self._innovation = (measured - geometry.dot(prior.mean[part])) / sigma
        self._mean, self._information = prior.mean, inverse(prior.covariance)

    def fit(self, used: Bools) -> Fit:
        design, taken = self._design, self._design * used
        covariance = inverse(self._information + taken.dot(design.T))
        shift = covariance.dot(taken.dot(self._innovation))
        leverage = _SUM[: len(shift)].dot(covariance.dot(design) * design)
        # A used measurement has pulled the fit toward itself, so its residual is smaller.
        np.negative(leverage, leverage, where=used)
        sigma = np.sqrt(np.maximum(leverage + 1.0, 1e-9)) * self._sigma
        residual = (self._innovation - shift.dot(design)) * self._sigma
        return Fit(Gaussian(self._mean + shift, covariance), used, residual, sigma)

    def consensus(self, candidates: Bools) -> Fit:
        fit = self._prune(candidates)
        if fit.inliers is candidates:
            return fit
        count = int(np.count_nonzero(candidates))
        if count - np.count_nonzero(fit.inliers) > max(_FEW_OUTLIERS, count // 6):
            # Many outliers can drag the fit so far that the honest look worst.
            grown = self.fit(self._best_draw(candidates))
            grown = self._prune(candidates & (np.abs(grown.residual) <= LIMIT * grown.sigma))
            fit = min(fit, grown, key=self._cost)
        return Fit(*fit[:4], float(1 - np.count_nonzero(fit.inliers) / count))

    def _prune(self, used: Bools) -> Fit:
        for _ in range(len(used) + 1):
            fit = self.fit(used)
            score = np.abs(fit.residual) / fit.sigma * used
            if not len(score) or score[worst := score.argmax()] <= LIMIT:
                return fit
            used = used.copy()
            used[worst] = False
        raise FloatingPointError("a residual is not a number")

    def _cost(self, fit: Fit) -> float:
        shift = fit.estimate.mean - self._mean
        misfit = np.where(fit.inliers, (fit.residual / self._sigma) ** 2, LIMIT**2)
        return float(misfit.sum() + shift @ self._information @ shift)

    def _best_draw(self, candidates: Bools) -> Bools:
        """RANSAC, all draws at once: the satellites that agree with the best small set."""
        design, innovation = self._design.T[candidates], self._innovation[candidates]
        draws, size = _draws(len(innovation)), len(self._mean)
        outer = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
        normal = (draws @ outer).reshape(-1, size, size) + self._information
        shifts = np.linalg.solve(normal, ((draws * innovation) @ design)[..., None])[..., 0]
        misfit = (innovation - shifts @ design.T) ** 2 / 2  # a small set's own noise widens it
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
