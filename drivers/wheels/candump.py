"""candump's log and screen formats.

python-can reads only the first, stops at a damaged line, and takes a fifth of a second to import.
"""

import logging
import re
from collections.abc import Iterable, Iterator
from datetime import datetime

from drivers.errors import InputError
from drivers.wheels.signals import EXTENDED, Frame

_ERROR_FLAG = 1 << 29
_MOST_TITLE_LINES = 1000
# Both cases are spelled out, and bytes are paired later: either would double the time to match.
_FRAME = r"""
    (?P<bus>[^\s()]+) \s+ (?:[RTrt][Xx] \s+ \S \s+ \S \s+)?
    (?P<id>[0-9A-Fa-f]{3} | [0-9A-Fa-f]{8})
    (?: \#(?:\#[0-9A-Fa-f])? (?P<packed>[0-9A-Fa-f]*) (?:[\s_"] | $)
      | \#[Rr]
      | \s+ [\[{](?P<size>\d\d?)[\]}] (?P<spaced>(?:\s+[0-9A-Fa-f]{2}\b)*) )
"""
_FLAGS = re.VERBOSE | re.ASCII
_STAMPED = re.compile(
    r"""[\s"]* \( \s* (?: (?P<seconds>\d{1,12}(?:[.,]\d*)?)
                        | (?P<date>\d{4}-\d\d-\d\d[ Tt]\d\d:\d\d:\d\d\.\d+) ) \) \s*"""
    + _FRAME,
    _FLAGS,
)
_UNSTAMPED = re.compile(r"\s*" + _FRAME, _FLAGS)

log = logging.getLogger(__name__)


def candump_frames(lines: Iterable[str], name: str) -> Iterator[Frame]:
    """The data frames. Other lines are skipped, and counted in a warning."""
    started, damaged, first_damaged = False, 0, 0
    for number, line in enumerate(lines, 1):
        match = _STAMPED.match(line)
        if match and not len(match["packed"] or "") % 2:
            started = True
            if frame := _frame(match):
                yield frame
        elif started:
            if "(" in line and not line.lstrip().startswith("#"):
                damaged, first_damaged = damaged + 1, first_damaged or number
        elif _UNSTAMPED.match(line):
            raise InputError(f"{name} has no time stamps: record with `candump -L can0`")
        elif number >= _MOST_TITLE_LINES:
            return
    if damaged:
        log.warning("%s: skipped %d damaged lines, from line %d", name, damaged, first_damaged)


def _frame(match: re.Match[str]) -> Frame | None:
    seconds, date, bus, digits, packed, size, spaced = match.groups()
    can_id = int(digits, 16)
    data = bytes.fromhex(packed or spaced or "")
    if can_id >= _ERROR_FLAG or not data:
        return None
    try:
        stamp_s = float(seconds.replace(",", ".")) if seconds else _local_s(date)
    except (ValueError, OverflowError):
        return None
    can_id |= EXTENDED if len(digits) == 8 else 0
    return Frame(stamp_s, can_id, data[: int(size)] if size else data, bus)


def _local_s(date: str) -> float:
    return datetime.fromisoformat(date).timestamp()
