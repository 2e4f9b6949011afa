"""Ranges that run off too slowly to slip: each satellite against the rest, over four spans.

The steps' residuals are summed with a leak, and the sums fitted as one step is. What all of them
leave is the ionosphere's doing. One that stands out is doubted by the size of its fault, and so is
any other that could be to blame. If it stands out far and alone, it is left out until it agrees.
"""

import math

import numpy as np

from estimator.arrays import Bools, Floats, Ints
from estimator.gaussian import Gaussian
from estimator.models import noise
from estimator.models.prefit import Prefit
from estimator.satellites import SATELLITE_IDS
from estimator.tdcp.consensus import Fit, Problem
from estimator.tdcp.cycle_slips import MIN_SATELLITES
from estimator.tdcp.kinematics import CHANGE
from estimator.tdcp.step import Step

_SPANS_S = np.array([4.0, 16.0, 64.0, 256.0])[:, None]
_INTERVAL_S = 1.95
_MULTIPATH_M, _CLIP = 0.008, 3.0
_DRIFT_M_S, _IONOSPHERE_M_S, _TURN_RAD_S = 2e-4, 2e-4, 1e-4  # the last of a line of sight
_DOUBT, _EXCLUDE, _AGREE = 3.5, 7.0, 2.5  # standard deviations
_RIVAL = 8.0  # χ²: a satellite that explains the residuals nearly as well
_MOST_FAULTS, _OTHERS_SHARE = 3, 0.1
_WAVE_S = 200.0  # for so long, the ionosphere keeps its rate
_PROBATION_S, _EXCLUDED_M_SQRT_S = 30.0, 1.0
_FREE = Gaussian(np.zeros(4), np.eye(4) * 1e4)


class Ramps:
    """Arrays are by satellite id, and some have a row for each span."""

    def __init__(self) -> None:
        self.excluded = np.zeros(SATELLITE_IDS, bool)
        self.ionosphere_walk_m_sqrt_s = 0.0  # of the vertical delay, beyond the usual
        self.news = False  # the window should be solved for it
        self.unexplained = False  # there is a fault, and several satellites could have it
        self._walk_m2_s, self._agreed_s = np.zeros((2, SATELLITE_IDS))
        # Since the last test: the residuals, the time that they cover, and the breaks in it.
        self._new, self._span_s = np.zeros((3, SATELLITE_IDS)), 0.0
        self._sums = np.zeros((3, len(_SPANS_S), SATELLITE_IDS))
        self._counted = np.zeros(SATELLITE_IDS, bool)

    def walk_m_sqrt_s(self, satellite: Ints) -> Floats:
        """Of the range error, that would explain what was seen."""
        doubted = np.sqrt(self._walk_m2_s[satellite])
        return np.where(self.excluded[satellite], _EXCLUDED_M_SQRT_S, doubted)

    def see(self, step: Step, position_m2: Floats) -> None:
        slips, satellite, self.news = step.slips, step.prefit.satellite, False
        counted = (slips.linked | step.unbroken) & (sound := step.tracking and step.decisive)
        limit_m = _CLIP * slips.fit.sigma
        whole = slips.linked | (counted & (abs(slips.fit.residual) < limit_m))
        residual_m = np.where(slips.clean, slips.fit.residual, 0.0)
        if np.count_nonzero(odd := counted > slips.clean):  # a slip must not look like a ramp
            residual_m[odd] = (slips.fit.residual - slips.slip_m).clip(-limit_m, limit_m)[odd]
        broken = (counted > self._counted[satellite]) | (counted > whole)
        self._new[:, satellite] += residual_m * counted, step.span_s * counted, broken
        self._counted[:], self._counted[satellite] = False, counted
        self._span_s += step.span_s
        if self._span_s >= _INTERVAL_S and sound:
            self._sums *= np.exp(-self._span_s / _SPANS_S)
            self._sums += self._new[:, None]
            self._test(step, counted, position_m2)
            self._new[:], self._span_s = 0.0, 0.0

    def _test(self, step: Step, counted: Bools, position_m2: Floats) -> None:
        prefit, satellite = step.prefit, step.prefit.satellite
        sums_m, spans_s, breaks = self._sums[:, :, satellite]
        variances_m2 = _usual_m2(step, spans_s, breaks, position_m2.trace())
        excluded = self.excluded[satellite]
        walk_m2_s, score = np.zeros((2, len(satellite)))
        culprits, rates, self.unexplained = np.zeros(len(satellite), bool), [0.0], False
        for row in zip(sums_m, spans_s, variances_m2, strict=True):
            span = _Span(prefit, *row, step.slips.linked)
            walk_m2_s = np.maximum(walk_m2_s, span.walk_m2_s)
            score = np.maximum(score, span.score)
            culprits |= span.culprits & counted
            self.unexplained |= span.unexplained
            rates.append(span.ionosphere_m_s)
        self.ionosphere_walk_m_sqrt_s = max(rates) * math.sqrt(_WAVE_S)
        before_m2_s = np.maximum(self._walk_m2_s[satellite], noise.RANGE_WALK_M2_S[satellite])
        self.news = bool(((culprits > excluded) | (walk_m2_s > 9 * before_m2_s)).any())
        self._walk_m2_s[satellite[counted]] = walk_m2_s[counted]
        agreed_s = (self._agreed_s[satellite] + self._span_s * counted) * (score < _AGREE)
        self._agreed_s[satellite] = agreed_s
        self.excluded[satellite] = culprits | (excluded & (agreed_s < _PROBATION_S))


