"""What the satellites' range errors over one span say of each other.

They are fitted as one step is. What all of them leave is the ionosphere's doing. One that stands
out is doubted by the size of its fault, and so is any other that could be to blame.
"""

import math

import numpy as np

from estimator.arrays import Bools, Floats
from estimator.gaussian import Gaussian, inverse
from estimator.models.prefit import Prefit
from estimator.tdcp.consensus import Fit, Problem
from estimator.tdcp.cycle_slips import MIN_SATELLITES
from estimator.tdcp.kinematics import CHANGE

_HINT, _DOUBT, _EXCLUDE = 2.3, 3.5, 7.0  # standard deviations
_RIVAL = 8.0  # χ²: a satellite that explains the residuals nearly as well
_MOST_FAULTS, _OTHERS_SHARE = 3, 0.2
_OUTLASTS = 2.5  # times the span in which it was seen: a ramp grows faster than a walk
_TAILS = 2.0  # a wave strikes some satellites far harder than the rest
_LEAK_SHARE, _MIN_REDUNDANCY = 0.25, 0.03
_BLIND_SLOPE = 10.0  # the position's error across, for what one range's error leaves in residuals
_FREE = Gaussian(np.zeros(4), np.eye(4) * 1e4)


class Verdict:
    """Arrays have a row for each satellite of the prefit."""

    def __init__(
        self,
        prefit: Prefit,
        used: Bools,
        walk_m2_s: Floats,
        error_m: Floats,
        span_s: Floats,
        variance_m2: Floats,
    ) -> None:
        """The track has `used` these, and weighted them by these walks."""
        self.walk_m2_s, self.culprits = np.zeros(len(used)), np.zeros(len(used), bool)
        self.ionosphere_m_s = self.leak_m2 = 0.0
        self.unexplained, self._geometry, self._variance_m2 = False, prefit.geometry, variance_m2
        problem = Problem(prefit.geometry, CHANGE, error_m, np.sqrt(variance_m2), _FREE)
        self._all = problem.fit(used)
        if (_scores(self._all) * used).max() > _HINT:
            self.leak_m2 = self._leak_m2(variance_m2 + walk_m2_s * span_s)
        fit, slant_s2 = _without_faults(problem, self._all), (span_s / prefit.sin_elevation) ** 2
        if excess := _excess(fit, variance_m2, slant_s2):
            self.ionosphere_m_s = math.sqrt(excess)
            variance_m2 = variance_m2 + _TAILS * excess * slant_s2
            problem = Problem(prefit.geometry, CHANGE, error_m, np.sqrt(variance_m2), _FREE)
            fit = _without_faults(problem, problem.fit(used))
        self.score = _scores(fit)
        if (of_used := self.score * used).max() < _DOUBT:
            return
        for faulty in (used > fit.inliers).nonzero()[0].tolist() or [int(of_used.argmax())]:
            among = fit.inliers.copy()
            among[faulty] = True
            self._blame(problem.fit(among), faulty, variance_m2, span_s)

    @property
    def blind(self) -> bool:
        """One of the satellites could move the position far, and the others not show it."""
        fit = self._all
        gains2 = _gains2(self._geometry, fit.inliers / self._variance_m2, fit.estimate.covariance)
        return bool((gains2 * self._variance_m2 > _BLIND_SLOPE**2 * fit.sigma**2).any())

    def _leak_m2(self, variance_m2: Floats) -> float:
        """Solution separation: how far any one that stands out a little has moved the track."""
        fit, weights = self._all, self._all.inliers / variance_m2
        covariance = inverse(
            self._geometry.T * weights @ self._geometry + inverse(_FREE.covariance)
        )
        fault_m = fit.residual / np.maximum(fit.sigma**2 / self._variance_m2, _MIN_REDUNDANCY)
        share: Floats = np.clip((_scores(fit) - _HINT) / (_DOUBT - _HINT), 0.0, 1.0) * _LEAK_SHARE
        return float((share * fault_m**2 * _gains2(self._geometry, weights, covariance)).max())

    def _blame(self, fit: Fit, faulty: int, variance_m2: Floats, span_s: Floats) -> None:
        if (chi2 := _scores(fit) ** 2)[faulty] < _DOUBT**2:
            return
        suspects = fit.inliers & (chi2 > chi2[faulty] - _RIVAL)
        few = np.count_nonzero(fit.inliers) <= MIN_SATELLITES + 1  # so two others could do it too
        share = np.where(suspects, 1.0, fit.inliers * few * _OTHERS_SHARE)
        fault_m2 = (fit.residual * variance_m2 / fit.sigma**2) ** 2 * (1 - _DOUBT**2 / chi2[faulty])
        walk_m2_s = share * fault_m2 * _OUTLASTS / np.maximum(span_s, 1.0)
        self.walk_m2_s = np.maximum(self.walk_m2_s, walk_m2_s)
        if chi2[faulty] > _EXCLUDE**2:
            self.culprits[faulty] = alone = np.count_nonzero(suspects) == 1 and not few
            self.unexplained |= not alone


def _scores(fit: Fit) -> Floats:
    scores: Floats = abs(fit.residual) / fit.sigma
    return scores


def _gains2(geometry: Floats, weights: Floats, covariance: Floats) -> Floats:
    """How far a metre on each range moves the position across, squared."""
    gains2: Floats = np.square(geometry.dot(covariance[:, :2])).sum(axis=1) * weights**2
    return gains2


def _without_faults(problem: Problem, fit: Fit) -> Fit:
    """The worst go one at a time, while enough are left to show another."""
    for _ in range(min(_MOST_FAULTS, int(np.count_nonzero(fit.inliers)) - MIN_SATELLITES)):
        if (score := _scores(fit) * fit.inliers).max() < _DOUBT:
            break
        fit = problem.fit(fit.inliers & (score < score.max()))
    return fit


def _excess(fit: Fit, variance_m2: Floats, by_excess: Floats) -> float:
    """The variance that all share beyond their usual, so many times each."""
    spare, weights = int(np.count_nonzero(fit.inliers)) - 4, fit.inliers / variance_m2
    if spare < 2 or (chi2 := float(weights.dot(fit.residual**2))) < spare:
        return 0.0
    return (chi2 - spare) / max(float((weights**2 * fit.sigma**2).dot(by_excess)), 1e-9)
