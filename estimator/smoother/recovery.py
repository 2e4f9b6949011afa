"""Recovers the cycles that were lost in breaks, on probation at first.

While they are on probation the window stays float. Each solution is tested afresh with all the
evidence so far, and only then moved to where the accepted cycles put it. So a fix that goes bad
is withdrawn by not being accepted again. One that lasts becomes a factor.
"""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.integers.resolution import Rounding, Whole, resolve
from estimator.satellites import SATELLITE_IDS
from estimator.smoother.arcs import Arcs, Break
from estimator.smoother.breaks import LostCycles
from estimator.window.window import Window

EVIDENCE_S = 60.0  # gathered after a signal's return
PROBATION_S = 15.0  # at least
_QUORUM = 8
_NOTHING = Whole(np.zeros((0, 0)), np.zeros(0))


class Recovery:
    def __init__(self, window: Window, jointly: bool) -> None:
        self.window, self._jointly, self.arcs = window, jointly, Arcs()
        self._cycles, self._whole = LostCycles([]), _NOTHING  # as of the last solution
        self.reset_gps_s = -math.inf  # when the receiver's clock last jumped with no phase to see
        self._found_m, self._loose = np.zeros(SATELLITE_IDS), False

    def slide(self, now_gps_s: float, room: int) -> None:
        """The window, which keeps the ambiguities that may yet be tied."""
        self._settle(now_gps_s)
        self.window.variables.keep(self.arcs.slots(now_gps_s), now_gps_s + 1)
        self.window.slide(now_gps_s, room)
        self.arcs.forget(self.window.variables.live)
        self._take_ended()

    def solve(self, now_gps_s: float, unhealed: bool) -> None:
        """After that: the window, with the cycles that may be believed."""
        window, arcs = self.window, self.arcs
        window.solve()
        breaks = [each for each in arcs.breaks if each.locked or math.isfinite(each.half_cyc)]
        before, self._cycles, self._whole = self._carried(breaks), LostCycles(breaks), _NOTHING
        if not breaks:
            return
        # While an outage will not heal, every other search doubts the odometry.
        failed = unhealed and 2 * len(before.values if before else ()) < len(breaks)
        self._loose = (self._loose != failed) and len(breaks) >= _QUORUM
        floating = self._cycles.floating(window, self.reset_gps_s, self._loose)
        if self._jointly:
            self._whole, refuted = resolve(floating, self._cycles.ways(), before)
        else:
            self._whole, refuted = Rounding(floating).finished()
        if len(self._whole.values):
            window.suppose(self._cycles.factor(self._whole))
        fixed = np.count_nonzero(self._whole.combinations, axis=0) > 0
        change_m = self._cycles.change_m(window.variables.values)
        for each, is_fixed, is_refuted, jump_m in zip(
            breaks, fixed, refuted, change_m, strict=True
        ):
            if is_fixed and not each.fixed_gps_s and len(each.new.slots) == 1:  # the first band
                half_m = each.new.wavelength_m / 2
                self._found_m[each.new.satellite] = round(jump_m / half_m) * half_m
            each.fixed_gps_s = (each.fixed_gps_s or now_gps_s) if is_fixed else None
            each.locked &= not is_refuted

    def fixed_across(self, time_gps_s: float) -> int:
        """How many signals are tied again over this time."""
        return sum(bool(each.fixed_gps_s) and each.spans(time_gps_s) for each in self.arcs.breaks)

    def take_found_m(self) -> Floats:
        """By satellite: the slips that were found since the last call."""
        found_m, self._found_m = self._found_m, np.zeros(SATELLITE_IDS)
        return found_m

    def _settle(self, now_gps_s: float) -> None:
        """Ends the breaks whose time is up. What was believed of them goes into the window."""
        used = self._whole.combinations != 0
        alone = used[used.sum(axis=1) == 1].any(axis=0)
        lone = {each for each, is_alone in zip(self._cycles.breaks, alone, strict=True) if is_alone}
        self.arcs.breaks = [b for b in self.arcs.breaks if not _is_due(b, b in lone, now_gps_s)]
        if len((ended := self._take_ended()).values):
            self.window.add(self.window.start_s, [self._cycles.factor(ended)])

    def _take_ended(self) -> Whole:
        """What was believed of breaks that are no more."""
        standing, whole = set(self.arcs.breaks), self._whole
        gone = np.array([each not in standing for each in self._cycles.breaks], bool)
        ended = (whole.combinations != 0) @ gone
        self._whole = whole.rows(~ended)
        return whole.rows(ended)

    def _carried(self, breaks: list[Break]) -> Whole | None:
        """What was believed at the last solution, in terms of these."""
        column, (rows, values) = {each: index for index, each in enumerate(breaks)}, self._whole
        combinations = np.zeros((len(values), len(breaks) + 1))
        combinations[:, [column.get(each, -1) for each in self._cycles.breaks]] = rows
        return Whole(combinations[:, :-1], values) if len(values) else None


def _is_due(lost: Break, alone: bool, now_gps_s: float) -> bool:
    """One that was found by itself can learn nothing from the others' evidence."""
    proven = not lost.fixed_gps_s or now_gps_s - lost.fixed_gps_s > PROBATION_S
    return proven and (alone or now_gps_s - lost.new.began_gps_s > EVIDENCE_S)
