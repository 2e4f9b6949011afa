"""A copy of an estimator that had RTK, and goes on without it."""

import copy
import math

from agent.replay.trial.fields import SCORED, UNSCORED, GapFields
from agent.tracker import Input, Tracker
from estimator.fix import Fix
from estimator.frames import Geodetic, way_enu_m
from estimator.measurements import RtkMode, RtkPosition

_MOST_OVERRUN = 1.2  # a gap that ends where there is no reference waits for one


class Gap:
    def __init__(self, tracker: Tracker, start_gps_s: float, length_s: int) -> None:
        self._start_gps_s, self._length_s = start_gps_s, length_s
        self._tracker = copy.deepcopy(tracker)
        self._tracker.feed(RtkPosition(start_gps_s, RtkMode.NONE, None))
        self.is_over = False

    def feed(self, item: Input) -> Fix | None:
        return None if isinstance(item, RtkPosition) else self._tracker.feed(item)

    def score(self, time_gps_s: float, fix: Fix | None, truth: Geodetic | None) -> GapFields | None:
        """Once an epoch, with what `feed` gave for it. None if there is nothing to tell."""
        if self.is_over:
            return None
        age_s = round(abs(time_gps_s - self._start_gps_s), 2)
        if age_s > _MOST_OVERRUN * self._length_s:
            self.is_over = True
            return GapFields(self._length_s, age_s, end=UNSCORED)
        if truth is None:
            return None
        self.is_over = age_s >= self._length_s
        end = SCORED if self.is_over else None
        if fix is None or (solution := fix.solution) is None:
            return GapFields(self._length_s, age_s, end=end)
        error_m = math.hypot(*way_enu_m(truth, solution.position)[:2])
        stated = solution.relative if fix.frame_rtk else solution.absolute  # the frame may be lost
        return GapFields(
            self._length_s, age_s, round(error_m, 4), round(stated.horizontal_m, 4), end
        )
