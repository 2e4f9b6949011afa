"""The recent track of one robot, in a fixed amount of memory."""

import math
from array import array
from bisect import bisect_left
from typing import TypeVar

Number = TypeVar("Number", int, float)

TRAIL_POINTS = 2000
_UNITS_PER_DEGREE = 10_000_000  # a centimetre
_GAP_S = 90.0  # even a robot at rest leaves a point each minute


class Trail:
    """Points may come in any order, and twice: an outage's track follows the live fixes."""

    def __init__(self) -> None:
        self._times_s = array("d", [-math.inf]) * TRAIL_POINTS
        self._lats = array("i", [0]) * TRAIL_POINTS
        self._lons = array("i", [0]) * TRAIL_POINTS

    def add(self, time_s: float, lat_deg: float, lon_deg: float) -> None:
        place = bisect_left(self._times_s, time_s)
        if place == 0 or (place < TRAIL_POINTS and self._times_s[place] == time_s):
            return
        _push(self._times_s, place, time_s)
        _push(self._lats, place, round(lat_deg * _UNITS_PER_DEGREE))
        _push(self._lons, place, round(lon_deg * _UNITS_PER_DEGREE))

    def lines(self, points: int = TRAIL_POINTS) -> list[list[tuple[float, float]]]:
        """The newest points as latitude and longitude, broken where a stretch is missing."""
        lines: list[list[tuple[float, float]]] = []
        before_s = -math.inf
        newest = self._times_s[-points:], self._lats[-points:], self._lons[-points:]
        for time_s, lat, lon in zip(*newest, strict=True):
            if time_s == -math.inf:
                continue
            if time_s - before_s > _GAP_S:
                lines.append([])
            lines[-1].append((lat / _UNITS_PER_DEGREE, lon / _UNITS_PER_DEGREE))
            before_s = time_s
        return lines


def _push(values: "array[Number]", place: int, value: Number) -> None:
    """Puts the value before `place`, at the cost of the first."""
    values[: place - 1] = values[1:place]
    values[place - 1] = value
