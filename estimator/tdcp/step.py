"""One epoch's step: predicted at the last rates, helped by the Dopplers, measured by the phase."""

import math
from typing import Self

import numpy as np

from estimator.arrays import Bools, Floats, median
from estimator.gaussian import Gaussian
from estimator.methods import Method
from estimator.models import noise
from estimator.models.prefit import Prefit
from estimator.models.state import State
from estimator.satellites import SATELLITE_IDS
from estimator.tdcp import cycle_slips, variance_factor
from estimator.tdcp.consensus import Fit, Problem
from estimator.tdcp.differences import Differences
from estimator.tdcp.geometry_free import GeometryFree
from estimator.tdcp.kinematics import CHANGE, RATES, predicted_motion, with_clock_jump

_MAX_SIGMA_M = 0.15  # in a second
_APART_M_S, _APART_M = 1.2, 0.15
_WILD_M_S = 30.0  # more than a reflection adds to a Doppler
_UNKNOWN_M_S = 20.0  # so vague a prediction can't tell which few are right
_MEMORY_S, _CONTESTED_SHARE, _ROUGH = 10.0, 0.12, 2.0


class Step:
    """What the satellites alone say of the interval from the `last` step's epoch to this one."""

    def __init__(
        self, prefit: Prefit, last: Self | None, state: State, method: Method, aid: Gaussian | None
    ) -> None:
        """The odometry's own idea of the step is an `aid` when the satellites disagree."""
        self.prefit, self.time_gps_s = prefit, state.time_of(prefit) if last else state.time_gps_s
        self.span_s = span_s = self.time_gps_s - state.time_gps_s
        factor = last.variance_factor if last else variance_factor.FIRST
        motion = predicted_motion(state.rates, max(span_s, 1e-3))
        self.dopplers, self.doppler_sigma_m_s = _fit_dopplers(prefit, motion, factor)
        motion = self.dopplers.estimate

        self._bands: GeometryFree | None = None
        between = None
        if method.second_band and prefit.epoch.second_band:
            self._bands = GeometryFree(prefit, prefit.epoch.second_band)
            between = self._bands.since(last._bands, factor) if last and last._bands else None
        changes = Differences(last.prefit if last else prefit, prefit, state, factor, between)
        innovation_m = (changes.change_m - prefit.geometry.dot(motion.mean[CHANGE]))[changes.locked]
        free = not method.clock_walk or _leaves_the_dopplers(changes, innovation_m)
        jumped = with_clock_jump(motion, innovation_m, free)
        self.clock_jump_m = float(jumped.mean[3] - motion.mean[3]) if jumped else None
        motion = jumped or motion
        self.changes, self._expected = changes, motion
        if last and last._few_slipped and method.scaled_slip_test:  # twice running, it is the aid
            aid = None
        slips = cycle_slips.find(prefit, changes, motion, aid, method, not last or last.open_sky)
        self.slips = slips = slips._replace(slip_m=slips.slip_m + changes.told_m * slips.linked)
        self.motion = slips.fit.estimate  # see `kinematics`
        self.slipped = changes.paired > slips.linked  # and not repaired
        self._repaired_m: Floats = last._repaired_m.copy() if last else np.zeros(SATELLITE_IDS)
        self._repaired_m[prefit.satellite] += slips.slip_m
        self.phase_m = prefit.phase_m - self._repaired_m[prefit.satellite]
        factor = variance_factor.updated(factor, changes.locked, slips.fit, span_s)
        self.variance_factor: float = factor

        self.sigma_m = math.sqrt(sum(self.motion.covariance.diagonal().tolist()[:3]))
        self.linked = int(np.count_nonzero(slips.linked))
        spare = self.linked - cycle_slips.MIN_SATELLITES
        precise = self.sigma_m < _MAX_SIGMA_M * max(span_s, 1.0)
        self.tracking = precise and spare >= 0  # the phase fixes the step, and would show a slip
        unanimous = precise and spare >= -1 and not slips.fit.dissent
        self.decisive = unanimous or (self.tracking and not slips.fit.contested)  # over odometry
        contested = slips.fit.contested or (self.dopplers.contested and not self.tracking)
        share = last.contested_share if last else 0.0
        self.contested_share: float = share + (contested - share) * min(span_s / _MEMORY_S, 1.0)
        # Or else reflections may agree by chance.
        self.open_sky: bool = self.contested_share < _CONTESTED_SHARE and state.roughness < _ROUGH
        self._few_slipped: bool = self.open_sky and self.linked < 3 and bool(self.slipped.any())
        # Too few phases to fix the step can still contradict the odometry in part.
        self.partial = self.open_sky and self.linked >= 2 and not slips.fit.dissent

    def by_phase_alone(self) -> Fit:
        """The motion by the phases that are heard, though they were left out."""
        changes, geometry = self.changes, self.prefit.geometry
        problem = Problem(geometry, CHANGE, changes.change_m, changes.sigma_m, self._expected)
        return problem.consensus(changes.unbroken & self.prefit.has_code)

    @property
    def level_m(self) -> Floats:
        """The phase less the code: a coarse ambiguity."""
        level_m: Floats = self.phase_m - self.prefit.steps_m - self.prefit.code_m
        return level_m


def _leaves_the_dopplers(changes: Differences, innovation_m: Floats) -> bool:
    """All the phases alike: their clock has stepped, or has a drift that is not yet known."""
    least_m = max(_APART_M_S * changes.span_s, _APART_M)
    if len(innovation_m) < cycle_slips.MIN_SATELLITES or abs(innovation_m[0]) < least_m:
        return False
    by_doppler_m, has_doppler = changes.by_doppler_m()
    apart_m = (changes.change_m - by_doppler_m)[changes.locked & has_doppler]
    if len(apart_m) < cycle_slips.MIN_SATELLITES or abs(common_m := median(apart_m)) < least_m:
        return False
    return median(abs(apart_m - common_m)) < abs(common_m) / 4


def _fit_dopplers(prefit: Prefit, motion: Gaussian, factor: float) -> tuple[Fit, Floats]:
    def consensus(sigma_m_s: Floats) -> Fit:
        problem = Problem(prefit.geometry, RATES, prefit.range_rate_m_s, sigma_m_s, motion)
        return problem.consensus(prefit.has_doppler)

    fit = consensus(sigma_m_s := noise.doppler_sigma_m_s(prefit, factor))
    if fit.contested:  # reflections have Dopplers of their own
        fit = consensus(sigma_m_s := sigma_m_s * noise.CONTESTED)._replace(dissent=fit.dissent)
    unbacked = fit.contested and motion.covariance[4, 4] > _UNKNOWN_M_S**2
    if unbacked or (fit.dissent and _agree_by_chance(fit, prefit.has_doppler)):
        prefit.has_doppler = np.zeros_like(prefit.has_doppler)
        fit = consensus(sigma_m_s)
    return fit, sigma_m_s


def _agree_by_chance(fit: Fit, heard: Bools) -> bool:
    """Of Dopplers with the wrong sign or unit, any four fit some motion, and the rest are wild."""
    if np.count_nonzero(fit.inliers) >= cycle_slips.MIN_SATELLITES + 2 * fit.contested:
        return False
    left_m_s = fit.residual[heard > fit.inliers]
    return len(left_m_s) > 0 and median(abs(left_m_s)) > _WILD_M_S
