"""Staying current: which epochs to solve, which fixes to send, and when to say there is none."""

import math
from collections import deque

from drivers.clocks import GnssClock
from estimator.measurements import Epoch

_FRESH_S = 0.5  # a later fix is not sent
_LATE_S = 0.05
_EARLY_S = 0.02
_BACKLOG_S = 0.1  # of solving, above which late epochs are shed
_SILENT_PAUSE_S = 0.2
_LONGEST_INTERVAL_S = 5.0
_STEP_BACK_S = 2.0  # further back than this, the receiver's time is right and ours was wrong


class Pacer:
    def __init__(self, clock: GnssClock, now_mono_s: float) -> None:
        self._clock = clock
        self._intervals_s: deque[float] = deque(maxlen=5)
        self._epoch_gps_s = self._sent_gps_s = -math.inf
        self._silent_mono_s = now_mono_s + _FRESH_S
        self.solve_s = 0.0  # the usual time for an epoch
        self.dropped = 0
        self.dropped_mono_s = -math.inf
        self.lag_s = 0.0  # the worst of the latest spell of drops

    def admit(self, epoch: Epoch, waiting: int, arrival_mono_s: float, now_mono_s: float) -> bool:
        """Whether to solve an epoch that has this many newer ones waiting behind it."""
        time_gps_s = epoch.time_gps_s
        if 0 < time_gps_s - self._epoch_gps_s <= _LONGEST_INTERVAL_S:
            self._intervals_s.append(time_gps_s - self._epoch_gps_s)
        self._epoch_gps_s = time_gps_s
        # An epoch ahead of the clock is from a log played fast, or came in during the read.
        early = self._age_s(time_gps_s, arrival_mono_s) < -_EARLY_S
        self._clock.observe(time_gps_s, now_mono_s if early else arrival_mono_s)
        age_s = self._age_s(time_gps_s, now_mono_s)
        if age_s > _LATE_S and waiting * self.solve_s > _BACKLOG_S and not epoch.clock_reset:
            self._drop(age_s, now_mono_s)
            return False
        return True

    def solved(self, took_s: float) -> None:
        # Capped, or one stall in mid-solve would pass for a slow processor for long after.
        self.solve_s += (min(took_s, _FRESH_S) - self.solve_s) / 8

    def may_send(self, time_gps_s: float, now_mono_s: float) -> bool:
        age_s = self._age_s(time_gps_s, now_mono_s)
        if age_s > _FRESH_S or 0 <= self._sent_gps_s - time_gps_s < _STEP_BACK_S:
            self._drop(age_s, now_mono_s)
            return False
        self._sent_gps_s = time_gps_s
        self._silent_mono_s = now_mono_s + min(self._intervals_s, default=1.0) + _FRESH_S
        return True

    def silent_time(self, now_mono_s: float) -> float | None:
        """The time for a fix without a position, if one is due; 0 if no time is known yet."""
        if now_mono_s < self._silent_mono_s:
            return None
        self._silent_mono_s = now_mono_s + _SILENT_PAUSE_S
        now_gps_s = self._clock.gps_s(now_mono_s)
        if now_gps_s is None:
            return 0.0
        # Stamped as old as a fix may be, so that it never overtakes one that is still to come.
        time_gps_s = round(now_gps_s - _FRESH_S, 2)
        if 0 <= self._sent_gps_s - time_gps_s < _STEP_BACK_S:
            return None
        self._sent_gps_s = time_gps_s
        return time_gps_s

    def _age_s(self, time_gps_s: float, now_mono_s: float) -> float:
        return (self._clock.gps_s(now_mono_s) or -math.inf) - time_gps_s

    def _drop(self, age_s: float, now_mono_s: float) -> None:
        same_spell = now_mono_s - self.dropped_mono_s < _LONGEST_INTERVAL_S
        self.lag_s = max(age_s, self.lag_s if same_spell else 0.0)
        self.dropped += 1
        self.dropped_mono_s = now_mono_s
