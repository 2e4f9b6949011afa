"""The recent track of one robot, in a fixed amount of memory."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise
from typing import TypeAlias, TypeVar

Number = TypeVar("Number", int, float)
Line: TypeAlias = list[tuple[float, float]]  # latitudes and longitudes

TRAIL_POINTS = 2000
_UNITS_PER_DEGREE = 10_000_000  # a centimetre
_GAP_S = 90.0  # even a robot at rest leaves a point each minute


class Trail:
    """Points may come in any order, and twice: an outage's track follows the live fixes."""

    def __init__(self) -> None:
        self._times_s = array("d", [-math.inf]) * TRAIL_POINTS
        self._lats = array("i", [0]) * TRAIL_POINTS
        self._lons = array("i", [0]) * TRAIL_POINTS
        self._frames = array("B", [0]) * TRAIL_POINTS  # only a change matters

    def add(self, time_s: float, lat_deg: float, lon_deg: float, frame: int = 0) -> None:
        place = bisect_left(self._times_s, time_s)
        if place == 0 or (place < TRAIL_POINTS and self._times_s[place] == time_s):
            return
        _push(self._times_s, place, time_s)
        _push(self._lats, place, round(lat_deg * _UNITS_PER_DEGREE))
        _push(self._lons, place, round(lon_deg * _UNITS_PER_DEGREE))
        _push(self._frames, place, frame % 256)

    def lines(self, points: int = TRAIL_POINTS) -> list[Line]:
        """The newest points, broken where a stretch is missing and where the frame shifted."""
        lines: list[Line] = []
        before_s, before_frame = -math.inf, 0
        for time_s, frame, place in self._newest(points):
            if time_s - before_s > _GAP_S or frame != before_frame:
                lines.append([])
            lines[-1].append(place)
            before_s, before_frame = time_s, frame
        return lines

    def shifts(self, points: int = TRAIL_POINTS) -> list[Line]:
        """From the last point of each frame to the first of the next."""
        pairs = pairwise(self._newest(points))
        return [[start, end] for (_, old, start), (_, new, end) in pairs if old != new]

    def _newest(self, points: int) -> Iterator[tuple[float, int, tuple[float, float]]]:
        columns = self._times_s[-points:], self._frames[-points:]
        places = self._lats[-points:], self._lons[-points:]
        for time_s, frame, lat, lon in zip(*columns, *places, strict=True):
            if time_s != -math.inf:
                yield time_s, frame, (lat / _UNITS_PER_DEGREE, lon / _UNITS_PER_DEGREE)


def _push(values: "array[Number]", place: int, value: Number) -> None:
    """Puts the value before `place`, at the cost of the first."""
    values[: place - 1] = values[1:place]
    values[place - 1] = value
