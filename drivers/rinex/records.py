"""The body of an observation file, cut into epochs whose values are still text."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from drivers.errors import InputError
from drivers.rinex import fields
from drivers.rinex.header import FIRST_LABEL, Header, Lines, add_record, read_header
from drivers.rinex.signals import TYPE_LABELS, observation_types

MAX_SATELLITES = 255
_POWER_FAILURE, _CYCLE_SLIPS = 1, 6  # epoch flags; 2 to 5 are events, followed by header lines
_OLD_NAMES_PER_LINE, _OLD_VALUES_PER_LINE, _OLD_LINE_CHARS = 12, 5, 80
_OLD_EPOCH = re.compile(r"( [ \d]\d){5}[ \d]{3}\.[ \d]{7}  [0-6][ \d]{2}\d| {28}[2-5][ \d]{2}\d")


@dataclass(frozen=True, slots=True)
class Record:
    header: Header  # a new object whenever the observation types may have changed
    calendar_s: float
    lost_power: bool
    satellites: list[tuple[int, str, str]]  # each one's line and name, and its values in one string


def read_records(lines: Lines) -> Iterator[Record]:
    """Damaged epochs are skipped and counted. Files joined end to end read as one."""
    header = _observation_header(lines)
    for line in lines:
        number = lines.number
        try:
            if FIRST_LABEL in line:
                lines.put_back(line)
                header = _observation_header(lines)
            elif _starts_epoch(line, header):
                time, flag, count = _epoch_fields(line, header)
                if _POWER_FAILURE < flag < _CYCLE_SLIPS:
                    header = _after_event(header, _take(lines, count, header))
                    continue
                satellites = _satellites(line, count, lines, header)
                calendar_s = fields.calendar_s(time)
                lines.mark_good(records=1)
                if flag != _CYCLE_SLIPS:
                    yield Record(header, calendar_s, flag == _POWER_FAILURE, satellites)
            elif line.strip() and not line.rstrip().endswith("COMMENT"):
                raise ValueError(f"{line.strip()[:40]!r} is not part of an epoch")
        except ValueError as error:
            lines.bad.skip(number, str(error))


def _observation_header(lines: Lines) -> Header:
    header = read_header(lines)
    if header.kind != "O":
        raise InputError(
            f"{lines.name} holds navigation data from line {lines.number} on, not observations: "
            "give each kind in a file of its own, and navigation files with --nav"
        )
    if TYPE_LABELS[header.version < 3] not in header.records:
        raise lines.error("the header lists no observation types; convert the file again")
    return header


def _starts_epoch(line: str, header: Header) -> bool:
    return line.startswith(">") if header.version >= 3 else bool(_OLD_EPOCH.match(line))


def _epoch_fields(line: str, header: Header) -> tuple[str, int, int]:
    """Time, flag and the count of what follows."""
    end = 29 if header.version >= 3 else 26
    flag, count = line[end : end + 3].strip(), line[end + 3 : end + 6].strip()
    if not (flag.isdecimal() and count.isdecimal() and int(flag) <= _CYCLE_SLIPS):
        raise ValueError("the epoch's flag and count are not in their columns")
    return line[1:end], int(flag), int(count)


def _take(lines: Lines, count: int, header: Header) -> list[tuple[int, str]]:
    """Each with its number."""
    taken: list[tuple[int, str]] = []
    # In version 2 an empty line stands for blank values.
    wanted = lines if header.version < 3 else filter(str.strip, lines)
    for line in itertools.islice(wanted, count):
        if FIRST_LABEL in line or (_starts_epoch(line, header) and "COMMENT" not in line):
            lines.put_back(line)
            break
        taken.append((lines.number, line))
    if len(taken) < count:
        raise ValueError(
            f"the epoch is cut short, with {len(taken)} of the {count} lines that it lists"
        )
    return taken


def _satellites(first: str, count: int, lines: Lines, header: Header) -> list[tuple[int, str, str]]:
    if count > MAX_SATELLITES:
        raise lines.error(f"{count} satellites in one epoch; at most {MAX_SATELLITES} are read")
    if header.version >= 3:
        return [(number, line[:3], line[3:]) for number, line in _take(lines, count, header)]
    listing = [(0, first), *_take(lines, max(count - 1, 0) // _OLD_NAMES_PER_LINE, header)]
    names = "".join(line[32:68].ljust(3 * _OLD_NAMES_PER_LINE) for _, line in listing)
    start = lines.number + 1
    rows = -(-len(observation_types(header).get("G", [])) // _OLD_VALUES_PER_LINE)
    values = [
        line[:_OLD_LINE_CHARS].ljust(_OLD_LINE_CHARS)
        for _, line in _take(lines, count * rows, header)
    ]
    return [
        (start + rows * i, names[3 * i : 3 * i + 3], "".join(values[rows * i : rows * (i + 1)]))
        for i in range(count)
    ]


def _after_event(header: Header, event_lines: list[tuple[int, str]]) -> Header:
    """An event may list new observation types, for all systems or for some."""
    news: dict[str, list[str]] = {}
    for _, line in event_lines:
        add_record(news, line)
    label = TYPE_LABELS[header.version < 3]
    if label not in news:
        return header
    changed = Header(
        header.version, header.kind, header.system, header.records | {label: news[label]}
    )
    if header.version >= 3:
        types = observation_types(header) | observation_types(changed)
        changed.records[label] = [f"{key:6}{' '.join(names)}" for key, names in types.items()]
    return changed
