"""Positions from another receiver's NMEA, among whatever else its logger wrote."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime

from drivers.nmea.reading import gga_position, second_of_day, sentences_in
from drivers.tracks.point import Point
from estimator.gpstime import DAY_S, assumed_leap_s, gps_from_unix, nearest_time_s, unix_from_gps

_MEASURED = {"1", "2", "3", "4", "5", "9"}  # GGA qualities; not dead reckoning, nor typed in
_RTK_FIXED = "4"
_SEARCHED_FOR_DATE = 500  # sentences


def nmea_points(lines: Iterable[str], near_gps_s: float) -> Iterator[Point]:
    """GGA has no date: it is RMC's or ZDA's, or else the one nearest to `near_gps_s`."""
    sentences = itertools.chain.from_iterable(map(sentences_in, lines))
    first = list(itertools.islice(sentences, _SEARCHED_FOR_DATE))
    near_unix_s = unix_from_gps(near_gps_s, assumed_leap_s(near_gps_s))
    near_unix_s = next(filter(None, map(_dated_unix_s, first)), near_unix_s)
    for fields in itertools.chain(first, sentences):
        near_unix_s = _dated_unix_s(fields) or near_unix_s
        if fields[0].endswith("GGA") and len(fields) > 11 and fields[6] in _MEASURED:
            with suppress(ValueError):
                position = gga_position(fields)
                near_unix_s = nearest_time_s(second_of_day(fields[1]), DAY_S, near_unix_s)
                yield Point(gps_from_unix(near_unix_s), position, fields[6] == _RTK_FIXED)


def _dated_unix_s(fields: list[str]) -> float | None:
    with suppress(ValueError, IndexError, OverflowError):
        if fields[0].endswith("RMC") and fields[2] == "A":
            day, month, year = int(fields[9][:2]), int(fields[9][2:4]), 2000 + int(fields[9][4:])
        elif fields[0].endswith("ZDA"):
            day, month, year = map(int, fields[2:5])
        else:
            return None
        return datetime(year, month, day, tzinfo=UTC).timestamp() + second_of_day(fields[1])
    return None
