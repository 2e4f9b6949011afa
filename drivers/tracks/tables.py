"""Positions from a table: one with named columns, or a solution of RTKLIB (.pos)."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from drivers.bad_rows import BadRows
from drivers.errors import InputError
from drivers.geoid.grid import geoid_separation_m
from drivers.stamps import calendar_s
from drivers.table import Row, good_rows, parse_number
from drivers.table_header import Names
from drivers.tracks.columns import TRUTH_HEADER, checked, named_point, names_a_point, week_time_s
from drivers.tracks.point import Point
from estimator.frames import Geodetic, ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from estimator.gpstime import GPS_EPOCH_UNIX_S, gps_from_unix

_RTKLIB_HEADER = re.compile(r"\b(GPST|UTC|JST)\W+(latitude|x-ecef|e-baseline)(\(d['\u2019])?", re.I)
_RTKLIB_MARK = re.compile(r"^\W*%|\bQ\W+ns\b", re.I | re.M)  # any table may have `utc,latitude`
_RTKLIB_UNITS = re.compile(r"\s*[\[(](deg|m|d['\u2019][^)]*|gpst|utc|jst)[\])]|_(deg|m)\b")
_RTKLIB_ORDER = re.compile(
    r"(\w*(date|week) +)?(gpst|utc|jst) +"
    r"(latitude +lon\w* +(ellipsoidal.)?(height|alt|altitude|h|z)|[xe]-\w+ +[yn]-\w+ +[zu]-\w+)"
    r"( +(?P<next>[^\[( ]\S*).*)?"
)
_DATE_AND_CLOCK = re.compile(r"\d{4}([-/.]\d\d?){2}[T ]+[\d:.,]+Z? +[-+−.\d]")
_AHEAD_OF_UTC_S = {"UTC": 0, "JST": 9 * 3600}
_RTKLIB_FIXED = 1
_FAR_FROM_CENTRE_M = 6e6


@dataclass(frozen=True, slots=True)
class _Layout:
    time_scale: str = "GPST"
    sexagesimal: bool | None = None  # None: tell by each row
    above_geoid: bool = False
    base: Geodetic | None = None  # positions are east, north and up from here
    has_quality: bool = True  # whatever follows the position is Q


def table_points(
    rows: Iterable[Row], head: Sequence[str], name: str, near_gps_s: float = 0.0
) -> Iterator[Point]:
    """`head` is the file's first lines, in which RTKLIB says what its columns mean."""
    layout = _rtklib_layout(head, name)
    is_marked = bool(layout and _RTKLIB_MARK.search("\n".join(head)))

    def read(row: Row) -> Point:
        if is_marked or not row.header:
            return _rtklib_point(row, layout or _Layout())
        if layout and (unmarked := _unmarked_layout(row, layout)):
            return _rtklib_point(row, unmarked)
        return named_point(row, near_gps_s)

    mend = f"give a table of {TRUTH_HEADER}, RTKLIB's .pos or NMEA"
    return good_rows(rows, read, BadRows(name, mend))


def _rtklib_layout(head: Sequence[str], name: str) -> _Layout | None:
    text = "\n".join(head)
    header = _RTKLIB_HEADER.search(text)
    if header is None:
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
    return replace(layout, base=checked(row, _geodetic(row, 0, len(numbers) == 7)))


def _unmarked_layout(row: Row, layout: _Layout) -> _Layout | None:
    """For a solution that has lost its `%` and `Q ns`. None if it is a table with like names."""
    is_known, order = _likeness(row.header)
    if order is None:  # the header names other columns, or is only a title
        return None if is_known or _RTKLIB_HEADER.search(" ".join(row.header)) else layout
    if is_known and not _has_rtklib_time(row):
        return None
    return replace(layout, has_quality=order["next"] in (None, "q"))


@lru_cache(maxsize=1)
def _likeness(header: Names) -> tuple[bool, re.Match[str] | None]:
    """Whether it can be read by its names, and whether those are in RTKLIB's order."""
    names = _RTKLIB_UNITS.sub("", unicodedata.normalize("NFKC", " ".join(header))).strip()
    return names_a_point(header), _RTKLIB_ORDER.fullmatch(names)


def _has_rtklib_time(row: Row) -> bool:
    """It is in two parts: a date and a clock, or a week and its second."""
    text = " ".join(row.fields)
    if week := re.match(r"\d{1,4} +(\S+)", text):
        # Or else a second early in the week, and a latitude.
        return len(text.split()) > len(row.header) or (parse_number(week[1]) or 0) > 90
    return bool(_DATE_AND_CLOCK.match(text))


def _rtklib_point(row: Row, layout: _Layout) -> Point:
    # Whatever the separator, a space parts the date from the time.
    cells = " ".join(field or "-" for field in row.fields)
    row = replace(row, fields=cells.replace("T", " ").split())
    time_s = _time_gps_s(row, layout.time_scale)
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
        position = checked(row, _geodetic(row, 2, sexagesimal))
        if layout.above_geoid:
            separation_m = geoid_separation_m(position.lat_deg, position.lon_deg)
            position = replace(position, height_m=position.height_m + separation_m)
    quality_column = 9 if sexagesimal else 5
    has_quality = layout.has_quality and len(row.fields) > quality_column
    fixed = row.number(quality_column) == _RTKLIB_FIXED if has_quality else None
    return Point(time_s, checked(row, position), fixed)


def _time_gps_s(row: Row, time_scale: str) -> float:
    if parse_number(row.text(0)) is not None:
        own_s, is_utc = week_time_s(row, 0, 1) + GPS_EPOCH_UNIX_S, False
    else:
        try:
            own_s, is_utc = calendar_s(f"{row.text(0)} {row.text(1)}")
        except ValueError as error:
            raise row.error(str(error)) from None
    ahead_s = 0 if is_utc else _AHEAD_OF_UTC_S.get(time_scale)
    return own_s - GPS_EPOCH_UNIX_S if ahead_s is None else gps_from_unix(own_s - ahead_s)


def _geodetic(row: Row, first: int, sexagesimal: bool) -> Geodetic:
    if not sexagesimal:
        return Geodetic(row.number(first), row.number(first + 1), row.number(first + 2))
    return Geodetic(_degrees(row, first), _degrees(row, first + 3), row.number(first + 6))


def _degrees(row: Row, first: int) -> float:
    size_deg = abs(row.number(first)) + row.number(first + 1) / 60 + row.number(first + 2) / 3600
    return -size_deg if row.fields[first].startswith(("-", "−")) else size_deg  # "-0" counts
