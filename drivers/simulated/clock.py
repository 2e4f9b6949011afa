"""The receiver's clock.

It drifts, and its reading is in every code and phase. The receiver moves its epochs by ticks of
1 ms to keep them near whole tenths of GPS time, and resets the clock only when it is far off.
"""

from dataclasses import dataclass

import numpy as np

from drivers.simulated.noise import Total, Wander, generator
from drivers.simulated.scenario import ClockReset, Restart, Scenario
from estimator.arrays import Bools, Floats

_START_WITHIN_S = 0.008
_RESET_AT_S = 0.012
_DRIFT_S_S = 4e-7
_DRIFT_WANDER_S_S = 5e-9
_DRIFT_MEMORY_S = 2000.0


@dataclass(frozen=True, slots=True)
class Readings:
    offset_s: Floats  # ahead of GPS time
    drift_s_s: Floats
    ticks_s: Floats  # the offset in whole milliseconds
    reset: Bools


class Clock:
    def __init__(self, scenario: Scenario) -> None:
        random = generator(scenario.seed, "clock")
        self._step_s = 1 / scenario.rate_hz
        self._size = scenario.errors.clock
        self._resets = [event for event in scenario.events if isinstance(event, ClockReset)]
        self._drift_s_s = _DRIFT_S_S * random.uniform(0.5, 1.5) * random.choice([-1, 1])
        self._wander = Wander(random, 1, _DRIFT_MEMORY_S)
        self._free_s = Total(
            random.uniform(-_START_WITHIN_S, _START_WITHIN_S) * min(self._size, 1.0)
        )
        self._own_resets_s = 0.0
        self._ordered_s = Total()
        self._scenario = scenario
        self._restart_random = generator(scenario.seed, "clock restarts")

    def read(self, elapsed_s: Floats) -> Readings:
        """For the epochs of the next block."""
        wander = self._wander.next(len(elapsed_s), self._step_s)[:, 0]
        drift_s_s = self._size * (self._drift_s_s + _DRIFT_WANDER_S_S * wander)
        offset_s = self._free_s.add(drift_s_s * self._step_s)
        steps_s = np.zeros(len(elapsed_s))
        for event in self._resets:
            steps_s[first_at(elapsed_s, event.at_s, self._step_s)] += event.step_ms / 1000
        reset = steps_s != 0
        if abs(offset_s[0] + self._own_resets_s) > _RESET_AT_S:
            self._own_resets_s = -round(offset_s[0], 3)
            reset[0] = True
        offset_s = offset_s + self._own_resets_s
        for row in np.flatnonzero(restarts_at(self._scenario, elapsed_s)):
            jump_s = self._restart_random.uniform(-_START_WITHIN_S, _START_WITHIN_S) - offset_s[row]
            offset_s[row:] += jump_s
            self._free_s.add(np.array([jump_s]))
        offset_s += self._ordered_s.add(steps_s)
        return Readings(offset_s, drift_s_s, np.round(offset_s, 3), reset)


def restarts_at(scenario: Scenario, elapsed_s: Floats) -> Bools:
    marks = np.zeros(len(elapsed_s), dtype=bool)
    for event in scenario.events:
        if isinstance(event, Restart):
            marks |= first_at(elapsed_s, event.start_s, 1 / scenario.rate_hz)
    return marks


def first_at(elapsed_s: Floats, at_s: float, step_s: float) -> Bools:
    """Marks the first instant at or after `at_s`, if it is one of these."""
    marks: Bools = np.round(elapsed_s / step_s) == np.ceil(at_s / step_s - 1e-6)
    return marks
