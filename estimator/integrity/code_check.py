"""The track against the code, so that bad phase never leaves it far worse than the code alone.

Each satellite's code residual is compared with its own past, which takes out its biases. If those
changes agree on a shift of the position, far beyond their own scatter, the track has run off. The
stated error then grows by the shift, and the phase is left out until the code has had its say.
"""

import math

import numpy as np

from estimator.arrays import Floats, median
from estimator.gaussian import Gaussian, solve
from estimator.models.prefit import Prefit
from estimator.models.single_point import MIN_SATELLITES
from estimator.models.state import State
from estimator.satellites import SATELLITE_IDS
from estimator.tdcp.consensus import Problem
from estimator.tdcp.kinematics import CHANGE

_INTERVAL_S, _RECENT_S, _PAST_S, _SCATTER_S = 0.95, 2.0, 150.0, 20.0
_AWAY_S = 120.0
_CODE_M, _FIRST_SCATTER, _LEAST_SCATTER, _OPEN_SKY_SCATTER = 0.2, 9.0, 0.5, 15.0
_DOUBT, _REFUTE = 22.0, 40.0  # χ²
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _FORGIVEN_S = 20.0, 320.0, 600.0
_FREE, _NONE = Gaussian(np.zeros(4), np.eye(4) * 1e8), np.zeros((3, 3))


class CodeCheck:
    """Arrays are by satellite id."""

    def __init__(self) -> None:
        self.doubt_m2 = _NONE  # in east, north and up
        self._past_m, self._recent_m, self._known_s, self._seen_gps_s = np.zeros((4, SATELLITE_IDS))
        self._time_gps_s = self._paused_gps_s = -math.inf
        self._origin_ecef_m: Floats | None = None
        self._scatter, self._pause_s = _FIRST_SCATTER, 0.0
        self.chi2 = 0.0

    def refutes_phase(self, time_gps_s: float) -> bool:
        return time_gps_s < self._paused_gps_s + self._pause_s

    @property
    def roughness(self) -> float:
        """Among reflections, the satellites must contradict so many times more clearly."""
        return max(self._scatter / _OPEN_SKY_SCATTER, 1.0)

    def see(self, prefit: Prefit, state: State, tracking: bool) -> None:
        if (span_s := state.time_gps_s - self._time_gps_s) < _INTERVAL_S:
            return
        self._time_gps_s = state.time_gps_s
        if np.count_nonzero(prefit.has_code) < MIN_SATELLITES:
            return
        shift, chi2 = self._shift(prefit, state, min(span_s, _RECENT_S))
        self.chi2 = chi2
        self.doubt_m2 = (
            shift * shift[:, None] * min(chi2 / _DOUBT - 1, 1.0) if chi2 > _DOUBT else _NONE
        )
        if chi2 > _REFUTE and tracking:
            again = state.time_gps_s - self._paused_gps_s < _FORGIVEN_S
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S) if again else _FIRST_PAUSE_S
            self._paused_gps_s = state.time_gps_s

    def _shift(self, prefit: Prefit, state: State, span_s: float) -> tuple[Floats, float]:
        """From the track to the code, and its χ² across."""
        used, satellite = prefit.has_code, prefit.satellite[prefit.has_code]
        if self._origin_ecef_m is None:
            self._origin_ecef_m = state.origin_ecef_m
        # As it is published: the code moves the origin too, and would hide half of the fault.
        track_ecef_m = state.position_ecef_m - state.origin_ecef_m + self._origin_ecef_m
        residual_m = prefit.code_m + prefit.steps_m - prefit.explained_m(track_ecef_m, np.zeros(4))
        change_m = residual_m[used] - self._past_m[satellite]
        known_s = self._known_s[satellite] * (
            state.time_gps_s - self._seen_gps_s[satellite] < _AWAY_S
        )
        change_m -= median(change_m[known_s > 0]) if known_s.any() else 0.0
        recent_m = self._recent_m[satellite]
        recent_m = (recent_m + (change_m - recent_m) * (span_s / _RECENT_S)) * (known_s > 0)
        self._recent_m[satellite], self._seen_gps_s[satellite] = recent_m, state.time_gps_s

        noise = (prefit.sin_elevation**-2 + 4 * prefit.cn0_variance)[used]
        variance_m2 = _CODE_M**2 * noise * (1 + 10 / (known_s + 1e-3))
        sigma_m = np.sqrt(variance_m2 * self._scatter)
        fit = Problem(prefit.geometry[used], CHANGE, recent_m, sigma_m, _FREE).consensus(
            known_s > 0
        )
        shift_m, chi2 = fit.estimate.mean[:3], 0.0
        if (spare := int(np.count_nonzero(fit.inliers)) - 4) > 0:
            squares = np.minimum((fit.residual / sigma_m) ** 2, 16.0).sum() / spare
            across_m2 = (
                fit.estimate.covariance[:2, :2] * max(squares, 1.0) + state.relative_m2[:2, :2]
            )
            chi2 = float(shift_m[:2].dot(solve(across_m2, shift_m[:2]))) / self.roughness
            self._scatter *= 1 + (min(squares, 9.0) - 1) * span_s / _SCATTER_S
            self._scatter = max(self._scatter, _LEAST_SCATTER)
        known_s = np.minimum(known_s + span_s, _PAST_S)
        self._past_m[satellite] += change_m * (span_s / known_s)
        self._known_s[satellite] = known_s
        return shift_m, chi2
