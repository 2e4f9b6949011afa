"""Positions from a table whose header names a time, latitude, longitude and height."""

import math
import re
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from drivers.errors import InputError
from drivers.geoid.grid import geoid_separation_m
from drivers.stamps import PER_SECOND, calendar_s, counted_s, fraction_per_second, with_fraction_s
from drivers.table import METRES, Row, cell_after
from drivers.table_header import Names, name_and_unit
from drivers.tracks.point import Point, is_on_earth
from estimator.frames import Geodetic
from estimator.gpstime import GPS_EPOCH_UNIX_S, WEEK_S, gps_from_unix, nearest_time_s

TRUTH_HEADER = "gps_week,gps_tow,lat_deg,lon_deg,height_m"
_LAST_WEEK = 10_000
_DEGREES = {"deg": 1.0} | dict.fromkeys(("rad", "radian", "radians"), math.degrees(1))
_UNITS = {"latitude": _DEGREES, "longitude": _DEGREES, "height": METRES}  # or else those of time
_PLAIN_NAMES = {  # by their letters alone, unit and all; these come before any others
    "week": "(gps)?week",
    "tow": "(gps)?(tow|sow)s?",
    "latitude": "lat(itude)?(deg)?",
    "longitude": "lon(gitude)?(deg)?",
    "height": "(ellipsoidal)?heightm?",
}
_NAMES = {  # by their letters alone, without their unit; the likelier pattern first
    "week": ("(gps)?week", "(gps)?wn"),
    "tow": ("(gps)?(tow|sow|(time|seconds?)ofweek)s?", "(gps)?itows?"),
    "date": ("(utc|gps)?date(utc)?",),
    "time": (
        "(utc|gps|unix)(date)?(time|timestamp|seconds)?(utc)?|gpst|time(stamp)?(utc|gps|unix)",
        "fieldheaderstamp",
        "(local)?(date)?time(stamp)?|stamp|t|epoch",
    ),
    "latitude": ("lat(itude)?(deg)?", "(field|gps)lat(itude)?(deg)?"),
    "longitude": ("(lon|long|lng|longitude)(deg)?", "(field|gps)(lon|long|lng|longitude)(deg)?"),
    "height": (
        "(ell|ellipsoid|ellipsoidal)(height|h)m?|(height|h)(ell|ellipsoid|ellipsoidal)|hae",
        "heightm?",
        "h",
        "(field|gps)?alt(itude)?",
        "(h|alt|altitude|height)?a?msl|ele(vation)?|orthometricheight",
    ),
}
_ABOVE_ELLIPSOID = re.compile(r"ellips|hae|(\b|_|h|height)ell")
_ABOVE_GEOID = re.compile(r"msl|^ele|ortho|geoid|sea.?level|\basl\b")
_UNCERTAINTY = re.compile(r"[\[(].*\b(sd|std|stddev|sigma|rms|err|error|acc|accuracy)\b")


class _Columns(NamedTuple):
    time: tuple[int, ...]  # one column, or the week or date and what follows it
    has_week: bool
    is_gps_time: bool
    says_utc: bool
    per_second: float | None  # None: u-blox's iTOW, with no unit
    fraction_per_second: float | None  # of the column after the time
    position: tuple[int, int, int]
    scales: tuple[float, ...]  # to degrees and metres
    above_geoid: bool


def names_a_point(header: Names) -> bool:
    try:
        _columns.__wrapped__(header, "")
    except InputError:
        return False
    return True


def named_point(row: Row, near_gps_s: float) -> Point:
    """`near_gps_s` tells the week, or from when a count of seconds runs."""
    columns = _columns(row.header, row.file_name)
    fields = row.fields
    if len(fields) > len(row.header) and ":" in cell_after(fields, columns.time[0]):
        at = columns.time[0]  # spaces part the columns, and also the date from the time
        fields = [*fields[:at], " ".join(fields[at : at + 2]), *fields[at + 2 :]]
        row = replace(row, fields=fields)
    time_gps_s = _time_gps_s(row, columns, near_gps_s)
    lat_deg, lon_deg, height_m = map(float.__mul__, row.numbers(columns.position), columns.scales)
    if columns.fraction_per_second:
        fraction_s = row.large_number(columns.time[-1] + 1) / columns.fraction_per_second
        time_gps_s = with_fraction_s(time_gps_s, fraction_s)
    if cell_after(fields, columns.position[0]).lower() in ("s", "south"):
        lat_deg = -abs(lat_deg)
    if cell_after(fields, columns.position[1]).lower() in ("w", "west"):
        lon_deg = -abs(lon_deg)
    position = checked(row, Geodetic(lat_deg, lon_deg, height_m))
    if columns.above_geoid:
        height_m += geoid_separation_m(lat_deg, lon_deg)
        position = Geodetic(lat_deg, lon_deg, height_m)
    return Point(time_gps_s, position, None)


def week_time_s(row: Row, week_column: int, tow_column: int, per_second: float = 1.0) -> float:
    week, tow_s = row.large_number(week_column), row.large_number(tow_column) / per_second
    if not (week.is_integer() and 0 <= week < _LAST_WEEK and 0 <= tow_s < 2 * WEEK_S):
        raise row.error(f"{week:.12g} and {tow_s:.12g} are not a GPS week and its second")
    return week * WEEK_S + tow_s


