"""How position and clock move between epochs when nothing else is known: at a wandering rate."""

import math
from dataclasses import replace

import numpy as np

from estimator import noise
from estimator.arrays import Floats
from estimator.consensus import Fit, Gaussian, Problem
from estimator.linear import inverse, median
from estimator.sky import Sky
from estimator.states import CLOCK, CODE_CLOCK, EPOCH_SIZE, PLACE, RATES, Rows

_CONTESTED = 3.0  # reflections have Dopplers of their own
_DOPPLER_HUBER = 2.0
FREE_CLOCK_M = 100.0  # about a clock that has jumped, once the jump's size is roughly known


class Kinematics:
    """One interval. The clock is a fourth axis beside east, north and up."""

    def __init__(self, sky: Sky, span_s: float, roughness: float) -> None:
        self._sky, self.span_s = sky, span_s
        self._doppler_sigma_m_s = noise.doppler_sigma_m_s(sky.weakness) * roughness
        self._axes = np.eye(4)
        self._axes[:3, :3] = sky.enu_from_ecef
        self._walk = noise.VELOCITY_WALK_M_S_SQRT_S
        self.clock_sigma_m = noise.CLOCK_WALK_M_SQRT_S * math.sqrt(span_s)
        self.code_clock_sigma_m = noise.CODE_CLOCK_WALK_M_SQRT_S * math.sqrt(span_s)
        self.clock_jump_m = 0.0
        self.code_jump_m = 0.0

    def predict(self, rates: Gaussian) -> tuple[Gaussian, Fit]:
        """The change of position and clock, and their rates at its end with the Dopplers' help."""
        span_s = self.span_s
        wander = (self._axes.T * self._walk**2) @ self._axes * span_s
        spread = rates.covariance + wander
        end = self._fit_dopplers(Gaussian(rates.mean, spread))
        if end.contested:
            self._doppler_sigma_m_s *= _CONTESTED
            end = replace(self._fit_dopplers(Gaussian(rates.mean, spread)), dissent=end.dissent)
        gain = (rates.covariance + wander / 2) @ inverse(spread) * span_s
        mean_m = rates.mean * span_s + gain @ (end.mean - rates.mean)
        covariance = (rates.covariance + wander / 3) * span_s**2
        covariance -= gain @ (spread - end.covariance) @ gain.T
        covariance[CLOCK, CLOCK] += self.clock_sigma_m**2
        return Gaussian(mean_m, covariance), end

    def allow_jump(self, change: Gaussian, surprise_m: Floats, free: bool) -> Gaussian:
        """Let go of the clock if all signals jumped together, as at a reset of whole ms."""
        common_m = median(surprise_m) if len(surprise_m) else 0.0
        if not free and common_m**2 < 25 * change.covariance.trace() + 1:
            return change
        self.clock_jump_m, self.clock_sigma_m = common_m, FREE_CLOCK_M
        mean_m, covariance = change.mean.copy(), change.covariance.copy()
        mean_m[CLOCK] += common_m
        covariance[CLOCK, CLOCK] += FREE_CLOCK_M**2
        return Gaussian(mean_m, covariance)

    def allow_code_jump(self, jump_m: float) -> None:
        """Some receivers reset the clock of the code alone, or of the phase alone."""
        self.code_jump_m, self.code_clock_sigma_m = jump_m, FREE_CLOCK_M

    def rows(self, before: Floats, after: Floats) -> Rows:
        half_s = self.span_s / 2
        change = np.zeros((9, 2 * EPOCH_SIZE))
        rows = Rows(change, np.empty(9))
        # With the mean rate in the first four rows, they are independent of the next four.
        rows.previous[:4, PLACE], rows.current[:4, PLACE] = -self._axes, self._axes
        rows.previous[:4, RATES] = rows.current[:4, RATES] = -half_s * self._axes
        rows.previous[4:8, RATES], rows.current[4:8, RATES] = -self._axes, self._axes
        rows.previous[8, CLOCK] = rows.current[8, CODE_CLOCK] = 1.0
        rows.current[8, CLOCK] = rows.previous[8, CODE_CLOCK] = -1.0

        moved = after - before[:EPOCH_SIZE]
        rows.residual[:4] = self._axes @ (moved[PLACE] - half_s * (before[RATES] + after[RATES]))
        rows.residual[CLOCK] -= self.clock_jump_m
        rows.residual[4:8] = self._axes @ moved[RATES]
        rows.residual[8] = moved[CODE_CLOCK] - moved[CLOCK] - self.code_jump_m

        sigma = np.empty(9)
        sigma[4:8] = self._walk * math.sqrt(self.span_s)
        sigma[:4] = sigma[4:8] * (self.span_s / math.sqrt(12))
        sigma[CLOCK] = math.hypot(sigma[CLOCK], self.clock_sigma_m)
        sigma[8] = self.code_clock_sigma_m
        return rows.scaled(sigma)

    def doppler_rows(self, fit: Fit, state: Floats) -> Rows:
        geometry = self._sky.geometry[fit.inliers]
        residual = geometry @ state[RATES] - self._sky.range_rate_m_s[fit.inliers]
        rows = Rows.blank(residual, EPOCH_SIZE, _DOPPLER_HUBER)
        rows.current[:, RATES] = geometry
        return rows.scaled(self._doppler_sigma_m_s[fit.inliers])

    def _fit_dopplers(self, prior: Gaussian) -> Fit:
        sky = self._sky
        problem = Problem(sky.geometry, sky.range_rate_m_s, self._doppler_sigma_m_s, prior)
        return problem.consensus(sky.has_doppler)
