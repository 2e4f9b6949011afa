"""Phases that each run off from their own code, as when they are given the wrong carrier.

A few of them are outvoted. If they are many, the vote may go against the sound ones, and only the
code can tell. Reflections move a code as fast, but not steadily and on many satellites at once.
"""

import math

import numpy as np

from estimator.arrays import median
from estimator.satellites import SATELLITE_IDS
from estimator.tdcp.step import Step

_INTERVAL_S, _FIRST_INTERVAL_S, _SPANS = 2.95, 0.95, 4
_LEAST_M = 0.4  # in a span; with less, or fewer spans, real codes look so now and then
_SLOWEST = 0.3  # of its mean rate, in any span of a steady one
_MIN_RUNNING, _MIN_SHARE, _ENOUGH_SOUND = 3, 0.35, 8
_PLENTY = 14  # so many do not agree by chance
_PAUSE_S, _SUSPECT_S = 60.0, 5.0


class Divergence:
    def __init__(self) -> None:
        self.found = False
        self._rates_m_s = np.zeros((_SPANS, SATELLITE_IDS))  # by satellite id; 0 if unknown
        self._compared: Step | None = None
        self._spans, self._until_gps_s, self._quarrel_gps_s = 0, -math.inf, -math.inf

    def suspect(self, time_gps_s: float) -> None:
        """One step has shown it. That holds just long enough for a few short spans to tell."""
        self.found, self._until_gps_s, self._spans = True, time_gps_s + _SUSPECT_S, 0

    def see(self, step: Step) -> None:
        before = self._compared = self._compared or step
        span_s = step.time_gps_s - before.time_gps_s
        if span_s < (_INTERVAL_S if self._spans >= _SPANS else _FIRST_INTERVAL_S):
            return
        self._compared, self._spans = step, self._spans + 1
        # Phases that agree with each other are for the track's check, which also asks the Dopplers.
        clean = np.count_nonzero(step.slips.clean)
        if clean < _PLENTY and clean < np.count_nonzero(step.changes.unbroken):
            self._quarrel_gps_s = step.time_gps_s
        if step.time_gps_s - self._quarrel_gps_s >= _SPANS * span_s:
            self._rates_m_s[-1] = 0.0
        elif self._many_run_off(step, self._add_rates(before, step, span_s), span_s):
            self._until_gps_s = step.time_gps_s + _PAUSE_S
        self.found = step.time_gps_s < self._until_gps_s

    def _many_run_off(self, step: Step, compared: int, span_s: float) -> bool:
        rates_m_s = self._rates_m_s[:, step.prefit.satellite]
        mean_m_s = rates_m_s.sum(axis=0) / _SPANS
        running = (rates_m_s * mean_m_s > _SLOWEST * mean_m_s**2).all(axis=0)
        running &= abs(mean_m_s) > _LEAST_M / span_s
        many = np.count_nonzero(running) >= max(_MIN_RUNNING, _MIN_SHARE * compared)
        return bool(many and np.count_nonzero(step.slips.clean > running) < _ENOUGH_SOUND)

    def _add_rates(self, before: Step, step: Step, span_s: float) -> int:
        """Of each phase less its code, apart from the clocks. Returns how many there are."""
        old, new, rates_m_s = before.prefit, step.prefit, self._rates_m_s
        rows = old.rows_of(new.satellite)
        both = np.flatnonzero(step.changes.unbroken & (rows >= 0))
        both = both[old.hears_phase[rows[both]]]
        rates_m_s[:-1], rates_m_s[-1] = rates_m_s[1:], 0.0
        if len(both):
            apart_m = (new.phase_m - new.code_m)[both] - (old.phase_m - old.code_m)[rows[both]]
            rates_m_s[-1, new.satellite[both]] = (apart_m - median(apart_m)) / span_s
        return len(both)
