"""python-can's CSV format. Its own reader takes no file that a spreadsheet has saved."""

import base64
import csv
import re
from collections.abc import Iterable, Iterator

from drivers.errors import InputError
from drivers.table import parse_number
from drivers.wheels.lines import frame_id, line_frames
from drivers.wheels.signals import FD_SIZES, Frame

_HEADER = re.compile(r".*\barbitration[_ -]?id\b", re.IGNORECASE)
_NEEDED = ("timestamp", "arbitrationid", "data")
_FLAG = re.compile(r"^(?:is)?(extended|remote|error)(?:id|frame)?$")  # as in is_extended_id
_FD_SIZE_OF: dict[float, int] = dict(enumerate(FD_SIZES))
_TRUE = ("1", "1.0", "1,0", "true")


def is_csv_header(line: str) -> bool:
    return bool(_HEADER.match(line)) and "timestamp" in line.lower()


def csv_frames(lines: Iterable[str], name: str) -> Iterator[Frame]:
    return line_frames(lines, name, _Parser(name).parse)


class _Parser:
    def __init__(self, name: str) -> None:
        self._name = name
        self._separator = ","
        self._columns: list[str] = []

    def parse(self, line: str) -> Frame | None:
        if is_csv_header(line):
            self._read_header(line)
            return None
        if not self._columns or line.lstrip(' \t"').startswith("#"):
            return None
        cells = dict(zip(self._columns, self._split(line), strict=False))
        if not any(cells.values()):
            return None
        if any(cells.get(flag, "").lower() in _TRUE for flag in ("remote", "error")):
            return None
        stamp, digits, text = (cells.get(column, "") for column in _NEEDED)
        if (stamp_s := parse_number(stamp)) is None:
            raise ValueError(f"the timestamp {stamp[:40]!r} is no number of seconds")
        try:
            number, data = int(digits, 16), base64.b64decode(text, validate=True)
        except ValueError:
            raise ValueError(f"{line[:60]!r} has no hexadecimal id or no base64 data") from None
        if len(data) < min(size := parse_number(cells.get("dlc", "")) or 0, 8):
            raise ValueError(f"it has {len(data)} of its {size:g} bytes")
        # Hexadecimal passes for base64, but comes out half as long again. A dlc may be FD's code.
        if len(data) > (size or 8) and len(data) != _FD_SIZE_OF.get(size):
            raise ValueError(
                f"its data {text[:40]!r} is not the base64 of as many bytes as its dlc"
            )
        can_id = frame_id(number, cells.get("extended", "").lower() in _TRUE)
        return Frame(stamp_s, can_id, data) if data else None

    def _read_header(self, line: str) -> None:
        self._separator = max(",;\t|", key=line.count)
        names = (re.sub(r"\([^()]*\)|[\W_]", "", cell.lower()) for cell in self._split(line))
        self._columns = [_FLAG.sub(r"\1", name) for name in names]
        if not set(_NEEDED) <= set(self._columns):
            raise InputError(
                f"{self._name} needs the columns timestamp, arbitration_id and data, as python-can"
                " writes them: export it again"
            )

    def _split(self, line: str) -> list[str]:
        try:
            cells = next(csv.reader([line], delimiter=self._separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise ValueError(str(error)) from None
        return [cell.strip() for cell in cells]
