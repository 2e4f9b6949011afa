"""A track to compare ours with, in whichever format its content shows."""

import itertools
import os
from array import array
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from drivers.errors import InputError
from drivers.files import InputFile, peek
from drivers.nmea.reading import SENTENCE
from drivers.table import MAX_TITLE_LINES, table_rows
from drivers.text import decode_lines, encoding_of
from drivers.tracks.nmea_log import nmea_points
from drivers.tracks.point import Point
from drivers.tracks.tables import TRUTH_HEADER, table_points
from estimator.arrays import Floats

MAX_POINTS = 5_000_000  # nearly three days at 20 Hz
_LINES_OF_ASCII = bytes(byte if 32 <= byte < 127 else ord("\n") for byte in range(256))


@dataclass(frozen=True, slots=True)
class Reference:
    """In order of time. If any epochs are RTK fixed, only those are kept."""

    time_gps_s: Floats
    lat_deg: Floats
    lon_deg: Floats
    height_m: Floats  # above the ellipsoid
    fixed: bool | None  # None if the file does not say
    left_out: int  # epochs that were not fixed


def read_reference(path: str | os.PathLike[str], near_gps_s: float) -> Reference:
    """`near_gps_s` dates NMEA that has no date of its own."""
    file = InputFile(path)
    values = array("d")
    for count, (time_gps_s, at, fixed) in enumerate(_points(file, near_gps_s)):
        if count == MAX_POINTS:
            raise InputError(f"{file.name} has over {MAX_POINTS:,} epochs: cut it to the drive")
        values.extend(
            (time_gps_s, at.lat_deg, at.lon_deg, at.height_m, -1 if fixed is None else fixed)
        )
    if not values:
        raise InputError(
            f"{file.name} has no positions. A reference is a table of {TRUTH_HEADER},"
            " RTKLIB's .pos, or NMEA with GGA sentences that have a fix and a checksum"
        )
    rows = np.frombuffer(values).reshape(-1, 5)
    grade = rows[:, 4].max()
    best = rows[rows[:, 4] == grade]
    _, in_order = np.unique(best[:, 0], return_index=True)  # RTKLIB may solve backwards
    time_gps_s, lat_deg, lon_deg, height_m, _ = best[in_order].T
    is_fixed = None if grade < 0 else bool(grade)
    return Reference(time_gps_s, lat_deg, lon_deg, height_m, is_fixed, len(rows) - len(best))


def _points(file: InputFile, near_gps_s: float) -> Iterator[Point]:
    start, chunks = peek(file.chunks(), 256)
    if encoding_of(start) is None:  # a receiver's log, with binary messages between sentences
        printable = (chunk.translate(_LINES_OF_ASCII) for chunk in chunks)
        return nmea_points(decode_lines(printable, file.name), near_gps_s)
    lines = decode_lines(chunks, file.name)
    head = list(itertools.islice(lines, MAX_TITLE_LINES))
    lines = itertools.chain(head, lines)
    if any(map(SENTENCE.search, head)):
        return nmea_points(lines, near_gps_s)
    return table_points(table_rows(lines, file.name), head, file.name)
