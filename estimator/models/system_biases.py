"""Systems whose code is far from the others', as in some phones' logs.

The window learns each system's bias up to tens of metres. Larger ones are found here, by a fit
with a clock for each system, and are taken out of the code before anything else sees it.
"""

import numpy as np

from estimator.arrays import Bools, Floats, median
from estimator.models.prefit import Prefit
from estimator.satellites import IDS_PER_SYSTEM, System

_FAR_M = 40.0
_NO_REFLECTION_M = 150.0  # two satellites are enough to show as much; less takes three
_SIGMAS, _LEAST_SIGMA_M = 7.0, 2.0
_MAX_RESIDUAL_M = 25.0
_MIN_SPARE, _MIN_SHARE = 1, 0.7


def far_biases_m(prefit: Prefit, clock_m: float | None) -> Floats | None:
    """By satellite id; None if there is none. The system nearest `clock_m`, or the first, stays."""
    system = prefit.satellite // IDS_PER_SYSTEM
    kept = prefit.has_code & (np.bincount(system, prefit.has_code)[system] > 1)
    present = np.unique(system[kept])
    member = system[:, None] == present
    centres_m = np.array([median(prefit.code_m[each & kept]) for each in member.T])
    if len(present) < 2 or np.ptp(centres_m) < _FAR_M / 2:
        return None
    design = np.column_stack([member, prefit.geometry[:, :3]])
    if (fit := _fit(design, prefit.code_m - member.dot(centres_m), kept)) is None:
        return None
    estimate_m, covariance, sigma_m, kept = fit
    clocks_m, counts = centres_m + estimate_m[: len(present)], member[kept].sum(axis=0)
    away_m = np.zeros(len(present)) if clock_m is None else abs(clocks_m - clock_m)
    stays = int(np.where(counts > 1, away_m, np.inf).argmin())
    biases_m = clocks_m - clocks_m[stays]
    dilution2 = covariance.diagonal() - 2 * covariance[stays] + covariance[stays, stays]
    least_m = np.where(np.minimum(counts, counts[stays]) > 2, _FAR_M, _NO_REFLECTION_M)
    far = (counts > 1) & (abs(biases_m) > least_m)
    # Reflections do not average out, so many satellites are taken as no better than one.
    far &= biases_m**2 > (_SIGMAS * sigma_m) ** 2 * np.maximum(dilution2[: len(present)], 1.0)
    if not far.any():
        return None
    by_system_m = np.zeros(len(System))
    by_system_m[present] = biases_m * far
    return np.repeat(by_system_m, IDS_PER_SYSTEM)


def _fit(design: Floats, code_m: Floats, kept: Bools) -> tuple[Floats, Floats, float, Bools] | None:
    """The estimate, its cofactors, one code's scatter and who agrees; the worst go one by one."""
    unknowns, kept = design.shape[1], kept.copy()
    needed = max(unknowns + _MIN_SPARE, _MIN_SHARE * np.count_nonzero(kept))
    while (count := np.count_nonzero(kept)) >= needed:
        taken = design * kept[:, None]
        covariance = np.linalg.inv(taken.T.dot(taken) + np.eye(unknowns) * 1e-9)
        estimate_m = covariance.dot(taken.T.dot(code_m))
        residual_m = (code_m - design.dot(estimate_m)) * kept
        redundancy = 1 - (taken.dot(covariance) * taken).sum(axis=1)
        score_m = abs(residual_m) / np.sqrt(np.maximum(redundancy, 1e-3))
        if score_m.max() < _MAX_RESIDUAL_M:
            sigma_m = float(residual_m.dot(residual_m) / (count - unknowns)) ** 0.5
            return estimate_m, covariance, max(sigma_m, _LEAST_SIGMA_M), kept
        kept[score_m.argmax()] = False
    return None
