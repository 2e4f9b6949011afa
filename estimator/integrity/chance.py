"""Dopplers or phases that agree by chance. If most are wrong, any four still fit some motion."""

import numpy as np

from estimator.arrays import median
from estimator.gaussian import Gaussian, solve
from estimator.models.prefit import Prefit
from estimator.models.state import State
from estimator.tdcp.consensus import MAX_DISSENT, Problem
from estimator.tdcp.cycle_slips import MIN_SATELLITES
from estimator.tdcp.kinematics import CHANGE
from estimator.tdcp.step import Step

_FEW, _PLENTY = 2, 10  # phases; plenty do not agree by chance
_LEAST_M = 0.5  # that the codes must be off by, on average
_CODE_M = 0.15  # a guess that counts as one spare satellite, for a few may fit too well
# χ². In a city's streets it reaches 40 for a step whose phases are contested, and 100 for others.
_CONTESTED_LIMIT, _LIMIT = 60.0, 150.0
_FREE, _NO_ATMOSPHERE = Gaussian(np.zeros(4), np.eye(4) * 1e6), np.zeros(4)


def refutes_phases(step: Step, before: Prefit, state: State) -> bool:
    """`state` is for the epoch `before`."""
    if not (0 < step.linked < _PLENTY and step.slipped.any()):
        return False
    changes, contested = step.changes, step.slips.fit.contested
    wild = np.count_nonzero(changes.claimed > changes.unbroken)  # far from their own codes
    if contested and wild > max(MAX_DISSENT * np.count_nonzero(changes.claimed), _FEW):
        return True
    limit = _CONTESTED_LIMIT if contested else _LIMIT
    return _code_chi2(step.motion, before, step.prefit, state) > limit


def refutes_dopplers(step: Step, before: Prefit, state: State) -> bool:
    if not step.dopplers.contested:
        return False
    if step.tracking and not step.slips.fit.contested:
        # A satellite whose phase is sound is no reflection, so its Doppler should agree too.
        sound = step.slips.clean & step.prefit.has_doppler
        if np.count_nonzero(sound > step.dopplers.inliers) > MAX_DISSENT * np.count_nonzero(sound):
            return True
    return _code_chi2(step.dopplers.estimate, before, step.prefit, state) > _LIMIT


def _code_chi2(motion: Gaussian, before: Prefit, now: Prefit, state: State) -> float:
    """How clearly the codes' changes agree with each other on another step."""
    rows = before.rows_of(now.satellite)
    used = np.flatnonzero(now.has_code & (rows >= 0))
    if len(used) <= MIN_SATELLITES:
        return 0.0
    old_m, new_m = (
        each.code_m + each.steps_m - each.explained_m(state.position_ecef_m, _NO_ATMOSPHERE)
        for each in (before, now)
    )
    geometry = now.geometry[used]
    off_m = new_m[used] - old_m[rows[used]] - geometry.dot(motion.mean[CHANGE])
    off_m -= median(off_m)
    if abs(off_m).sum() < _LEAST_M * len(used):
        return 0.0
    sigma_m = _CODE_M * np.sqrt(now.sin_elevation**-2 + 4 * now.cn0_variance)[used]
    fit = Problem(geometry, CHANGE, off_m, sigma_m, _FREE).fit(np.ones(len(used), bool))
    scatter = (np.square(fit.residual / sigma_m).sum() + 1) / (len(used) - 3)
    shift_m, covariance_m2 = fit.estimate.marginal(slice(3))
    return float(shift_m.dot(solve(covariance_m2 * scatter + motion.covariance[:3, :3], shift_m)))
