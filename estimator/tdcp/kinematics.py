"""How position and clock move when nothing else is known: at a rate that wanders.

A *motion* is a Gaussian on eight unknowns: the change of east, north, up and clock over an
interval, and their rates at its end.
"""

import numpy as np

from estimator.arrays import Floats, median
from estimator.gaussian import Gaussian
from estimator.models import noise

CHANGE, RATES = slice(0, 4), slice(4, 8)
_CLOCK = 3
_BY_SPAN, _BY_ONE = np.eye(8, 4), np.eye(8, 4, -4)
_WALK = np.diag(noise.RATE_WALK_M_S_SQRT_S**2)
_SHAPES = ([[0, 0], [0, 1]], [[0, 1 / 2], [1 / 2, 0]], [[1 / 3, 0], [0, 0]])
_NOISE = np.array([np.kron(shape, _WALK).ravel() for shape in _SHAPES])  # by Δt, Δt² and Δt³


def predicted_motion(rates: Gaussian, span_s: float) -> Gaussian:
    transition = _BY_SPAN * span_s + _BY_ONE
    covariance = np.dot((span_s, span_s**2, span_s**3), _NOISE).reshape(8, 8)
    covariance += transition.dot(rates.covariance).dot(transition.T)
    covariance[_CLOCK, _CLOCK] += noise.CLOCK_WALK_M_SQRT_S**2 * span_s
    return Gaussian(transition.dot(rates.mean), covariance)


def with_clock_jump(motion: Gaussian, innovation_m: Floats, always: bool) -> Gaussian | None:
    """If all the phases have jumped together, as at a reset of whole milliseconds."""
    jump_m = median(innovation_m) if len(innovation_m) else 0.0
    if not always and (abs(jump_m) < 1 or jump_m**2 < 25 * motion.covariance[:4, :4].trace() + 1):
        return None
    free_m2 = np.diag(_BY_SPAN[:, _CLOCK]) * noise.FREE_CLOCK_M**2
    return Gaussian(motion.mean + _BY_SPAN[:, _CLOCK] * jump_m, motion.covariance + free_m2)
