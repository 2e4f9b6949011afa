"""Single-point positioning: from one epoch's code alone, with no idea of where the receiver is."""

import numpy as np

from estimator.arrays import Bools, Floats
from estimator.frames import geodetic_from_ecef
from estimator.models.broadcast import Signals
from estimator.models.prefit import lines_of_sight
from estimator.satellites import IDS_PER_SYSTEM

MIN_SATELLITES = 5  # any four agree, whatever their errors
_MAX_RESIDUAL_M = 150.0  # covers the atmosphere, the systems' biases and most reflections
_MAX_MEDIAN_M = 30.0
_HEIGHTS_M = (-1_500.0, 12_000.0)
_MAX_DILUTION = 30.0


def single_point(signals: Signals, clock_each: bool = False) -> Floats | None:
    """The ECEF position, good to some tens of metres; None if the satellites don't agree.

    With `clock_each`, each system has a clock of its own.
    """
    range_m = signals.code_m + signals.orbits[:, 3]
    clock = signals.epoch.satellite[signals.rows] // IDS_PER_SYSTEM * clock_each
    kept, needed = np.arange(len(range_m)), max(MIN_SATELLITES, len(range_m) // 2)
    while len(kept) >= needed:
        by_clocks = clock[kept, None] == np.unique(clock[kept])
        place_m, geometry, residual_m = _gauss_newton(
            signals.orbits[kept, :3], range_m[kept], by_clocks
        )
        if not len(kept) > np.linalg.matrix_rank(geometry) == len(place_m):
            return None
        covariance = np.linalg.inv(geometry.T @ geometry)
        if np.abs(residual_m).max() < _MAX_RESIDUAL_M:
            if np.median(np.abs(residual_m)) > _MAX_MEDIAN_M:  # as when the epoch's time is wrong
                return None
            on_earth = _HEIGHTS_M[0] < geodetic_from_ecef(place_m[:3]).height_m < _HEIGHTS_M[1]
            return place_m[:3] if on_earth and covariance.trace() < _MAX_DILUTION**2 else None
        redundancy = 1 - ((geometry @ covariance) * geometry).sum(axis=1)
        kept = np.delete(kept, np.argmax(residual_m**2 / np.maximum(redundancy, 1e-6)))
    return None


def _gauss_newton(
    satellite_ecef_m: Floats, range_m: Floats, by_clocks: Bools
) -> tuple[Floats, Floats, Floats]:
    place_m = np.zeros(3 + by_clocks.shape[1])
    for _ in range(10):
        unit, model_m = lines_of_sight(satellite_ecef_m, place_m[:3])
        geometry = np.column_stack([-unit.T, by_clocks])
        residual_m = range_m - model_m - by_clocks.dot(place_m[3:])
        step_m = np.linalg.lstsq(geometry, residual_m, rcond=None)[0]
        place_m += step_m
        if not 0.1 < np.abs(step_m).max() < 1e8:
            break
    return place_m, geometry, residual_m
