"""Where the code puts the antenna, against a track.

Each satellite's code residual is compared with its own past, which takes out its biases. What the
changes agree on is a shift of the position, and their scatter says how well that is known.
"""

import math

import numpy as np

from estimator.arrays import Floats, median
from estimator.gaussian import Gaussian, solve
from estimator.models.prefit import Prefit
from estimator.models.single_point import MIN_SATELLITES
from estimator.satellites import SATELLITE_IDS
from estimator.tdcp.consensus import LIMIT, Fit, Problem
from estimator.tdcp.kinematics import CHANGE

_INTERVAL_S, _RECENT_S, _PAST_S, _AWAY_S = 0.95, 2.0, 150.0, 120.0
_CODE_M, _YOUNG_S = 0.2, 10.0  # a past as short as that doubles the variance
_FIRST_SCATTER, _LEAST_SCATTER, _OPEN_SKY_SCATTER, _SCATTER_S = 9.0, 0.25, 15.0, 20.0
_MANY, _ALONE = 12, 6.0  # among so many, a fault of one shows; χ² without one
_FREE, _NO_ATMOSPHERE = Gaussian(np.zeros(4), np.eye(4) * 1e8), np.zeros(4)


class CodeShift:
    """Arrays are by satellite id. Shifts are in east, north and up."""

    def __init__(self, scatter: float = _FIRST_SCATTER) -> None:
        self.shift: Gaussian | None = None  # from the track; None with too few satellites
        self.scatter = scatter  # the variance, over that of a good antenna in the open
        self._past_m, self._recent_m, self._known_s, self._seen_gps_s = np.zeros((4, SATELLITE_IDS))
        self._fitted: tuple[Problem, Fit] | None = None
        self._time_gps_s, self._corrected_m = -math.inf, np.zeros(3)

    @property
    def roughness(self) -> float:
        """Among reflections, the satellites must contradict so many times more clearly."""
        return max(self.scatter / _OPEN_SKY_SCATTER, 1.0)

    def chi2(self, less_m: Floats | float = 0.0, more_m2: Floats | float = 0.0) -> float:
        """Of the shift across; or of what is left of it, or with more uncertainty."""
        if self.shift is None:
            return 0.0
        shift_m, covariance_m2 = (self.shift.mean - less_m)[:2], self.shift.covariance + more_m2
        return float(shift_m.dot(solve(covariance_m2[:2, :2], shift_m))) / self.roughness

    def is_shared(self) -> bool:
        """No one satellite's code could have made the shift, with a fault of its own."""
        if not (self.shift and self._fitted):
            return False
        problem, fit = self._fitted
        for row in rows if len(rows := fit.inliers.nonzero()[0]) < _MANY else ():
            rest = fit.inliers & (np.arange(len(fit.inliers)) != row)
            shift_m, covariance_m2 = problem.fit(rest).estimate.marginal(slice(2))
            if shift_m.dot(solve(covariance_m2, shift_m)) < _ALONE:
                return False
        return True

    def forget(self) -> None:
        self._known_s[:], self.shift = 0.0, None

    def correct(self, correction_m: Floats) -> None:
        """The track has moved, and the antenna has not."""
        self._corrected_m = self._corrected_m + correction_m
        if self.shift:
            self.shift = self.shift._replace(mean=self.shift.mean - correction_m)

    def see(self, prefit: Prefit, track_ecef_m: Floats, time_gps_s: float, holds: bool) -> bool:
        """Whether there is news. While the track may be off, it `holds` the past as it is."""
        if (span_s := min(time_gps_s - self._time_gps_s, _RECENT_S)) < _INTERVAL_S:
            return False
        if np.count_nonzero(used := prefit.has_code) < MIN_SATELLITES:
            self.shift = None
            return True
        satellite, geometry = prefit.satellite[used], prefit.geometry[used]
        known_s = self._known_s[satellite] * (time_gps_s - self._seen_gps_s[satellite] < _AWAY_S)
        code_m = prefit.code_m + prefit.steps_m - prefit.explained_m(track_ecef_m, _NO_ATMOSPHERE)
        if holds and np.count_nonzero(known_s) < MIN_SATELLITES:  # nor may a past begin now
            self.shift = None
            return True
        change_m, known = code_m[used] - self._past_m[satellite], known_s > 0
        change_m -= median(change_m[known]) if known.any() else 0.0
        recent_m = self._recent_m[satellite] - geometry[:, :3].dot(self._corrected_m)
        recent_m -= median(recent_m[known] - change_m[known]) if known.any() else 0.0  # the clock
        share = np.where(self._seen_gps_s[satellite] == self._time_gps_s, span_s / _RECENT_S, 1.0)
        recent_m += (change_m - recent_m) * share

        noise = (prefit.sin_elevation**-2 + 4 * prefit.cn0_variance)[used]
        sigma_m = _CODE_M * np.sqrt(noise * self.scatter * (1 + _YOUNG_S / (known_s + 1e-3)))
        problem = Problem(geometry, CHANGE, recent_m, sigma_m, _FREE)
        self._fitted = problem, fit = problem, problem.consensus(known)
        self.shift, explained_m = None, np.zeros(len(satellite))
        if (spare := int(np.count_nonzero(fit.inliers)) - 4) > 0:
            # One outlier is a fault of its own, and says nothing of the others.
            outliers = max(int(np.count_nonzero(known > fit.inliers)) - 1, 0)
            squares = float(np.square(fit.residual / sigma_m).dot(fit.inliers))
            squares = (squares + outliers * LIMIT**2) / spare
            mean_m, covariance_m2 = fit.estimate.marginal(slice(3))
            self.shift = Gaussian(mean_m, covariance_m2 * max(squares, 1.0))
            explained_m = geometry.dot(fit.estimate.mean) * holds
            self.scatter *= 1 + (min(squares, 9.0) - 1) * span_s / _SCATTER_S
            self.scatter = max(self.scatter, _LEAST_SCATTER)

        self._known_s[satellite] = known_s = np.minimum(known_s + span_s, _PAST_S)
        self._past_m[satellite] += (change_m - explained_m) * (span_s / known_s)
        self._recent_m[satellite] = np.where(known, recent_m, explained_m)
        self._seen_gps_s[satellite] = self._time_gps_s = time_gps_s
        self._corrected_m = np.zeros(3)
        return True
