"""Standing still: it holds the position, and so teaches each satellite's drift.

The evidence is the sum of the phase's own steps, which the hold can't influence. That sum drifts
by under a millimetre a second, so anything faster is motion, whatever the wheels say.
"""

import math
from collections import deque

import numpy as np

from estimator.arrays import Floats
from estimator.states import POSITION, Rows
from estimator.window import Window

_WITH_WHEELS_S = 5.0
_WITHOUT_WHEELS_S = 10.0
_MEMORY_S = 60.0
_SAMPLE_S = 0.5
_NOISE_M = 0.012
_SIGMAS = 4  # of one step, on top of that noise
_MAX_NOISE_M = 0.05  # or a poor sky could hide a creep
_HYSTERESIS = 2  # each release loses what has drifted by then
_DRIFT_M_S = 0.001
_VERTICAL_SHARE = 0.4  # heights are that much noisier
_HOLD_M_SQRT_S = 0.02


class Standstill:
    def __init__(self, window: Window) -> None:
        self._window = window
        self._slots: list[int] = []
        self._offset_m = np.zeros(3)
        self._trail: deque[list[float]] = deque(maxlen=round(_MEMORY_S / _SAMPLE_S))

    @property
    def holding(self) -> bool:
        return bool(self._slots)

    def observe(
        self, time_s: float, step_enu_m: Floats | None, sigma_m: float, wheels_turn: bool | None
    ) -> None:
        """One step of the phase track, if there is one. Call before the epoch is pushed."""
        if step_enu_m is None or wheels_turn:
            self._release()
            return
        self._offset_m += step_enu_m * (1.0, 1.0, _VERTICAL_SHARE)
        trail = self._trail
        if trail:
            past = np.array(trail)
            away_m = np.sqrt(np.square(past[:, 1:] - self._offset_m).sum(axis=1))
            noise_m = min(_NOISE_M + _SIGMAS * sigma_m, _MAX_NOISE_M)
            noise_m *= _HYSTERESIS if self._slots else 1
            if (away_m > noise_m + _DRIFT_M_S * (time_s - past[:, 0])).any():
                self._release()
        if not trail or time_s - trail[-1][0] >= _SAMPLE_S - 0.01:
            trail.append([time_s, *self._offset_m.tolist()])
        needed_s = _WITHOUT_WHEELS_S if wheels_turn is None else _WITH_WHEELS_S
        if not self._slots and time_s - trail[0][0] >= needed_s:
            place_m = self._window.values[POSITION].tolist()
            self._slots = [self._window.add_slow(value, 30.0) for value in place_m]

    def rows(self, guess: Floats, span_s: float) -> Rows:
        values = self._window.values
        rows = Rows.blank(guess[POSITION] - values[self._slots], len(values))
        rows.current[:, POSITION], rows.current[:, self._slots] = np.eye(3), -np.eye(3)
        return rows.scaled(_HOLD_M_SQRT_S / math.sqrt(min(span_s, 1.0)))

    def _release(self) -> None:
        for slot in self._slots:
            self._window.retire(slot)
        self._slots = []
        self._trail.clear()
