"""Arcs of unbroken phase, and the breaks between two arcs of one signal.

Each arc has a float ambiguity in the window. Across a break it changes by whole cycles, so both
are kept until `recovery` has found those or has given up.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimator.arrays import Bools, Floats, Ints
from estimator.factors.range_error import KEEP_S

_MAX_BREAKS = 80
_BRIEF_S = 2.0
_LEVEL_S = 8.0  # the phase less the code is averaged over about so long


class Phases(NamedTuple):
    """Those of one band that are in Hold at a keyframe."""

    satellite: Ints
    wavelength_m: Floats
    slots: Ints  # a row for each: its ambiguity is the sum of these variables
    repaired_m: Floats  # the slips taken out of it; NaN while its half cycle is unknown
    lock_s: Floats  # for so long, nothing has cast doubt on its count
    level_m: Floats  # the phase less the code: a coarse ambiguity
    variance: Floats  # of that, against a strong signal's


@dataclass(eq=False, slots=True)
class Arc:
    satellite: int
    wavelength_m: float
    slots: list[int]
    began_gps_s: float
    ended_gps_s: float
    half_cyc: float = math.nan  # 0 or 0.5: what repairs have left between it and a whole count
    first_level_m: float = 0.0
    level_m: float = 0.0
    variance: float = 0.0
    keyframes: int = 0


@dataclass(eq=False, slots=True)
class Break:
    old: Arc
    new: Arc
    locked: bool  # by the receiver's word, no cycle was lost
    fixed_gps_s: float | None = None  # since when its whole cycles are believed

    @property
    def half_cyc(self) -> float:
        """With this, the ambiguity changed by whole cycles. NaN while a half cycle is unknown."""
        return self.new.half_cyc - self.old.half_cyc

    def spans(self, time_gps_s: float) -> bool:
        return self.old.ended_gps_s < time_gps_s <= self.new.began_gps_s


class Arcs:
    def __init__(self) -> None:
        self._newest: dict[tuple[int, float], Arc] = {}  # by satellite and wavelength
        self.breaks: list[Break] = []  # oldest first

    def see(self, time_gps_s: float, phases: Phases) -> None:
        for row in zip(*(column.tolist() for column in phases), strict=True):
            satellite, wavelength_m, slots, repaired_m, lock_s, level_m, variance = row
            arc = old = self._newest.get((satellite, wavelength_m))
            if arc is None or arc.slots != slots:
                arc = Arc(satellite, wavelength_m, slots, time_gps_s, time_gps_s)
                self._newest[satellite, wavelength_m] = arc
                if old:
                    self._add(Break(old, arc, lock_s > time_gps_s - old.ended_gps_s))
            arc.keyframes += 1
            share = min(max(1 / arc.keyframes, (time_gps_s - arc.ended_gps_s) / _LEVEL_S), 1.0)
            arc.level_m += (level_m - arc.level_m) * share
            if time_gps_s - arc.began_gps_s < _LEVEL_S:
                arc.first_level_m = arc.level_m
            arc.ended_gps_s, arc.variance = time_gps_s, variance
            if not math.isnan(repaired_m):
                arc.half_cyc = round(2 * repaired_m / wavelength_m) % 2 / 2

    def _add(self, new: Break) -> None:
        """A signal that flickers as it returns is tied to its last good arc."""
        old = new.old
        if old.ended_gps_s - old.began_gps_s < _BRIEF_S or math.isnan(old.half_cyc):
            for last in [each for each in self.breaks if each.new is old and not each.fixed_gps_s]:
                self.breaks.remove(last)
                new = Break(last.old, new.new, new.locked and last.locked)
        self.breaks = [*self.breaks[1 - _MAX_BREAKS :], new]

    def slots(self, time_gps_s: float) -> list[int]:
        """Those that must stay in the window."""
        newest = self._newest.items()
        self._newest = {key: arc for key, arc in newest if time_gps_s - arc.ended_gps_s < KEEP_S}
        arcs = [*self._newest.values(), *(arc for b in self.breaks for arc in (b.old, b.new))]
        return [slot for arc in arcs for slot in arc.slots]

    def forget(self, live: Bools) -> None:
        """What a crowded window has let go."""
        alive = set(np.flatnonzero(live).tolist()).issuperset
        self._newest = {key: arc for key, arc in self._newest.items() if alive(arc.slots)}
        self.breaks = [each for each in self.breaks if alive(each.old.slots + each.new.slots)]
