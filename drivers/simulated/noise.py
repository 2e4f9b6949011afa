"""Seeded randomness that is made a block at a time. Rows are instants."""

import math
import zlib
from collections.abc import Sequence

import numpy as np

from estimator.arrays import Bools, Floats


def generator(seed: int, purpose: str, *more: int) -> np.random.Generator:
    """Each purpose has its own stream, so turning one error off leaves the others as they were."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), *more])


class Wander:
    """Gauss-Markov processes of unit variance. A block may span some hundreds of `memory_s`."""

    def __init__(self, random: np.random.Generator, count: int, memory_s: float | Floats) -> None:
        self._random = random
        self._memory_s = memory_s
        self._last = random.standard_normal(count)

    def next(self, rows: int, step_s: float) -> Floats:
        fading = step_s / self._memory_s
        kicks = self._random.standard_normal((rows, len(self._last)))
        values = _fading_sum(self._last, kicks * np.sqrt(-np.expm1(-2 * fading)), fading)
        self._last = values[-1]
        return values


class SmoothWander:
    """Like `Wander` over long spans, but with a rate that lasts for `smooth_s`."""

    def __init__(
        self, random: np.random.Generator, count: int, memory_s: float, smooth_s: float
    ) -> None:
        self._memory_s = memory_s
        self._rate = Wander(random, count, smooth_s)
        self._rate_per_s = 1 / math.sqrt(memory_s * smooth_s)  # which gives unit variance
        self._last = random.standard_normal(count)

    def next(self, rows: int, step_s: float) -> Floats:
        kicks = self._rate_per_s * step_s * self._rate.next(rows, step_s)
        values = _fading_sum(self._last, kicks, step_s / self._memory_s)
        self._last = values[-1]
        return values


def _fading_sum(start: Floats, kicks: Floats, fading: float | Floats) -> Floats:
    """Each row is exp(-fading) times the one before, plus its kick."""
    decay = np.exp(-fading * np.arange(1.0, len(kicks) + 1)[:, None])
    values: Floats = decay * (start + np.cumsum(kicks / decay, axis=0))
    return values


class Total:
    """Running sums that carry on from block to block."""

    def __init__(self, start: Floats | float = 0.0) -> None:
        self._last = start

    def add(self, steps: Floats) -> Floats:
        totals: Floats = self._last + np.cumsum(steps, axis=0)
        self._last = totals[-1]
        return totals


class Latch:
    """For each column, the value at its latest trigger, which may lie in an earlier block."""

    def __init__(self, start: Floats) -> None:
        self._last = start

    def hold(self, trigger: Bools, values: Floats) -> Floats:
        row = np.maximum.accumulate(trigger * np.arange(1, len(trigger) + 1)[:, None], axis=0)
        table = np.vstack([self._last, np.broadcast_to(values, trigger.shape)])
        held = np.take_along_axis(table, row, axis=0)
        self._last = held[-1]
        return held


class Swell:
    """A smooth signal of unit variance that can be read at any time: a few sines near a period."""

    def __init__(self, random: np.random.Generator, period_s: float) -> None:
        self._rates_rad_s = math.tau / period_s * random.uniform(0.6, 1.4, 4)
        self._phases_rad = random.uniform(0, math.tau, 4)

    def at(self, elapsed_s: Floats) -> Floats:
        waves = np.sin(np.outer(elapsed_s, self._rates_rad_s) + self._phases_rad)
        total: Floats = waves.sum(axis=1) / math.sqrt(2)
        return total


class Ripple:
    """Gauss-Markov processes that can be read at any time: many sines with their spectrum."""

    _SINES = 200

    def __init__(
        self, random: np.random.Generator, sigmas: Sequence[float], memory_s: float
    ) -> None:
        shape = len(sigmas), self._SINES
        shares = (np.arange(self._SINES) + random.random(shape)) / self._SINES  # of the variance
        self._rates_rad_s = np.tan(math.pi / 2 * shares) / memory_s
        self._phases_rad = random.uniform(0, math.tau, shape)
        self._amplitudes = np.array(sigmas) * math.sqrt(2 / self._SINES)

    def at(self, elapsed_s: float) -> Floats:
        waves = np.sin(self._rates_rad_s * elapsed_s + self._phases_rad)
        values: Floats = self._amplitudes * waves.sum(axis=1)
        return values