def _usual_m2(step: Step, spans_s: Floats, breaks: Floats, position_m2: float) -> Floats:
    prefit = step.prefit
    slant = prefit.sin_elevation**-2
    ends_m2 = _MULTIPATH_M**2 * (slant + prefit.cn0_variance) * max(step.variance_factor / 6, 1.0)
    walk_m2_s = noise.RANGE_WALK_M2_S[prefit.satellite] * prefit.staleness**2
    rate_m2_s2 = (_DRIFT_M_S * prefit.staleness) ** 2 + _IONOSPHERE_M_S**2 * slant
    rate_m2_s2 += _TURN_RAD_S**2 * position_m2 + walk_m2_s / 400
    usual_m2: Floats = ends_m2 * (1 + breaks) + walk_m2_s * spans_s / 2 + rate_m2_s2 * spans_s**2
    return usual_m2


class _Span:
    """The verdicts from one span's sums."""

    def __init__(
        self, prefit: Prefit, sum_m: Floats, span_s: Floats, variance_m2: Floats, used: Bools
    ) -> None:
        self.walk_m2_s, self.culprits = np.zeros(len(used)), np.zeros(len(used), bool)
        self.ionosphere_m_s, self.unexplained = 0.0, False
        problem = Problem(prefit.geometry, CHANGE, sum_m, np.sqrt(variance_m2), _FREE)
        fit = _without_faults(problem, used)
        slant_s2 = (span_s / prefit.sin_elevation) ** 2
        if excess := _excess(fit, variance_m2, slant_s2):
            self.ionosphere_m_s, variance_m2 = math.sqrt(excess), variance_m2 + excess * slant_s2
            problem = Problem(prefit.geometry, CHANGE, sum_m, np.sqrt(variance_m2), _FREE)
            fit = _without_faults(problem, used)
        self.score = abs(fit.residual) / fit.sigma
        if (self.score * used).max() < _DOUBT:
            self.culprits = self.score > _EXCLUDE  # one that seems to slip in every step
            return
        for faulty in (used > fit.inliers).nonzero()[0].tolist() or [(self.score * used).argmax()]:
            among = fit.inliers.copy()
            among[faulty] = True
            self._blame(problem.fit(among), faulty, variance_m2, span_s)

    def _blame(self, fit: Fit, faulty: int, variance_m2: Floats, span_s: Floats) -> None:
        chi2 = (fit.residual / fit.sigma) ** 2
        if chi2[faulty] < _DOUBT**2:
            return
        suspects = fit.inliers & (chi2 > chi2[faulty] - _RIVAL)
        fault_m2 = (fit.residual * variance_m2 / fit.sigma**2) ** 2 * (1 - _DOUBT**2 / chi2[faulty])
        walk_m2_s = np.minimum(fault_m2 / np.maximum(span_s, 1.0), _EXCLUDED_M_SQRT_S**2)
        few = np.count_nonzero(fit.inliers) <= MIN_SATELLITES + 1  # so two others could do it too
        share = np.where(suspects, 1.0, fit.inliers * few * _OTHERS_SHARE)
        self.walk_m2_s = np.maximum(self.walk_m2_s, walk_m2_s * share)
        if chi2[faulty] > _EXCLUDE**2:
            self.culprits[faulty] = alone = np.count_nonzero(suspects) == 1 and not few
            self.unexplained |= not alone


def _without_faults(problem: Problem, used: Bools) -> Fit:
    """The worst go one at a time, while enough are left to show another."""
    fit = problem.fit(used)
    for _ in range(min(_MOST_FAULTS, int(np.count_nonzero(used)) - MIN_SATELLITES)):
        score = abs(fit.residual) / fit.sigma * fit.inliers
        if score.max() < _DOUBT:
            break
        fit = problem.fit(fit.inliers & (score < score.max()))
    return fit


def _excess(fit: Fit, variance_m2: Floats, by_excess: Floats) -> float:
    """The variance that all share beyond their usual, so many times each; 0 unless it is clear."""
    spare = int(np.count_nonzero(fit.inliers)) - 4
    weights = fit.inliers / variance_m2
    if spare < 2 or (chi2 := float(weights.dot(fit.residual**2))) < spare:
        return 0.0
    return (chi2 - spare) / max(float((weights**2 * fit.sigma**2).dot(by_excess)), 1e-9)
