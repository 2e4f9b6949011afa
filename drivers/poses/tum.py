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
from drivers.table import METRES, Row, good_rows, name_and_unit, read_table
from estimator.gpstime import gps_from_unix
from estimator.measurements import Motion

_A_ROW = "time, x, y, z, qx, qy, qz, qw"
_NAMES = (
    r"(.*[^a-z])?(time|timestamp|stamp|t|ts)",
    *(rf"(t|p|pos|p_.*|.*position|.*translation)?[._ ]?{axis}" for axis in "xyz"),
    *(rf"(q|quat|q_.*|.*orientation|.*rotation)[._ ]?{axis}" for axis in "xyzw"),
)

log = logging.getLogger(__name__)


class _Layout(NamedTuple):
    columns: tuple[int, ...] = tuple(range(len(_NAMES)))
    width: int | None = len(_NAMES)  # None: the columns are named, and there may be others
    per_second: float = 1.0
    metres: tuple[float, ...] = (1.0, 1.0, 1.0)


def read_poses(path: str | os.PathLike[str], settings: OdometrySettings) -> Iterator[Motion]:
    """The motions of a file stamped in UTC. Raises `InputError` if it holds none."""
    increments, moved = Increments(), False
    layout: _Layout | None = None

    def read(row: Row) -> Pose:
        nonlocal layout
        layout = layout or _layout(row)
        return _pose(row, layout, settings)

    for pose in good_rows(read_table(path), read, BadRows(str(path), f"a row is {_A_ROW}")):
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


def _layout(row: Row) -> _Layout:
    """By name where the header names them all, since some programs put qw first."""
    if row.flaw:
        raise row.error(row.flaw)
    named = [name_and_unit(name, PER_SECOND | METRES) for name in row.header]
    found = [
        [column for column, (name, _) in enumerate(named) if re.fullmatch(pattern, name)]
        for pattern in _NAMES
    ]
    if all(found) and len(named) >= len(row.fields):
        # `rostopic echo -p` has the time of arrival first, and the pose's own stamp after it.
        columns = found[0][-1], *(places[0] for places in found[1:])
        time_unit, *length_units = (named[column][1] for column in columns[:4])
        metres = tuple(METRES.get(unit, 1.0) for unit in length_units)
        return _Layout(columns, None, PER_SECOND.get(time_unit, 1.0), metres)
    is_header = sum(map(bool, found)) >= len(found) / 2  # and no remark with an x in it
    if is_header and any(places and n not in places for n, places in enumerate(found) if n):
        raise InputError(
            f"{row.file_name} has the columns {', '.join(row.header)[:100]!r}: name them {_A_ROW}"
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
