"""How noisy the phase is just now.

A moving antenna sweeps through reflections, and its phase is two to five times as noisy as at
rest, depending on the antenna and the ground. One factor for all satellites follows that.
"""

import math

import numpy as np

from estimator.consensus import Fit
from estimator.slips import PhaseChanges

_FIRST = 2.0
_LEAST = 1.0
_MOST = 6.0
_RISE = 0.5  # of the way, in one epoch
_FALL_S = 5.0
_MAX_NOISE_M = 0.07  # beyond this it is a slip
_MIN_SATELLITES = 6


class Roughness:
    def __init__(self) -> None:
        self.factor = _FIRST

    def learn(self, changes: PhaseChanges, step: Fit, span_s: float) -> None:
        noise = changes.locked & (np.abs(step.residual) < _MAX_NOISE_M)
        count = np.count_nonzero(noise)
        if count < max(_MIN_SATELLITES, 0.7 * np.count_nonzero(changes.locked)):
            return
        scores = np.minimum(np.square(step.residual / step.sigma)[noise], 9.0)
        ratio = float(scores.sum()) / count
        surprise = ratio > 1 + 3 * math.sqrt(2 / (count - 4))
        share = _RISE if surprise else min(span_s / _FALL_S, _RISE)
        self.factor = min(max(self.factor * math.sqrt(1 + share * (ratio - 1)), _LEAST), _MOST)