def checked(row: Row, position: Geodetic) -> Geodetic:
    if not is_on_earth(position):
        raise row.error(
            f"latitude {position.lat_deg:g}, longitude {position.lon_deg:g} and height"
            f" {position.height_m:g} are no place on the Earth"
            " (are columns swapped, or split by commas within numbers?)"
        )
    if position.lat_deg == position.lon_deg == 0:
        raise row.error("latitude and longitude are 0, as receivers write when they have no fix")
    return position


def _time_gps_s(row: Row, columns: _Columns, near_gps_s: float) -> float:
    text = " ".join(map(row.text, columns.time))
    if ":" in text and not columns.has_week:
        try:
            own_s, is_utc = calendar_s(text)
        except ValueError as error:
            raise row.error(str(error)) from None
        is_gps_time = columns.is_gps_time and not (is_utc or columns.says_utc)
        return own_s - GPS_EPOCH_UNIX_S if is_gps_time else gps_from_unix(own_s)
    last = columns.time[-1]
    count, per_second = row.large_number(last), columns.per_second
    if per_second is None:  # a receiver counts whole milliseconds, and u-center shows seconds
        per_second = 1.0 if count < WEEK_S and not row.text(last).isdigit() else 1e3
    if columns.has_week:
        count_s = week_time_s(row, columns.time[0], last, per_second)
    else:
        # A count that falls on the drive as it stands belies any unit in the header.
        count_s = counted_s(count)
        if min(abs(count_s - near_gps_s - from_s) for from_s in (0, GPS_EPOCH_UNIX_S)) > WEEK_S:
            count_s = counted_s(count / per_second)
        if not 0 <= count_s < _LAST_WEEK * WEEK_S:
            raise row.error(f"{text[:40]!r} is not a time")
        # Counts from 1970 and from 1980 are ten years apart.
        is_from_1980 = columns.is_gps_time and count_s < near_gps_s + GPS_EPOCH_UNIX_S / 2
        if not (is_from_1980 or abs(count_s - near_gps_s) < WEEK_S):
            return gps_from_unix(count_s)
        if count_s < WEEK_S:
            count_s = nearest_time_s(count_s, WEEK_S, near_gps_s)
    return gps_from_unix(count_s + GPS_EPOCH_UNIX_S) if columns.says_utc else count_s


def _letters(name: str) -> str:
    return re.sub("[^a-z]", "", name)


def _is_above_geoid(column: str) -> bool:
    return bool(_ABOVE_GEOID.search(column)) and not _ABOVE_ELLIPSOID.search(column)


def _likeliest(header: Names, what: str) -> list[int]:
    """The columns that could hold it, and that no other column outranks."""
    units = _UNITS.get(what, PER_SECOND)
    ranks: dict[int, tuple[bool, bool, bool, int]] = {}
    for n, column in enumerate(header):
        name, unit = name_and_unit(column, PER_SECOND | METRES | _DEGREES)
        letters = _letters(name)
        fits = [k for k, pattern in enumerate(_NAMES[what]) if re.fullmatch(pattern, letters)]
        is_plain = what in _PLAIN_NAMES and re.fullmatch(_PLAIN_NAMES[what], _letters(column))
        # `lat_m` and `lat (std)` are named after the latitude, but hold something else.
        is_other = what in _UNITS and ((unit and unit not in units) or _UNCERTAINTY.search(column))
        if is_plain or (fits and not is_other):
            is_ellipsoidal = _ABOVE_ELLIPSOID.search(column)
            ranks[n] = not is_plain, not is_ellipsoidal, _is_above_geoid(column), min(fits or [0])
    best = min(ranks.values(), default=None)
    return [n for n, rank in ranks.items() if rank == best]


@lru_cache(maxsize=1)
def _columns(header: Names, file_name: str) -> _Columns:
    found = {what: _likeliest(header, what) for what in _NAMES}
    del found["time"][1:]

    def need(what: str) -> int:
        if len(places := found[what]) == 1:
            return places[0]
        cause = f"{len(places)} columns" if places else "no column"
        raise InputError(
            f"{file_name} has {cause} for the {what} among {', '.join(header)[:150]!r}:"
            f" name them {TRUTH_HEADER}, or time,lat,lon,height with the time in UTC"
        )

    def scale(what: str) -> float:
        return _UNITS[what].get(name_and_unit(header[need(what)], _UNITS[what])[1], 1.0)

    week, tow, date, time = (found[what] for what in ("week", "tow", "date", "time"))
    time_name = name_and_unit(header[time[0]], PER_SECOND)[0] if time else ""
    is_whole_time = not time or bool(re.search("utc|unix|date", time_name))
    has_week = bool(week and (tow or not is_whole_time))
    last = "tow" if tow and (has_week or not time) else "date" if date and not time else "time"
    first = ["week"] if has_week else ["date"] if date and last == "time" else []
    times = tuple(map(need, [*first, last]))
    position = need("latitude"), need("longitude"), need("height")
    name, unit = name_and_unit(header[times[-1]], PER_SECOND)
    return _Columns(
        time=times,
        has_week=has_week,
        is_gps_time=last == "tow" or "gps" in header[times[-1]],
        says_utc="utc" in header[times[-1]],
        per_second=PER_SECOND.get(unit, None if "itow" in name else 1.0),
        fraction_per_second=fraction_per_second(cell_after(header, times[-1])),
        position=position,
        scales=tuple(map(scale, _UNITS)),
        above_geoid=_is_above_geoid(header[position[2]]),
    )
