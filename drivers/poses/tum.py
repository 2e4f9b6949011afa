"""Motion from a TUM trajectory file: time, x, y, z, qx, qy, qz, qw on each row."""

import logging
import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from drivers.bad_rows import BadRows
from drivers.errors import InputError
from drivers.poses.increments import LONGEST_GAP_S, Increments, Pose, levelled_pose
from drivers.poses.settings import OdometrySettings
from drivers.stamps import PER_SECOND, calendar_s, counted_s
from drivers.table import METRES, Row, good_rows, read_table
from drivers.table_header import Names, name_and_unit
from estimator.gpstime import gps_from_unix
from estimator.measurements import Motion

_A_ROW = "time, x, y, z, qx, qy, qz, qw"
_NAMES = (
    r"(.*[^a-z])?(time|timestamp|stamp|t|ts)",
    *(rf"(t|p|pos|p_.*|.*position|.*translation)?[._ ]?{axis}" for axis in "xyz"),
    *(rf"(q|quat|q_.*|.*orientation|.*rotation)[._ ]?{axis}" for axis in "xyzw"),
)
_SCALAR_PART = re.compile(r"(.*[^a-z]|[a-z]|rot|ori)?w|q.?0")

log = logging.getLogger(__name__)


class _Layout(NamedTuple):
    columns: tuple[int, ...] = tuple(range(len(_NAMES)))
    width: int | None = len(_NAMES)  # None: the columns are named, and there may be others
    per_second: float = 1.0
    metres: tuple[float, ...] = (1.0, 1.0, 1.0)


def read_poses(path: str | os.PathLike[str], settings: OdometrySettings) -> Iterator[Motion]:
    """The motions of a file stamped in UTC. Raises `InputError` if it holds none."""
    increments, moved = Increments(), False
    header: Names | None = None
    layout = _Layout()

    def read(row: Row) -> Pose:
        nonlocal header, layout
        if row.header != header:
            header, layout = row.header, _layout(row)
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
    if times and all(parts) and len(header) >= len(row.fields):
        # `rostopic echo -p` has the time of arrival first, and the pose's own stamp after it.
        columns = max((n for n in times if n < firsts[0]), default=times[-1]), *firsts
        units = (name_and_unit(header[n], PER_SECOND | METRES)[1] for n in columns[:4])
        time_unit, *length_units = units
        metres = tuple(METRES.get(unit, 1.0) for unit in length_units)
        return _Layout(columns, None, PER_SECOND.get(time_unit, 1.0), metres)
    is_header = len(firsts) > 3  # and no remark with an x in it
    is_other = firsts != sorted(firsts) or len(header) == len(row.fields) != len(_NAMES)
    has_qw_first = len(header) == len(_NAMES) and _SCALAR_PART.fullmatch(header[4])
    if (is_header and is_other) or has_qw_first:
        raise InputError(
            f"{row.file_name} has the columns {', '.join(header)[:100]!r}: name them {_A_ROW},"
            " in the order that they have"
        )
    return _Layout()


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
        return levelled_pose(gps_from_unix(unix_s + settings.time_offset_s), values, settings)
    except ValueError as error:
        raise row.error(str(error)) from None
