"""A RINEX file's lines, and the header at their start."""

import itertools
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from drivers.bad_rows import BadRows
from drivers.errors import InputError
from drivers.rinex import fields
from estimator.gpstime import DAY_S, GPST_MINUS_BDT_S, WEEK_S, assumed_leap_s
from estimator.navigation import LeapSeconds

FIRST_LABEL = "RINEX VERSION / TYPE"
MAX_HEADER_LINES = 10_000
MAX_BARREN_LINES = 20_000  # the longest epoch has about half as many
_LABEL_COLUMN = 60
_MAX_LEAP_S = 60

log = logging.getLogger(__name__)


class Lines:
    """Lines with one of look-ahead, which know their place for messages. Read inside `bad`."""

    def __init__(self, lines: Iterable[str], name: str) -> None:
        self.name = name
        self.number = 0
        self.bad = BadRows(name, "convert the file again", row="record")
        self._lines = iter(lines)
        self._ahead: list[str] = []
        self._last_good = 0
        self._repeats, self._first_repeat = 0, ""

    def __iter__(self) -> Iterator[str]:
        return self

    def __next__(self) -> str:
        line = self._ahead.pop() if self._ahead else next(self._lines)
        self.number += 1
        if self.number - self._last_good > MAX_BARREN_LINES:
            raise self.error(
                f"no RINEX record since line {self._last_good}; convert the file again"
            )
        # Phones write decimal commas in some languages; editors and web pages change the blanks.
        if "," in line or "\t" in line or "\xa0" in line:
            return line.replace(",", ".").replace("\xa0", " ").expandtabs()
        return line

    def put_back(self, line: str) -> None:
        self._ahead.append(line)
        self.number -= 1

    def error(self, cause: object) -> InputError:
        return InputError(f"{self.name}, line {self.number}: {cause}")

    def mark_good(self, records: int = 0) -> None:
        self._last_good = self.number
        self.bad.good += records

    def skip_repeat(self, number: int, satellite: str) -> None:
        self._repeats += 1
        self._first_repeat = self._first_repeat or f"{satellite} at line {number}"

    def report_repeats(self) -> None:
        if self._repeats:
            message = (
                "%s: satellites come twice in an epoch, so the later lines were skipped: %d, "
                "the first for %s; convert the file again"
            )
            log.warning(message, self.name, self._repeats, self._first_repeat)


@dataclass(slots=True)
class Header:
    version: float
    kind: str  # O for observations; N, G and others for navigation data
    system: str  # a system's letter, or M for mixed
    records: dict[str, list[str]] = field(default_factory=dict)  # contents by label

    def first(self, label: str) -> str:
        return self.records.get(label, [""])[0].ljust(_LABEL_COLUMN)

    def leap_seconds(self, time_gps_s: float) -> LeapSeconds | None:
        """None unless it is plausible then: converters write zero, or a receiver's old default."""
        text = self.first("LEAP SECONDS")
        try:
            now_s, next_s, week, day = (int(fields.number(text[i : i + 6])) for i in (0, 6, 12, 18))
        except ValueError:
            return None
        if text[24:27] == "BDS":
            now_s, next_s = now_s + GPST_MINUS_BDT_S, 0
        change_gps_s = float(week * WEEK_S + day * DAY_S + next_s)  # days count from 1
        if abs(next_s - now_s) != 1 or abs(change_gps_s - time_gps_s) > 365 * DAY_S:
            next_s, change_gps_s = now_s, 0.0
        leaps = LeapSeconds(now_s, next_s, change_gps_s)
        return leaps if assumed_leap_s(time_gps_s) <= leaps.at(time_gps_s) <= _MAX_LEAP_S else None


def read_header(lines: Lines) -> Header:
    """Reads up to END OF HEADER. Comments that a tool put before the header are passed over."""
    limited = itertools.islice(lines, MAX_HEADER_LINES)
    first = next((line for line in limited if FIRST_LABEL in line), None)
    if not lines.number:
        raise InputError(f"{lines.name} is empty")
    if first is None:
        raise InputError(f"{lines.name} is not RINEX: it has no {FIRST_LABEL} line")
    header = first_record(first)
    if header is None:
        raise lines.error(
            f"{first[:40]!r} does not keep RINEX's columns; use the file as it was written"
        )
    if not 2 <= header.version < 5:
        raise lines.error(f"RINEX version {first[:9].strip()!r} is not read; 2, 3 and 4 are")
    for line in limited:
        if line.strip() == "END OF HEADER":
            lines.mark_good()
            return header
        add_record(header.records, line)
    raise lines.error("the header has no END OF HEADER line; the file is cut short or damaged")


def first_record(line: str) -> Header | None:
    """What a RINEX VERSION / TYPE line says, even if it follows a cut-off line."""
    line = line[: line.index(FIRST_LABEL)][-_LABEL_COLUMN:].rjust(_LABEL_COLUMN).upper()
    try:
        return Header(float(line[:9]), line[20], line[40].strip() or "G")
    except ValueError:
        return None


def add_record(records: dict[str, list[str]], line: str) -> None:
    records.setdefault(line[_LABEL_COLUMN:].strip(), []).append(line[:_LABEL_COLUMN])
