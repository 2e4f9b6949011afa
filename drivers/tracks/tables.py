"""Positions from a table: our truth CSV, or a solution of RTKLIB (.pos)."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from drivers.errors import InputError
from drivers.geoid.grid import geoid_separation_m
from drivers.table import Row, parse_number
from drivers.tracks.point import Point, is_on_earth
from estimator.frames import Geodetic, ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from estimator.gpstime import GPS_EPOCH_UNIX_S, WEEK_S, gps_from_unix

TRUTH_HEADER = "gps_week,gps_tow,lat_deg,lon_deg,height_m"
_COLUMNS = (  # by their letters alone, in the order of `TRUTH_HEADER`
    "(gps)?week",
    "(gps)?(tow|sow)s?",
    "lat(itude)?(deg)?",
    "lon(gitude)?(deg)?",
    "(ellipsoidal)?heightm?",
)
_RTKLIB_HEADER = re.compile(r"\b(GPST|UTC|JST)\W+(latitude|x-ecef|e-baseline)(\(d['\u2019])?", re.I)
_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_TIME = re.compile(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")
_AHEAD_OF_UTC_S = {"UTC": 0, "JST": 9 * 3600}
_RTKLIB_FIXED = 1
_FAR_FROM_CENTRE_M = 6e6


@dataclass(frozen=True, slots=True)
class _Layout:
    time_scale: str = "GPST"
    sexagesimal: bool | None = None  # None: tell by each row
    above_geoid: bool = False
    base: Geodetic | None = None  # positions are east, north and up from here


def table_points(rows: Iterable[Row], head: Sequence[str], name: str) -> Iterator[Point]:
    """`head` is the file's first lines, in which RTKLIB says what its columns mean."""
    layout = _rtklib_layout(head, name)
    for row in rows:
        if layout is None and row.header:
            yield _truth_point(row)
        else:
            yield _rtklib_point(row, layout or _Layout())


def _truth_point(row: Row) -> Point:
    columns = _truth_columns(row.header)
    if columns is None:
        raise row.error(
            f"the columns are {', '.join(row.header)[:100]!r}: name them {TRUTH_HEADER},"
            " or give RTKLIB's .pos or NMEA"
        )
    week, tow_s, *position = map(row.number, columns)
    return Point(_week_time_s(row, week, tow_s), _checked(row, Geodetic(*position)), None)


@lru_cache(maxsize=1)
def _truth_columns(header: tuple[str, ...]) -> list[int] | None:
    names = [re.sub("[^a-z]", "", name) for name in header]
    found = [[n for n, name in enumerate(names) if re.fullmatch(want, name)] for want in _COLUMNS]
    return [places[0] for places in found] if all(len(places) == 1 for places in found) else None


def _rtklib_layout(head: Sequence[str], name: str) -> _Layout | None:
    text = "\n".join(head)
    if (header := _RTKLIB_HEADER.search(text)) is None:
        return None
    if re.search("height=Tokyo", text):
        raise InputError(f"{name} is on the Tokyo datum: have RTKLIB write WGS84")
    layout = _Layout(header[1].upper(), bool(header[3]), "WGS84/geodetic" in text)
    if header[2].lower() != "e-baseline":
        return layout
    base = re.search(r"ref pos\s*:(.*)", text)
    numbers = re.findall(r"-?\d+(?:\.\d+)?", base[1]) if base else []
    if len(numbers) not in (3, 7):
        raise InputError(f"{name} has baselines but no base: have RTKLIB write lat/lon/height")
    row = Row(name, text.count("\n", 0, text.index("ref pos")) + 1, numbers, ())
    return replace(layout, base=_checked(row, _geodetic(row, 0, len(numbers) == 7)))


def _rtklib_point(row: Row, layout: _Layout) -> Point:
    # Whatever the separator, a space parts the date from the time.
    row = replace(row, fields=" ".join(row.fields).replace("T", " ").split())
    time_s = _time_s(row)
    if layout.time_scale in _AHEAD_OF_UTC_S:
        time_s = gps_from_unix(time_s + GPS_EPOCH_UNIX_S - _AHEAD_OF_UTC_S[layout.time_scale])
    sexagesimal = layout.sexagesimal
    if sexagesimal is None:
        sexagesimal = len(row.fields) > 9 and row.fields[3].isdigit() and row.fields[6].isdigit()
    values = [row.number(2), row.number(3), row.number(4)]
    if layout.base is not None:
        offset_ecef_m = np.array(values) @ enu_from_ecef(layout.base)
        position = geodetic_from_ecef(ecef_from_geodetic(layout.base) + offset_ecef_m)
    elif 0.5 < max(map(abs, values)) / _FAR_FROM_CENTRE_M < 2:
        position = geodetic_from_ecef(np.array(values))
    else:
        position = _checked(row, _geodetic(row, 2, sexagesimal))
        if layout.above_geoid:
            separation_m = geoid_separation_m(position.lat_deg, position.lon_deg)
            position = replace(position, height_m=position.height_m + separation_m)
    quality_column = 9 if sexagesimal else 5
    has_quality = len(row.fields) > quality_column
    fixed = row.number(quality_column) == _RTKLIB_FIXED if has_quality else None
    return Point(time_s, _checked(row, position), fixed)


def _time_s(row: Row) -> float:
    """Seconds from the start of GPS time, on the file's own scale."""
    first, second = [*row.fields, ""][:2]
    if parse_number(first) is not None:
        return _week_time_s(row, row.number(0), row.number(1))
    date, time = _DATE.fullmatch(first), _TIME.fullmatch(second)
    try:
        if date and time:
            year, month, day, hour, minute = map(int, (*date.groups(), time[1], time[2]))
            minute_unix_s = datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp()
            return minute_unix_s - GPS_EPOCH_UNIX_S + float(time[3].replace(",", "."))
    except ValueError:
        pass
    raise row.error(
        f"{f'{first} {second}'[:40]!r} is not a time: write GPS week and seconds,"
        " or 2025/06/14 12:00:00.000"
    )


def _week_time_s(row: Row, week: float, tow_s: float) -> float:
    if not (week.is_integer() and 0 <= week < 10_000 and 0 <= tow_s < 2 * WEEK_S):
        raise row.error(
            f"{week:g} and {tow_s:g} are not a GPS week and its second: the columns should be"
            f" {TRUTH_HEADER}"
        )
    return week * WEEK_S + tow_s


def _geodetic(row: Row, first: int, sexagesimal: bool) -> Geodetic:
    if not sexagesimal:
        return Geodetic(row.number(first), row.number(first + 1), row.number(first + 2))
    return Geodetic(_degrees(row, first), _degrees(row, first + 3), row.number(first + 6))


def _degrees(row: Row, first: int) -> float:
    size_deg = abs(row.number(first)) + row.number(first + 1) / 60 + row.number(first + 2) / 3600
    return -size_deg if row.fields[first].startswith(("-", "−")) else size_deg  # "-0" counts


def _checked(row: Row, position: Geodetic) -> Geodetic:
    if not is_on_earth(position):
        raise row.error(
            f"latitude {position.lat_deg:g}, longitude {position.lon_deg:g} and height"
            f" {position.height_m:g} are no place on the Earth: are columns swapped?"
        )
    return position
