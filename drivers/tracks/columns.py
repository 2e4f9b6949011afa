"""Positions from a table whose header names a time, latitude, longitude and height."""

import re
from functools import lru_cache
from typing import NamedTuple

from drivers.errors import InputError
from drivers.geoid.grid import geoid_separation_m
from drivers.stamps import PER_SECOND, calendar_s, counted_s
from drivers.table import METRES, Row
from drivers.table_header import Names, name_and_unit
from drivers.tracks.point import Point, is_on_earth
from estimator.frames import Geodetic
from estimator.gpstime import GPS_EPOCH_UNIX_S, WEEK_S, gps_from_unix, nearest_time_s

TRUTH_HEADER = "gps_week,gps_tow,lat_deg,lon_deg,height_m"
_LAST_WEEK = 10_000
_NAMES = {  # by their letters alone, without their unit; the likelier pattern first
    "week": ("(gps)?(week|wn)",),
    "tow": ("(gps)?(i?tow|sow|(time|seconds?)ofweek)s?",),
    "date": ("(utc|gps)?date(utc)?",),
    "time": (
        "(utc|gps|unix)(date)?(time|timestamp|seconds)?|gpst|time(stamp)?(utc|gps|unix)",
        "fieldheaderstamp",
        "(local)?(date)?time(stamp)?|stamp|t|epoch",
    ),
    "latitude": ("(field|gps)?lat(itude)?(deg)?",),
    "longitude": ("(field|gps)?(lon|long|lng|longitude)(deg)?",),
    "height": (
        "(ell|ellipsoid|ellipsoidal)(height|h)m?|(height|h)(ell|ellipsoid|ellipsoidal)|hae",
        "heightm?|h",
        "(field|gps)?alt(itude)?",
        "(h|alt|altitude|height)?a?msl|ele(vation)?|orthometricheight",
    ),
}
_ABOVE_GEOID = re.compile("msl|^ele|ortho")


class _Columns(NamedTuple):
    time: tuple[int, ...]  # one column, or the week or date and what follows it
    has_week: bool
    is_gps_time: bool
    per_second: float
    position: tuple[int, int, int]
    metres: float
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
    if len(fields) > len(row.header) and ":" in "".join(fields[columns.time[0] + 1 :][:1]):
        at = columns.time[0]  # spaces part the columns, and also the date from the time
        fields = [*fields[:at], " ".join(fields[at : at + 2]), *fields[at + 2 :]]
        row = Row(row.file_name, row.line_number, fields, row.header, row.is_cut, row.flaw)
    time_gps_s = _time_gps_s(row, columns, near_gps_s)
    lat_deg, lon_deg, height = row.numbers(columns.position)
    position = checked(row, Geodetic(lat_deg, lon_deg, height * columns.metres))
    if columns.above_geoid:
        height_m = position.height_m + geoid_separation_m(lat_deg, lon_deg)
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
    if columns.has_week:
        return week_time_s(row, columns.time[0], columns.time[1], columns.per_second)
    text = " ".join(map(row.text, columns.time))
    if ":" in text:
        try:
            own_s, is_utc = calendar_s(text)
        except ValueError as error:
            raise row.error(str(error)) from None
        is_gps_time = columns.is_gps_time and not is_utc
        return own_s - GPS_EPOCH_UNIX_S if is_gps_time else gps_from_unix(own_s)
    count_s = counted_s(row.large_number(columns.time[-1]) / columns.per_second)
    if not 0 <= count_s < _LAST_WEEK * WEEK_S:
        raise row.error(f"{text[:40]!r} is not a time")
    if columns.is_gps_time and count_s < WEEK_S:
        return nearest_time_s(count_s, WEEK_S, near_gps_s)
    # Counts from 1970 and from 1980 are ten years apart.
    is_gps_time = columns.is_gps_time and count_s < near_gps_s + GPS_EPOCH_UNIX_S / 2
    is_gps_time |= abs(count_s - near_gps_s) < WEEK_S
    return count_s if is_gps_time else gps_from_unix(count_s)


@lru_cache(maxsize=1)
def _columns(header: Names, file_name: str) -> _Columns:
    named = [name_and_unit(column, PER_SECOND | METRES) for column in header]
    names = [re.sub("[^a-z]", "", name) for name, _ in named]

    def refusal(cause: str) -> InputError:
        return InputError(
            f"{file_name} has {cause} among {', '.join(header)[:150]!r}: name them {TRUTH_HEADER},"
            " or time,lat,lon,height with the time in UTC"
        )

    def find(what: str) -> int | None:
        for pattern in _NAMES[what]:
            places = [n for n, name in enumerate(names) if re.fullmatch(pattern, name)]
            if len(places) > 1 and what != "time":
                raise refusal(f"{len(places)} columns for the {what}")
            if places:
                return places[0]
        return None

    def need(what: str) -> int:
        if (column := find(what)) is None:
            raise refusal(f"no column for the {what}")
        return column

    week, tow, date = find("week"), find("tow"), find("date")
    time = find("time")
    is_whole_time = time is None or bool(re.search("utc|unix|date", names[time]))
    has_week = week is not None and (tow is not None or not is_whole_time)
    if tow is not None and (has_week or time is None):
        last = tow
    else:
        last = date if date is not None and time is None else need("time")
    first = week if has_week else None if last in (tow, date) else date
    position = need("latitude"), need("longitude"), need("height")
    return _Columns(
        time=(last,) if first is None else (first, last),
        has_week=has_week,
        is_gps_time=last == tow or "gps" in header[last],
        per_second=PER_SECOND.get(named[last][1], 1e3 if "itow" in names[last] else 1.0),
        position=position,
        metres=METRES.get(named[position[2]][1], 1.0),
        above_geoid=bool(_ABOVE_GEOID.search(header[position[2]])),
    )
