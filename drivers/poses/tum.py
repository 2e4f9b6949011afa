"""Motion from a TUM trajectory file: time, x, y, z, qx, qy, qz, qw on each row."""

import logging
import os
import re
from collections.abc import Iterator

from drivers.errors import InputError
from drivers.poses.increments import LONGEST_GAP_S, Increments, levelled_pose
from drivers.poses.settings import OdometrySettings
from drivers.table import Row, read_table
from estimator.gpstime import gps_from_unix
from estimator.measurements import Motion

_TUM_COLUMNS = tuple(range(8))
_LATEST_UNIX_S = 1e10  # in 2286; larger stamps are in ms, µs or ns
_UNIT = re.compile(r"\s*[\[(].*|_m$")
_NAMES = (
    r"(.*[^a-z])?(time|timestamp|stamp|t|ts)(_[mun]?s)?",
    *(rf"(t|p|pos|p_.*|.*position)?[._ ]?{axis}" for axis in "xyz"),
    *(rf"(q|quat|q_.*|.*orientation)[._ ]?{axis}" for axis in "xyzw"),
)

log = logging.getLogger(__name__)


def read_poses(path: str | os.PathLike[str], settings: OdometrySettings) -> Iterator[Motion]:
    """The motions of a file stamped in UTC. Raises `InputError` if it holds none."""
    increments = Increments()
    columns: tuple[int, ...] = ()
    cut_short: Row | None = None
    moved = False
    for row in read_table(path):
        if cut_short:
            raise cut_short.error("too few columns: mend or remove the row")
        if columns and len(row.fields) <= max(columns):
            cut_short = row  # as a power cut leaves the last one
            continue
        columns = columns or _columns(row)
        stamp, *values = (row.number(column) for column in columns)
        time_gps_s = gps_from_unix(_seconds(stamp) + settings.time_offset_s)
        try:
            pose = levelled_pose(time_gps_s, values, settings)
        except ValueError as error:
            raise row.error(f"{error}; a row is time, x, y, z, qx, qy, qz, qw") from None
        if motion := increments.feed(pose):
            moved = True
            yield motion
    if not moved:
        raise InputError(
            f"{path} holds no motion: it needs rows of time, x, y, z, qx, qy, qz, qw,"
            f" in metres and under {LONGEST_GAP_S} s apart"
        )
    if increments.jumps:
        log.warning("%s: left out %d jumps of the poses", path, increments.jumps)


def _columns(row: Row) -> tuple[int, ...]:
    """By name where the header names them all, since some programs put qw first."""
    names = [_UNIT.sub("", name) for name in row.header]
    found = [
        [column for column, name in enumerate(names) if re.fullmatch(pattern, name)]
        for pattern in _NAMES
    ]
    if all(found) and len(names) == len(row.fields):
        # `rostopic echo -p` has the time of arrival first, and the pose's own stamp after it.
        return found[0][-1], *(columns[0] for columns in found[1:])
    if len(row.fields) != len(_TUM_COLUMNS):
        raise row.error(
            f"{len(row.fields)} columns, where a TUM file has 8: time, x, y, z, qx, qy, qz, qw;"
            " convert the file, or give its columns those names"
        )
    return _TUM_COLUMNS


def _seconds(stamp: float) -> float:
    return next(
        (stamp / unit for unit in (1, 1e3, 1e6) if stamp / unit < _LATEST_UNIX_S), stamp / 1e9
    )
