"""Positions from another receiver's NMEA, among whatever else its logger wrote."""

import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime

from drivers.geoid.grid import geoid_separation_m
from drivers.nmea.fields import checksum
from drivers.tracks.point import Point, is_on_earth
from estimator.frames import Geodetic
from estimator.gpstime import DAY_S, assumed_leap_s, gps_from_unix, nearest_time_s, unix_from_gps

SENTENCE = re.compile(r"\$([A-Z]{2}(?:GGA|RMC|ZDA),[ -#%-)+-~]{0,200})\*([0-9A-Fa-f]{2})")
_MEASURED = {"1", "2", "3", "4", "5", "9"}  # GGA qualities; not dead reckoning, nor typed in
_RTK_FIXED = "4"
_SEARCHED_FOR_DATE = 500  # sentences


def nmea_points(lines: Iterable[str], near_gps_s: float) -> Iterator[Point]:
    """GGA has no date: it is RMC's or ZDA's, or else the one nearest to `near_gps_s`."""
    sentences = _sentences(lines)
    first = list(itertools.islice(sentences, _SEARCHED_FOR_DATE))
    near_unix_s = unix_from_gps(near_gps_s, assumed_leap_s(near_gps_s))
    near_unix_s = next(filter(None, map(_dated_unix_s, first)), near_unix_s)
    for fields in itertools.chain(first, sentences):
        near_unix_s = _dated_unix_s(fields) or near_unix_s
        if fields[0].endswith("GGA") and len(fields) > 11 and fields[6] in _MEASURED:
            with suppress(ValueError):
                position = _position(fields)
                near_unix_s = nearest_time_s(_second_of_day(fields[1]), DAY_S, near_unix_s)
                yield Point(gps_from_unix(near_unix_s), position, fields[6] == _RTK_FIXED)


def _sentences(lines: Iterable[str]) -> Iterator[list[str]]:
    for line in lines:
        for body, check in SENTENCE.findall(line):
            if checksum(body.encode()) == int(check, 16):
                yield body.split(",")


def _dated_unix_s(fields: list[str]) -> float | None:
    with suppress(ValueError, IndexError, OverflowError):
        if fields[0].endswith("RMC") and fields[2] == "A":
            day, month, year = int(fields[9][:2]), int(fields[9][2:4]), 2000 + int(fields[9][4:])
        elif fields[0].endswith("ZDA"):
            day, month, year = map(int, fields[2:5])
        else:
            return None
        return datetime(year, month, day, tzinfo=UTC).timestamp() + _second_of_day(fields[1])
    return None


def _second_of_day(text: str) -> float:
    if not re.fullmatch(r"\d{6}(\.\d*)?", text):
        raise ValueError(text)
    return int(text[:2]) * 3600 + int(text[2:4]) * 60 + float(text[4:])


def _position(gga: list[str]) -> Geodetic:
    lat_deg, lon_deg = _degrees(gga[2], gga[3], "NS"), _degrees(gga[4], gga[5], "EW")
    if is_on_earth(Geodetic(lat_deg, lon_deg, 0.0)):
        separation_m = float(gga[11]) if gga[11] else geoid_separation_m(lat_deg, lon_deg)
        position = Geodetic(lat_deg, lon_deg, float(gga[9]) + separation_m)
        if is_on_earth(position):
            return position
    raise ValueError(gga)


def _degrees(text: str, side: str, sides: str) -> float:
    degrees, minutes = divmod(float(text), 100)
    return (degrees + minutes / 60) * (-1 if list(sides).index(side) else 1)
