"""candump's log and screen formats.

python-can reads only the first, stops at a damaged line, and takes a fifth of a second to import.
"""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime

from drivers.errors import InputError
from drivers.wheels.lines import line_frames
from drivers.wheels.signals import EXTENDED, Frame

_ERROR_FLAG = 1 << 29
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
    r"""[\s"]* \( \s* (?: (?P<seconds>-?\d{1,12}(?:[.,]\d*)?)
                        | (?P<date>\d{4}-\d\d-\d\d[ Tt]\d\d:\d\d:\d\d\.\d+) ) \) \s*"""
    + _FRAME,
    _FLAGS,
)
_UNSTAMPED = re.compile(r"\s*" + _FRAME, _FLAGS)
_PART_OF_FRAME = re.compile(r"\(|\w#")


def is_candump_frame(line: str) -> bool:
    return bool(_STAMPED.match(line))


def candump_frames(lines: Iterable[str], name: str) -> Iterator[Frame]:
    started = False

    def parse(line: str) -> Frame | None:
        nonlocal started
        if match := _STAMPED.match(line):
            started = True
            return _frame(match)
        if not started and _UNSTAMPED.match(line):
            raise InputError(f"{name} has no time stamps: record with `candump -L can0`")
        if started and _PART_OF_FRAME.search(line) and not line.lstrip().startswith("#"):
            raise ValueError(f"{line.strip()[:60]!r} is no whole frame")
        return None

    return line_frames(lines, name, parse)


def _frame(match: re.Match[str]) -> Frame | None:
    seconds, date, bus, digits, packed, size, spaced = match.groups()
    if packed and len(packed) % 2:
        raise ValueError("it ends in half a byte")
    can_id = int(digits, 16)
    data = bytes.fromhex(packed or spaced or "")
    if can_id >= _ERROR_FLAG or not data:
        return None
    if size and len(data := data[: int(size)]) < int(size):
        raise ValueError(f"it has {len(data)} of its {int(size)} bytes")
    stamp_s = float(seconds.replace(",", ".")) if seconds else _local_s(date)
    return Frame(stamp_s, can_id | (EXTENDED if len(digits) == 8 else 0), data, bus)


def _local_s(date: str) -> float:
    try:
        return datetime.fromisoformat(date).timestamp()
    except (ValueError, OverflowError):
        raise ValueError(f"{date[:40]!r} is no date") from None
