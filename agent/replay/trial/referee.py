"""The estimator that is given all of the RTK. The fixes that it takes are the trial's reference."""

import math
from collections import deque

import numpy as np

from agent.replay.trial.fields import LEAD_IN_S
from agent.tracker import Input, Tracker
from estimator.fix import Fix, RtkState
from estimator.frames import Geodetic, ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from estimator.measurements import RtkMode, RtkPosition

_SAME_EPOCH_S = 0.051  # from a solution to the epoch that it is compared with
_SAME_S = 0.011  # between two tellings of one solution, as GGA's time is in hundredths
_BREAK_S = 10.0  # between two fixes of a lead-in, since real logs lose most of their epochs
_KEPT = 512


class Referee:
    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self.gave_way = False  # at the newest epoch, to fixes that it had refused
        self._solutions = deque[RtkPosition](maxlen=_KEPT)
        self._taken_gps_s = deque[float](maxlen=_KEPT)
        self._state, self._frame = RtkState.SILENT, 0
        self._lead_in_gps_s = math.inf

    def feed(self, item: Input) -> Fix | None:
        if isinstance(item, RtkPosition):
            self._solutions.append(item)
        if (fix := self.tracker.feed(item)) is not None and fix.rtk:
            self.gave_way = self._state is RtkState.REFUSED and fix.frame != self._frame
            self._state, self._frame = fix.rtk.state, fix.frame
            if fix.rtk.fix_age_s is not None:
                self._take(fix.time_gps_s - fix.rtk.fix_age_s)
        return fix

    @property
    def is_led_in(self) -> bool:
        """A gap may begin now."""
        if self._state is not RtkState.FIXED or not self._taken_gps_s:
            return False
        return self._taken_gps_s[-1] - self._lead_in_gps_s >= LEAD_IN_S

    def truth(self, fix: Fix) -> Geodetic | None:
        """For one of its own recent fixes. A solution is judged at the epoch after it has come."""
        near = (t for t in reversed(self._taken_gps_s) if abs(t - fix.time_gps_s) < _SAME_EPOCH_S)
        if (taken_gps_s := next(near, None)) is None or fix.solution is None:
            return None
        told = (s for s in reversed(self._solutions) if abs(s.time_gps_s - taken_gps_s) < _SAME_S)
        last = next(told, None)
        if last is None or last.mode is not RtkMode.FIXED or last.position is None:
            return None
        way_enu_m = np.multiply(fix.solution.velocity_enu_m_s, fix.time_gps_s - last.time_gps_s)
        way_ecef_m = way_enu_m @ enu_from_ecef(last.position)
        return geodetic_from_ecef(ecef_from_geodetic(last.position) + way_ecef_m)

    def _take(self, time_gps_s: float) -> None:
        span_s = abs(time_gps_s - self._taken_gps_s[-1]) if self._taken_gps_s else math.inf
        if span_s > _BREAK_S or self.gave_way:
            self._lead_in_gps_s = time_gps_s
        if span_s > _SAME_S:
            self._taken_gps_s.append(time_gps_s)
