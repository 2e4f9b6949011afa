"""The estimator that is given all of the RTK. The fixes that it takes are the trial's reference."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from agent.replay.trial.fields import LEAD_IN_S
from agent.tracker import Input, Tracker
from estimator.fix import Fix, RtkState
from estimator.frames import Geodetic, ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from estimator.measurements import RtkMode, RtkPosition

_SAME_EPOCH_S = 0.051
_BREAK_S = 10.0  # between two fixes of a lead-in, since real logs lose most of their epochs
_KEPT = 512


class Truth(NamedTuple):
    position: Geodetic
    frame: int


class Referee:
    def __init__(self, tracker: Tracker, frame: int) -> None:
        self.tracker = tracker
        self.frame = frame  # of the receiver's fixes; the estimator's also counts its own losses
        self._solutions = deque[RtkPosition](maxlen=_KEPT)
        self._taken = deque[tuple[float, int]](maxlen=_KEPT)  # each fix's time and frame
        self._newest: Fix | None = None
        self._lead_in_gps_s = math.inf

    def feed(self, item: Input) -> Fix | None:
        if isinstance(item, RtkPosition):
            self._solutions.append(item)
        if (fix := self.tracker.feed(item)) is not None:
            before, self._newest = self._newest, fix
            if before and _state(before) is RtkState.REFUSED and fix.frame != before.frame:
                self.frame, self._lead_in_gps_s = self.frame + 1, fix.time_gps_s
            if fix.rtk and fix.rtk.fix_age_s is not None:
                self._take(fix.time_gps_s - fix.rtk.fix_age_s)
        return fix

    @property
    def is_led_in(self) -> bool:
        """A gap may begin now."""
        if self._newest is None or _state(self._newest) is not RtkState.FIXED or not self._taken:
            return False
        return self._taken[-1][0] - self._lead_in_gps_s >= LEAD_IN_S

    def truth(self, fix: Fix) -> Truth | None:
        """For one of its own recent fixes. A solution is judged at the epoch after it has come."""
        taken = next(
            (t for t in reversed(self._taken) if t[0] < fix.time_gps_s + _SAME_EPOCH_S), None
        )
        if taken is None or taken[0] < fix.time_gps_s - _SAME_EPOCH_S or fix.solution is None:
            return None
        same = (
            s for s in reversed(self._solutions) if abs(s.time_gps_s - taken[0]) < _SAME_EPOCH_S
        )
        if (
            (last := next(same, None)) is None
            or last.mode is not RtkMode.FIXED
            or not last.position
        ):
            return None
        way_enu_m = np.multiply(fix.solution.velocity_enu_m_s, fix.time_gps_s - last.time_gps_s)
        place_ecef_m = ecef_from_geodetic(last.position) + way_enu_m @ enu_from_ecef(last.position)
        return Truth(geodetic_from_ecef(place_ecef_m), taken[1])

    def _take(self, time_gps_s: float) -> None:
        span_s = time_gps_s - self._taken[-1][0] if self._taken else math.inf
        if abs(span_s) > _BREAK_S:
            self._lead_in_gps_s = time_gps_s
        if abs(span_s) > 1e-3:
            self._taken.append((time_gps_s, self.frame))


def _state(fix: Fix) -> RtkState | None:
    return fix.rtk.state if fix.rtk else None
