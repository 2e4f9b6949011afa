"""Phase and Doppler that a converter wrote with the opposite sign, or in metres.

In a second the ranges to the satellites change by hundreds of metres against each other. The code
shows that, and only one sign and unit make the phase or the Doppler show the same.
"""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.measurements import Epoch
from estimator.satellites import IDS_PER_SYSTEM, LIGHT_M_S, System

_SPANS_S = (0.95, 61.0)  # between two epochs that are compared
_MAX_HELD, _MAX_PAUSE = 100, 256  # epochs
_SLOWER = 4  # each pause between two comparisons, over the last
_MIN_SATELLITES, _AGREEING = 3, 0.75
_CLEARLY, _LEAST_M = 10.0, 30.0  # any other way must miss by so many times more, and by this much
_UNFIT_SHARE, _UNFIT_CHECKS = 0.05, 3  # of the ranges' own changes; in a row
_SIGNS, _IN_METRES = np.array([1, -1, 1, -1]), np.array([False, False, True, True])
_WORDS = ("", "with the opposite sign", "in metres", "in metres and with the opposite sign")
_NAMES = {"phase_cyc": "carrier phase", "doppler_hz": "Doppler"}
_SYSTEM_NAMES = ("GPS", "Galileo", "BeiDou", "QZSS", "GLONASS")

log = logging.getLogger(__name__)


class _Changes(NamedTuple):
    """Of the satellites that two epochs share."""

    system: Ints
    code_m: Floats
    ways_m: Floats  # a row for each way to read the column

    def misses_m(self, system: int | None = None) -> Floats | None:
        """For each way, how far most satellites are from the code, apart from the clocks."""
        apart_m = self.ways_m - self.code_m
        apart_m = apart_m if system is None else apart_m[:, self.system == system]
        return _scatter_m(apart_m) if apart_m.shape[1] >= _MIN_SATELLITES else None


class Conventions:
    """For one file. Each finding is a warning, given once."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._ways: dict[tuple[bool, str], Ints] = {}  # by band and column, if not RINEX's own
        self._unfit = Counter[tuple[bool, str]]()
        self._warned: set[str] = set()

    def mended(self, epochs: Iterable[Epoch]) -> Iterator[Epoch]:
        """The epochs under one header. Those of the first second wait for the first comparison."""
        self._ways.clear()
        held: list[Epoch] = []
        before, due, pause = None, 0, 0
        for count, epoch in enumerate(epochs):
            span_s = epoch.time_gps_s - before.time_gps_s if before else -1.0
            if count >= due and not 0 <= span_s < _SPANS_S[1]:
                before = epoch
            elif before and span_s >= _SPANS_S[0]:
                self._compare(before, epoch)
                pause = min(_SLOWER * pause or 1, _MAX_PAUSE)
                before, due = None, count + pause
            held.append(epoch)
            if pause or count >= _MAX_HELD:
                yield from map(self._mend, held) if self._ways else held
                held.clear()
        yield from held

    def _compare(self, before: Epoch, now: Epoch) -> None:
        for second, old, new in ((False, before, now), (True, before.second_band, now.second_band)):
            if old and new:
                for column in _NAMES:
                    self._judge((second, column), _changes(old, new, column))

    def _judge(self, key: tuple[bool, str], changes: _Changes) -> None:
        if not len(changes.system):
            return
        verdicts = {system: _clear_way(changes.misses_m(system)) for system in System}
        # A system with too few satellites goes with the others, if those are of one mind.
        found = set(verdicts.values()) - {None} or {_clear_way(changes.misses_m())}
        shared = found.pop() if len(found) == 1 else None
        ways = self._ways.pop(key, np.zeros(len(System), np.intp))
        for system, way in verdicts.items():
            ways[system] = next(each for each in (way, shared, ways[system]) if each is not None)
        what = ("the second band's " if key[0] else "the ") + _NAMES[key[1]]
        if ways.any():
            self._ways[key] = ways
        for way in set(ways.tolist()) - {0}:
            names = ", ".join(n for n, w in zip(_SYSTEM_NAMES, ways, strict=True) if w == way)
            whose = "" if (ways == way).all() else f" of {names}"
            self._warn(
                f"{what}{whose} is written {_WORDS[way]}, and is read so; mend the converter"
            )
        if len(changes.system) > _MIN_SATELLITES + 1:
            read_m = changes.ways_m[ways[changes.system], np.arange(len(changes.system))]
            miss_m, range_m = _scatter_m(np.array([read_m - changes.code_m, changes.code_m]))
            is_unfit = miss_m > max(_UNFIT_SHARE * range_m, _LEAST_M)
            self._unfit[key] = (self._unfit[key] + 1) * is_unfit
            if self._unfit[key] == _UNFIT_CHECKS:
                self._warn(f"{what} of many satellites does not follow their code; convert again")

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("%s: %s", self._name, text)

    def _mend(self, epoch: Epoch, second: bool = False) -> Epoch:
        columns = {column: getattr(epoch, column) for column in _NAMES}
        for column in _NAMES:
            if (ways := self._ways.get((second, column))) is not None:
                way = ways[epoch.satellite // IDS_PER_SYSTEM]
                per_unit = np.where(_IN_METRES[way], epoch.frequency_hz / LIGHT_M_S, 1.0)
                columns[column] = columns[column] * _SIGNS[way] * per_unit
        second_band = epoch.second_band and self._mend(epoch.second_band, second=True)
        return replace(epoch, **columns, second_band=second_band)


def _changes(before: Epoch, now: Epoch, column: str) -> _Changes:
    satellite, old, new = np.intersect1d(before.satellite, now.satellite, return_indices=True)
    if column == "phase_cyc":
        change = now.phase_cyc[new] - before.phase_cyc[old]
        has = now.has_phase[new] & before.has_phase[old] & (now.lock_s[new] > 0)
    else:
        half_s = (now.time_gps_s - before.time_gps_s) / 2
        change = (now.doppler_hz[new] + before.doppler_hz[old]) * -half_s
        has = now.has_doppler[new] & before.has_doppler[old]
    has &= now.frequency_hz[new] == before.frequency_hz[old]
    unit_m = np.where(_IN_METRES[:, None], 1.0, LIGHT_M_S / now.frequency_hz[new])
    ways_m, code_m = change * unit_m * _SIGNS[:, None], now.code_m[new] - before.code_m[old]
    return _Changes(satellite[has] // IDS_PER_SYSTEM, code_m[has], ways_m[:, has])


def _scatter_m(rows_m: Floats) -> Floats:
    """Of each row: how near most of its values are to its middle one."""
    count = rows_m.shape[1]
    off_m: Floats = np.sort(abs(rows_m - np.sort(rows_m)[:, count // 2, None]))
    return off_m[:, int(_AGREEING * count)]


def _clear_way(misses_m: Floats | None) -> int | None:
    if misses_m is None:
        return None
    least_m, next_m = np.sort(misses_m)[:2]
    return int(misses_m.argmin()) if next_m > max(_CLEARLY * least_m, _LEAST_M) else None
