"""When corrections reach the receiver, and which kind of solution it has."""

import math
from collections.abc import Iterable

import numpy as np

from drivers.simulated.scenario import (
    LONGEST_S,
    BaseMove,
    FalseFix,
    Outage,
    Restart,
    RtkErrors,
    RtkFloat,
    RtkGap,
    Scenario,
)
from estimator.arrays import Floats
from estimator.measurements import RtkMode

_SOON_S = 1e-6  # so that rounding can't put an event after the epoch at its time


class RtkSpells:
    """Corrections come on each whole second. Times count from the start of the scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._rtk = rtk = scenario.rtk or RtkErrors(base_offset_enu_m=(0.0, 0.0, 0.0))
        events = scenario.events if scenario.rtk else [RtkGap(0, LONGEST_S)]
        gaps = _gaps(event for event in events if isinstance(event, RtkGap))
        lost = [(lost_s, back_s) for _, lost_s, back_s in gaps if lost_s < back_s]
        floats = [(back_s, back_s + rtk.refix_s) for _, back_s in lost]
        for event in events:
            if isinstance(event, RtkFloat | Outage | Restart):
                refix_s = 0.0 if isinstance(event, RtkFloat) else rtk.refix_s
                floats.append((event.start_s, event.start_s + event.duration_s + refix_s))
        self._silent = _Spans((last_s, back_s) for last_s, _, back_s in gaps)
        self._lost, self._float = _Spans(lost), _Spans(floats)
        self._false_fixes = [event for event in events if isinstance(event, FalseFix)]
        self._false = _Spans((f.start_s, f.start_s + f.duration_s) for f in self._false_fixes)
        moves = (event for event in events if isinstance(event, BaseMove))
        self._moves = sorted(moves, key=lambda move: move.at_s)

    def mode(self, elapsed_s: float) -> RtkMode:
        if self._lost.around(elapsed_s):
            return RtkMode.NONE
        return RtkMode.FLOAT if self._float.around(elapsed_s) else RtkMode.FIXED

    def correction_age_s(self, elapsed_s: float) -> float:
        """Infinite if none has come yet."""
        last_s = self._silent.start_s(elapsed_s, otherwise_s=math.floor(elapsed_s + _SOON_S))
        return max(round(elapsed_s - last_s, 3), 0.0)

    def lost_for_s(self, elapsed_s: float) -> float:
        """Since the receiver gave its corrections up."""
        return elapsed_s - self._lost.start_s(elapsed_s, otherwise_s=elapsed_s)

    def false_shift_enu_m(self, elapsed_s: float) -> Floats:
        shifts_m = (self._false_fixes[at].shift_enu_m for at in self._false.around(elapsed_s))
        return sum(map(np.array, shifts_m), np.zeros(3))

    def base(self, elapsed_s: float) -> tuple[Floats, int]:
        """The offset of its frame, east, north and up, and its station."""
        offset_m, station = np.array(self._rtk.base_offset_enu_m, float), self._rtk.station
        for move in self._moves:
            if move.at_s <= elapsed_s + _SOON_S:
                offset_m += move.shift_enu_m
                station = station if move.station is None else move.station
        return offset_m, station


def _gaps(events: Iterable[RtkGap]) -> list[tuple[float, float, float]]:
    """The last correction before each, when it is given up, and the first correction after it.

    Gaps with no correction between them are one.
    """
    merged: list[tuple[float, float, float]] = []
    for gap in sorted(events, key=lambda gap: gap.start_s):
        last_s, lost_s = math.ceil(gap.start_s) - 1.0, math.inf
        back_s = float(math.ceil(gap.start_s + gap.duration_s))
        if gap.start_s <= 0:
            last_s = lost_s = -math.inf
        if merged and last_s < merged[-1][2]:
            last_s, lost_s, earlier_back_s = merged.pop()
            back_s = max(back_s, earlier_back_s)
        merged.append((last_s, min(lost_s, max(gap.start_s, last_s + gap.hold_s)), back_s))
    return merged


class _Spans:
    """In arrays, since a drive of weeks has thousands."""

    def __init__(self, spans_s: Iterable[tuple[float, float]]) -> None:
        self._starts_s, self._ends_s = np.reshape(list(spans_s), (-1, 2)).T

    def around(self, elapsed_s: float) -> list[int]:
        now_s = elapsed_s + _SOON_S
        return np.flatnonzero((self._starts_s <= now_s) & (now_s < self._ends_s)).tolist()

    def start_s(self, elapsed_s: float, otherwise_s: float) -> float:
        return float(min(self._starts_s[self.around(elapsed_s)], default=otherwise_s))
