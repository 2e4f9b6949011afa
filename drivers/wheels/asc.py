"""Vector's ASC format. python-can's reader stops at a named frame, and drops negative stamps."""

import logging
import re
from collections.abc import Iterable, Iterator

from drivers.errors import InputError
from drivers.text import Unended
from drivers.wheels.dates import DATED_S, header_unix_s, stamp_unix_s
from drivers.wheels.lines import data_bytes, frame_id, line_frames
from drivers.wheels.signals import Frame

_FLAGS = re.ASCII | re.IGNORECASE
_STAMP = r"\s*(?P<stamp>[-+]?\d{1,12}(?:[.,]\d*)?)\s+"
_ID_OR_NAME = r"(?P<id>(?u:[\w:.-]+))"
_DIRECTION = r"[RT]x(?:Rq)?"
_CLASSIC = re.compile(
    rf"{_STAMP}(?P<bus>\d{{1,4}})\s+{_ID_OR_NAME}\s+{_DIRECTION}\s+d\s+"
    r"(?:0x)?(?P<size>[0-9a-f]{1,2})\b",
    _FLAGS,
)
_FD = re.compile(
    rf"{_STAMP}CANFD\s+(?P<bus>\d{{1,4}})\s+{_DIRECTION}\s+{_ID_OR_NAME}\s+(?:\d*[^\d\s]\S*\s+)?"
    r"[01]\s+[01]\s+(?:0x)?[0-9a-f]{1,2}\s+(?P<size>\d\d?)\b",
    _FLAGS,
)
_DAMAGED = re.compile(r"(?!.*(?:J1939|ErrorFrame|\bL(?:i|IN)?\d*\s)).*\s[RT]x\s+d(?:\s|$)")
_STATED_ID = re.compile(r"\bID\s*=\s*(\d{1,10})(x?)", _FLAGS)
_IDS = {
    16: re.compile(r"(?:0x)?([0-9a-f]{1,9})(x?)", _FLAGS),
    10: re.compile(r"(\d{1,10})(x?)", _FLAGS),
}
_DATE = re.compile(r"\s*(?:date|begin\s+triggerblock)\s+(\S.*)", _FLAGS)
_BASE = re.compile(r"\s*base\s+(hex|dec)\b(\s+timestamps\s+relative)?", _FLAGS)
_FEW_NAMELESS = 50  # more may be the wheels' own

log = logging.getLogger(__name__)


def is_asc_header(line: str) -> bool:
    return bool(_BASE.match(line) or (_DATE.match(line) and re.search(r"\d:\d\d:\d\d", line)))


def asc_frames(lines: Iterable[str], name: str) -> Iterator[Frame]:
    parser = _Parser(name)
    yield from line_frames(lines, name, parser.parse)
    if parser.nameless > min(parser.frames, _FEW_NAMELESS):
        fault = (
            f"{name} has {parser.nameless:,} frames with a name and no id, such as"
            f" {parser.first_name[:40]}: if the wheels' are among them, export it with numeric ids"
        )
        if not parser.frames:
            raise InputError(fault)
        log.warning("%s", fault)


class _Parser:
    def __init__(self, name: str) -> None:
        self.frames = self.nameless = 0
        self.first_name = ""
        self._name = name
        self._base = 16
        self._start_unix_s: float | None = None
        self._date = ""

    def parse(self, line: str) -> Frame | None:
        if match := _CLASSIC.match(line):
            return self._frame(line, match, min(int(match["size"], 16), 8))
        if match := _FD.match(line):
            return self._frame(line, match, int(match["size"]))
        if date := _DATE.match(line):
            self._date = date[1]
            if (start_unix_s := header_unix_s(date[1], is_utc=False)) is not None:
                self._start_unix_s = start_unix_s
        elif base := _BASE.match(line):
            if base[2]:
                raise InputError(
                    f"{self._name} has relative time stamps: export it with absolute ones"
                )
            self._base = 16 if base[1].lower() == "hex" else 10
        elif _DAMAGED.match(line) and not line.lstrip().startswith(("//", "#")):
            raise ValueError(f"{line.strip()[:40]!r} is no whole frame")
        return None

    def _frame(self, line: str, match: re.Match[str], size: int) -> Frame | None:
        rest = line[match.end() :]
        words = rest.split()
        ends_in_data = isinstance(line, Unended) and len(words) == size > 0
        if ends_in_data and len(words[-1]) < (2 if self._base == 16 else 3):
            raise ValueError("it is cut short")
        # A database's name may stand for the id, and may look like one: ACC.
        plain = _IDS[self._base].fullmatch(match["id"])
        stated = None if plain and match["id"][0].isdigit() else _STATED_ID.search(rest)
        if not (found := stated or plain):
            self.nameless += 1
            self.first_name = self.first_name or match["id"]
            return None
        can_id = frame_id(int(found[1], 10 if stated else self._base), bool(found[2]))
        if not (data := data_bytes(words, size, self._base)):
            return None
        offset_s = float(match["stamp"].replace(",", "."))
        if self._start_unix_s is None and offset_s < DATED_S:
            self._start_unix_s = 0.0
            log.warning(
                "%s: its date %r can't be read, so its stamps count from 1970: write it as"
                " `date Mon Feb 15 19:23:38.000 2021`, or set wheels.time_offset_s",
                *(self._name, self._date[:40]),
            )
        self.frames += 1
        return Frame(stamp_unix_s(self._start_unix_s or 0.0, offset_s), can_id, data, match["bus"])
