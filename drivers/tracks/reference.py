"""A track to compare ours with, in whichever format its content shows."""

import itertools
import os
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from drivers.bad_rows import BadRows
from drivers.errors import InputError
from drivers.files import InputFile, peek
from drivers.nmea.reading import SENTENCE, sentences_in
from drivers.table import MAX_TITLE_LINES, table_rows
from drivers.text import check_idle_lines, decode_lines, encoding_of
from drivers.tracks.columns import TRUTH_HEADER, names_a_point
from drivers.tracks.nmea_log import nmea_points
from drivers.tracks.point import Point
from drivers.tracks.tables import table_points
from estimator.arrays import Floats

MAX_POINTS = 5_000_000  # nearly three days at 20 Hz
_MARKUP = re.compile(r"(<(?=[?\w])|\[?\s*{)")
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
    same_time: int = 0  # epochs that were left out for having another's time, but not its place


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
    # RTKLIB may solve backwards.
    _, in_order, place = np.unique(best[:, 0], return_index=True, return_inverse=True)
    same_time = int((best[:, 1:3] != best[in_order[place], 1:3]).any(axis=1).sum())
    time_gps_s, lat_deg, lon_deg, height_m, _ = best[in_order].T
    is_fixed = None if grade < 0 else bool(grade)
    left_out = len(rows) - len(best)
    return Reference(time_gps_s, lat_deg, lon_deg, height_m, is_fixed, left_out, same_time)


def _points(file: InputFile, near_gps_s: float) -> Iterator[Point]:
    start, chunks = peek(file.chunks(), 256)
    if encoding_of(start) is None:  # a receiver's log, with binary messages between sentences
        printable = (chunk.translate(_LINES_OF_ASCII) for chunk in chunks)
        words = (re.sub(b"\n+", b"\n", chunk) for chunk in printable)
        return nmea_points(decode_lines(words, file.name), near_gps_s)
    lines = decode_lines(chunks, file.name)
    head = list(itertools.islice(lines, MAX_TITLE_LINES))
    lines = itertools.chain(head, lines)
    if any(map(SENTENCE.search, head)):
        return nmea_points(_checked_lines(lines, file.name), near_gps_s)
    if markup := _MARKUP.match("".join(head[:5]).lstrip()):
        kind = "XML, such as GPX or KML" if markup[1] == "<" else "JSON"
        raise InputError(f"{file.name} is {kind}: export it as a table of time, lat, lon, height")
    return table_points(table_rows(lines, file.name, names_a_point), head, file.name, near_gps_s)


def _checked_lines(lines: Iterator[str], name: str) -> Iterator[str]:
    """Counts the damaged GGA sentences of a text file. Other sentences may be as they like."""
    with BadRows(name, "record it again, or give the receiver's own log", "GGA sentence") as bad:
        for number, line in enumerate(lines, 1):
            if "GGA," not in line:
                check_idle_lines(name, number, 100 * bad.good)  # the rest may be a raw log
            elif any(fields[0].endswith("GGA") for fields in sentences_in(line)):
                bad.good += 1
            else:
                bad.skip(number, "its checksum is wrong or missing")
            yield line
