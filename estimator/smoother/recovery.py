"""Recovers the cycles that were lost in breaks, on probation at first.

While they are on probation the window stays float. Each solution is tested afresh with all the
evidence so far, and only then moved to where the accepted cycles put it. So a fix that goes bad
is withdrawn by not being accepted again. One that lasts becomes a factor.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from estimator.arrays import Floats
from estimator.integers.resolution import Rounding, Whole, resolve
from estimator.satellites import SATELLITE_IDS
from estimator.smoother.arcs import Arcs, Break
from estimator.smoother.breaks import LostCycles
from estimator.smoother.bridges import Bridges
from estimator.window.window import Window

EVIDENCE_S = 60.0  # gathered after a signal's return
PROBATION_S = 15.0  # at least
# While an outage will not heal, the searches take turns in what they make of the odometry.
_WAYS = "believed", "loosened", "believed", "loosened", "ignored"
_QUORUM, _LIARS = 8, 3
_LOCKED_SIGMA = 1e-7  # only breaks whose lock is said to have held are so sure


class _Belief(NamedTuple):
    time_gps_s: float
    breaks: list[Break]
    whole: Whole

    def about(self, breaks: list[Break]) -> Whole:
        """With a column for each of these, and then for those of its own that they lack."""
        column = {each: index for index, each in enumerate(breaks)}
        columns = [column.setdefault(each, len(column)) for each in self.breaks]
        combinations = np.zeros((len(self.whole.values), len(column)))
        combinations[:, columns] = self.whole.combinations
        return Whole(combinations, self.whole.values)


class Recovery:
    def __init__(self, window: Window, bridges: Bridges, jointly: bool) -> None:
        self._bridges = bridges
        self.window, self._jointly, self.arcs = window, jointly, Arcs()
        self._cycles, self._whole = LostCycles([]), Whole.nothing(0)  # as of the last solution
        # Those of the last solutions, back to the first that is as old as the probation.
        self._beliefs = deque([_Belief(-math.inf, [], Whole.nothing(0))], maxlen=256)
        # When the receiver's clock jumped with no phase to see it.
        self.resets_gps_s = deque[float](maxlen=8)
        self._found_m, self._turn = np.zeros(SATELLITE_IDS), 0

    def slide(self, now_gps_s: float, room: int) -> None:
        """The window, which keeps the ambiguities that may yet be tied."""
        self._settle(now_gps_s)
        self.window.variables.keep(self.arcs.slots(now_gps_s), now_gps_s + 1)
        self.window.slide(now_gps_s, room)
        self.arcs.forget(self.window.variables.live)
        self._take_ended()

    def solve(self, now_gps_s: float, unhealed: bool) -> None:
        """After that: the window, with the cycles that may be believed."""
        self.window.solve()
        last = _Belief(now_gps_s, self._cycles.breaks, self._whole)
        failed = unhealed and 2 * len(last.whole.values) < len(last.breaks)
        ways = len(_WAYS) - (not self._bridges.open)
        self._turn = (self._turn + failed) % ways if len(last.breaks) >= _QUORUM else 0
        self._resolve(last)
        if len(self._whole.values):
            self.window.suppose(self._cycles.factor(self._whole))
        self._beliefs.append(_Belief(now_gps_s, self._cycles.breaks, self._whole))
        self._mark_fixed(now_gps_s)

    def fixed_across(self, time_gps_s: float) -> int:
        """How many signals are tied again over this time."""
        return sum(bool(each.fixed_gps_s) and each.spans(time_gps_s) for each in self.arcs.breaks)

    def take_found_m(self) -> Floats:
        """By satellite: the slips that were found since the last call."""
        found_m, self._found_m = self._found_m, np.zeros(SATELLITE_IDS)
        return found_m

    def _resolve(self, last: _Belief) -> None:
        breaks = [each for each in self.arcs.breaks if each.locked or math.isfinite(each.half_cyc)]
        self._cycles, self._whole = LostCycles(breaks), Whole.nothing(len(breaks))
        if not breaks:
            return
        if (way := _WAYS[self._turn]) != "ignored":
            self._bridges.suppose()
        floating = self._cycles.floating(self.window, self.resets_gps_s, way == "loosened")
        self.window.retract()
        (rounding := Rounding(floating)).take(_LOCKED_SIGMA)
        liars = [each for each, no in zip(breaks, rounding.refuted, strict=True) if no]
        for each in breaks if len(liars) >= _LIARS else liars:
            each.locked = False
        if len(liars) >= _LIARS:  # the others' word was only too early to be checked
            return
        if self._jointly:
            self._whole = resolve(floating, self._cycles.ways(), last.about(breaks))
        else:
            self._whole = rounding.finished()

    def _mark_fixed(self, now_gps_s: float) -> None:
        fixed = np.count_nonzero(self._whole.combinations, axis=0) > 0
        change_m = self._cycles.change_m(self.window.variables.values)
        for each, is_fixed, jump_m in zip(self._cycles.breaks, fixed, change_m, strict=True):
            if is_fixed and not each.fixed_gps_s and len(each.new.slots) == 1:  # the first band
                half_m = each.new.wavelength_m / 2
                self._found_m[each.new.satellite] = round(jump_m / half_m) * half_m
            each.fixed_gps_s = (each.fixed_gps_s or now_gps_s) if is_fixed else None

    def _settle(self, now_gps_s: float) -> None:
        """Ends the breaks whose time is up. What has passed its probation goes into the window."""
        beliefs, breaks, used = self._beliefs, self._cycles.breaks, self._whole.combinations != 0
        while len(beliefs) > 1 and now_gps_s - beliefs[1].time_gps_s > PROBATION_S:
            beliefs.popleft()
        alone = used[used.sum(axis=1) == 1].any(axis=0)
        lone = {each for each, is_alone in zip(breaks, alone, strict=True) if is_alone}
        self.arcs.breaks = [b for b in self.arcs.breaks if not _is_due(b, b in lone, now_gps_s)]
        if len((ended := self._take_ended()).values):
            proven = beliefs[0].about(breaks).shared_with(ended)
            if len(proven.values):
                self.window.add(self.window.start_s, [self._cycles.factor(proven)])

    def _take_ended(self) -> Whole:
        """What was believed of breaks that are no more."""
        standing, whole = set(self.arcs.breaks), self._whole
        gone = np.array([each not in standing for each in self._cycles.breaks], bool)
        ended = (whole.combinations != 0) @ gone
        self._whole = whole.rows(~ended)
        return whole.rows(ended)


def _is_due(lost: Break, alone: bool, now_gps_s: float) -> bool:
    """One that was found by itself can learn nothing from the others' evidence."""
    since_gps_s = lost.new.began_gps_s + EVIDENCE_S
    if alone and lost.fixed_gps_s:
        since_gps_s = min(since_gps_s, lost.fixed_gps_s)
    return now_gps_s - since_gps_s > PROBATION_S
