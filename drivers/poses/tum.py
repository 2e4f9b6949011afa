"""Motion from a TUM trajectory file: time, x, y, z, qx, qy, qz, qw on each row."""

import itertools
import logging
import os
import re
import statistics
from collections.abc import Iterator
from typing import NamedTuple

from drivers.bad_rows import BadRows
from drivers.errors import InputError
from drivers.poses.increments import LONGEST_GAP_S, Increments, Pose, levelled_pose
from drivers.poses.settings import OdometrySettings
from drivers.stamps import PER_SECOND, calendar_s, counted_s, fraction_per_second, with_fraction_s
from drivers.table import METRES, Row, Top, cell_after, good_rows, parse_number, read_table
from drivers.table_header import Names, name_and_unit
from estimator.gpstime import gps_from_unix
from estimator.measurements import Motion

_A_ROW = "time, x, y, z, qx, qy, qz, qw"
_NAMES = (
    r"(.*[^a-z])?(time|timestamp|stamp|t|ts)",
    *(rf"(t|p|pos|p[_ ].*|.*position|.*translation)?[._ ]?{axis}" for axis in "xyz"),
    *(rf"(q|quat|q[_ ].*|.*orientation|.*rotation)[._ ]?{axis}" for axis in "xyzw"),
)
_SCALAR_PART = re.compile(r"(.*[^a-z]|[a-z]|rot|ori)?w|q.?0")
_UNIX_S = 1e9, 4e9  # from 2001 to 2096
_SHORTEST_STEP_S = 1e-4  # no odometry is that fast

log = logging.getLogger(__name__)


class _Layout(NamedTuple):
    columns: tuple[int, ...] = tuple(range(len(_NAMES)))
    width: int | None = len(_NAMES)  # None: the columns are named, and there may be others
    per_second: float = 1.0
    metres: tuple[float, ...] = (1.0, 1.0, 1.0)
    fraction_per_second: float | None = None  # of the column after the time


def read_poses(path: str | os.PathLike[str], settings: OdometrySettings) -> Iterator[Motion]:
    """The motions of a file stamped in UTC. Raises `InputError` if it holds none."""
    increments, moved = Increments(), False
    top: Top | None = None
    layout = _Layout()

    def read(row: Row) -> Pose:
        nonlocal top, layout
        if row.top is not top:
            top, layout = row.top, _layout(row)
        return _pose(row, layout, settings)

    rows = read_table(path, lambda names: all(_places(names)))
    for pose in good_rows(rows, read, BadRows(str(path), f"a row is {_A_ROW}")):
        if motion := increments.feed(pose):
            moved = True
            yield motion
    if not moved:
        raise InputError(
            f"{path} holds no motion: it needs rows of {_A_ROW},"
            f" in metres and under {LONGEST_GAP_S} s apart"
        )
    if increments.jumps:
        log.warning("%s: left out %d jumps of the poses", path, increments.jumps)


def _places(header: Names) -> list[list[int]]:
    """For the time and each part of a pose, the columns whose names fit."""
    names = [name_and_unit(column, PER_SECOND | METRES)[0] for column in header]
    return [[n for n, name in enumerate(names) if re.fullmatch(fit, name)] for fit in _NAMES]


def _layout(row: Row) -> _Layout:
    """By name where the header names them all, since some programs put qw first."""
    if row.flaw:
        raise row.error(row.flaw)
    header, (times, *parts) = row.header, _places(row.header)
    firsts = [places[0] for places in parts if places]
    top = row.top
    if times and all(parts) and len(header) >= top.filled:
        columns = _time_column(header, times, firsts[0], top), *firsts
        # Converters to TUM may leave the header of their source above the rows.
        if top.filled == len(_NAMES) and top.width < len(header) and columns != _Layout().columns:
            message = "%s names %d columns but has %d, which are read as %s; mend its header"
            log.warning(message, row.file_name, len(header), top.filled, _A_ROW)
            return _Layout()
        units = (name_and_unit(header[n], PER_SECOND | METRES)[1] for n in columns[:4])
        time_unit, *length_units = units
        metres = tuple(METRES.get(unit, 1.0) for unit in length_units)
        per_second = _per_second(_stamps(top, columns[0]), PER_SECOND.get(time_unit, 1.0))
        fraction = fraction_per_second(cell_after(header, columns[0]))
        return _Layout(columns, None, per_second, metres, fraction)
    is_header = len(firsts) > 3  # and no remark with an x in it
    is_other = firsts != sorted(firsts) or len(header) == top.filled != len(_NAMES)
    has_qw_first = len(header) == len(_NAMES) and _SCALAR_PART.fullmatch(header[4])
    if (is_header and is_other) or has_qw_first:
        raise InputError(
            f"{row.file_name} has the columns {', '.join(header)[:100]!r}: name them {_A_ROW},"
            " in the order that they have"
        )
    return _Layout()


def _time_column(header: Names, times: list[int], x_column: int, top: Top) -> int:
    """`rostopic echo -p` has the time of arrival first, and the pose's own stamp after it."""

    def rank(n: int) -> tuple[bool, bool, bool, int]:
        is_unix = any(map(_is_unix_time, _stamps(top, n)))
        return is_unix, "stamp" in header[n], n < x_column, n

    return max(times, key=rank)


def _per_second(stamps: list[float], labelled: float) -> float:
    """The header's unit, unless the stamps belie it: a header outlives a change of unit."""
    steps = [(a, b) for a, b in itertools.pairwise(stamps) if a < b]
    if not steps or _is_unix_time(statistics.median(stamps) / labelled):
        return labelled
    if statistics.median(b - a for a, b in steps) / labelled < _SHORTEST_STEP_S:
        return 1.0
    # A count from a computer's start may look like Unix time, but its steps don't.
    step_s = statistics.median(counted_s(b) - counted_s(a) for a, b in steps)
    return 1.0 if _is_unix_time(statistics.median(stamps)) and step_s <= LONGEST_GAP_S else labelled


def _stamps(top: Top, column: int) -> list[float]:
    values = (parse_number(cells[column]) for cells in top.rows if column < len(cells))
    return [value for value in values if value is not None]


def _is_unix_time(count: float) -> bool:
    return _UNIX_S[0] < counted_s(count) < _UNIX_S[1]


def _pose(row: Row, layout: _Layout, settings: OdometrySettings) -> Pose:
    if layout.width not in (None, len(row.fields)) and not row.is_cut:
        raise row.error(f"it has {len(row.fields)} columns, where a TUM file has {layout.width}")
    time, *others = layout.columns
    values = row.numbers(others)
    values[:3] = map(float.__mul__, values, layout.metres)
    try:
        if ":" in row.text(time):
            unix_s, _ = calendar_s(row.text(time))
        else:
            unix_s = counted_s(row.number(time) / layout.per_second)
        if layout.fraction_per_second:
            unix_s = with_fraction_s(unix_s, row.number(time + 1) / layout.fraction_per_second)
        return levelled_pose(gps_from_unix(unix_s + settings.time_offset_s), values, settings)
    except ValueError as error:
        raise row.error(str(error)) from None
