"""The odometry's innovation test: its displacement against the satellites' own step."""

import math

import numpy as np

from estimator.gaussian import Gaussian, solve
from estimator.tdcp.step import Step

_GATE = 16.0  # χ² of the horizontal innovation
_PART_GATE, _NOTHING = 25.0, Gaussian(np.zeros(3), np.zeros((3, 3)))
_LEAK_S = 0.5  # at a high rate, a spin shows only in the sum of several epochs
# When the satellites are too few to be believed over the odometry, only a leap is refused.
_BLIND_GATE = 100.0
_BLIND_M_S = 5.0
_LEARNING_S = 20.0
_LEAST, _MOST = 0.5, 400.0
_MOST_LEARNED = 6.0  # times the present variance factor, from one epoch


class InnovationTest:
    def __init__(self) -> None:
        self.variance_factor = np.full(3, 2.0)  # real over modelled noise: east, north, up
        self._sum_m, self._sum_m2, self._part = 0j, (0.0, 0.0, 0.0), _NOTHING

    def forget(self) -> None:
        self._sum_m = 0j

    def passes(self, step: Step, odometry: Gaussian, noise_m2: float, moving: bool) -> bool:
        """The odometry's covariance is that of its yaw and calibration, without its noise."""
        span_s, ground_m2 = step.span_s, step.motion.covariance[:3, :3]
        error_m = east, north, _ = (step.motion.mean[:3] - odometry.mean).tolist()
        kept, (flat, _, vertical) = math.exp(-span_s / _LEAK_S), self.variance_factor.tolist()
        # An error of yaw or scale is the same in each epoch of the sum, so it adds up faster.
        added_m2 = ground_m2 + odometry.covariance * ((1 + kept) / (1 - kept))
        (ee, en, _), (_, nn, _), _ = added_m2.tolist()
        self._sum_m = sum_m = kept * self._sum_m + complex(east, north)
        a, b, d = (kept**2 * each for each in self._sum_m2)
        self._sum_m2 = a, b, d = a + ee + flat * noise_m2, b + en, d + nn + flat * noise_m2
        x, y = sum_m.real, sum_m.imag
        chi2 = (d * x * x - 2 * b * x * y + a * y * y) / (a * d - b * b)
        if not step.decisive and step.partial:
            return self._passes_in_part(step, odometry, noise_m2, kept)
        self._part = _NOTHING
        if not step.decisive:
            self.forget()
            leaps = math.hypot(east, north) > _BLIND_M_S * max(span_s, 0.2)
            return not (leaps and chi2 > _BLIND_GATE)
        if moving:
            others_m2 = (ground_m2 + odometry.covariance).diagonal().tolist()
            seen = [max(e * e - m2, 0) / noise_m2 for e, m2 in zip(error_m, others_m2, strict=True)]
            flat = _learned(flat, (seen[0] + seen[1]) / 2, span_s)
            self.variance_factor = np.array([flat, flat, _learned(vertical, seen[2], span_s)])
        return bool(chi2 <= _GATE)

    def _passes_in_part(self, step: Step, odometry: Gaussian, noise_m2: float, kept: float) -> bool:
        """With the height, since the odometry knows that, three phases see any error across."""
        self.forget()
        added_m2 = step.motion.covariance[:3, :3] + np.diag(self.variance_factor * noise_m2)
        added_m2 += odometry.covariance * ((1 + kept) / (1 - kept))
        sum_m = kept * self._part.mean + step.motion.mean[:3] - odometry.mean
        self._part = Gaussian(sum_m, kept**2 * self._part.covariance + added_m2)
        return bool(sum_m.dot(solve(self._part.covariance, sum_m)) <= _PART_GATE)


def _learned(factor: float, seen: float, span_s: float) -> float:
    factor += (min(seen, _MOST_LEARNED * factor) - factor) * min(span_s / _LEARNING_S, 0.1)
    return min(max(factor, _LEAST), _MOST)
