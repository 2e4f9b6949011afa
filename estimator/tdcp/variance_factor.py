"""How noisy the phase is just now, against an antenna at rest.

A moving antenna sweeps through reflections, and its phase is two to five times as noisy,
depending on the antenna and the ground. One factor for all satellites follows that.
"""

import math

import numpy as np

from estimator.arrays import Bools
from estimator.tdcp.consensus import Fit

FIRST = 4.0
_LEAST, _MOST = 1.0, 36.0
_RISE = 0.5  # of the way, in one epoch
_FALL_S = 5.0
_MAX_NOISE_M = 0.07  # beyond this it is a slip
_MIN_SATELLITES = 6


def updated(variance_factor: float, locked: Bools, fit: Fit, span_s: float) -> float:
    noise = locked & (abs(fit.residual) < _MAX_NOISE_M)
    count = int(np.count_nonzero(noise))
    if count < _MIN_SATELLITES or count < 0.7 * int(np.count_nonzero(locked)):
        return variance_factor
    ratio = float(np.minimum(np.square(fit.residual / fit.sigma), 9.0).dot(noise)) / count
    surprise = ratio > 1 + 3 * math.sqrt(2 / (count - 4))
    share = _RISE if surprise else min(span_s / _FALL_S, _RISE)
    return min(max(variance_factor * (1 + share * (ratio - 1)), _LEAST), _MOST)
