"""Tables of numbers, as programs and spreadsheets write them."""

import csv
import math
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from drivers.bad_rows import BadRows
from drivers.errors import InputError
from drivers.files import InputFile
from drivers.text import Unended, check_idle_lines, decode_lines, is_shorter_number

MAX_TITLE_LINES = 1000
_COMMENT_MARKS = ("#", "%", "//")
_DIGITS_FIRST = re.compile(r"[-+−]?[.,]?\d")
_SPACED_DECIMAL_COMMAS = re.compile(r"[^.\"]*\d,\d+ +[-+]?\d[^.\"]*")
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?\d{1,3}([ ,.'\u2019])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_T = TypeVar("_T")


class RowError(InputError):
    """A flaw of one row, which says nothing against the others."""

    def __init__(self, row: "Row", cause: str) -> None:
        super().__init__(f"{row.file_name}, line {row.line_number}: {cause}")
        self.cause = cause


@dataclass(frozen=True, slots=True)
class Row:
    file_name: str
    line_number: int
    fields: list[str]
    header: tuple[str, ...]  # the column names in lower case; empty if the file has none
    is_cut: bool = False  # its last cell may be only the start of a number

    def number(self, column: int) -> float:
        """A finite number. Raises `InputError`."""
        if self.is_cut and column >= len(self.fields) - 1:
            raise self.error("it is cut short")
        if column >= len(self.fields):
            raise self.error(f"it has {len(self.fields)} columns, and {column + 1} are needed")
        value = parse_number(self.fields[column])
        if value is None:
            raise self.error(f"column {column + 1} is {self.fields[column][:40]!r}, not a number")
        return value

    def error(self, cause: str) -> RowError:
        return RowError(self, cause)


def good_rows(rows: Iterable[Row], read: Callable[[Row], _T], bad: BadRows) -> Iterator[_T]:
    """What `read` makes of each row, but for those at which it raises `RowError`."""
    with bad:
        for row in rows:
            try:
                value = read(row)
            except RowError as error:
                bad.skip(row.line_number, error.cause)
            else:
                bad.good += 1
                yield value


def read_table(path: str | os.PathLike[str]) -> Iterator[Row]:
    """The data rows of a file, without titles, headers, comments and empty rows."""
    file = InputFile(path)
    return table_rows(decode_lines(file.chunks(), file.name), file.name)


def table_rows(lines: Iterable[str], name: str) -> Iterator[Row]:
    above: list[tuple[str, ...]] = []
    header: tuple[str, ...] | None = None
    margin = 0  # empty columns to the left of the table
    count, previous = 0, [""]
    for number, line in enumerate(lines, 1):
        if not number % 1024:
            check_idle_lines(name, number - count, count)
        is_unended = isinstance(line, Unended)
        line = line.strip(" ")
        is_comment = line.lstrip('"\t').startswith(_COMMENT_MARKS)
        if is_comment and header is not None:
            continue
        fields = _split(line.lstrip("#%/ ") if is_comment else line.partition(" #")[0])
        if not fields:
            continue
        if is_comment or not _is_data(fields):
            words = tuple(field.lstrip("#%/ ").lower() for field in fields)
            if header is None:
                above.append(words)
                if len(above) > MAX_TITLE_LINES:
                    raise InputError(f"{name} has no row of numbers in its first {number} lines")
            if words in above:  # joined files repeat their headers
                continue
        if header is None:
            margin = next(column for column, field in enumerate(fields) if field)
            header = _header(above, len(fields))[margin:]
        is_cut = is_unended and (
            len(fields) < len(previous) or is_shorter_number(fields[-1], previous[-1])
        )
        count, previous = count + 1, fields
        yield Row(name, number, fields if any(fields[:margin]) else fields[margin:], header, is_cut)


def parse_number(text: str) -> float | None:
    """A finite number with a decimal point or comma, perhaps with its digits in groups."""
    if not _DECIMAL.fullmatch(text):
        text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
        grouped = _GROUPED.fullmatch(text)
        # A lone comma is a decimal comma.
        if grouped and (grouped[1] not in ",." or grouped[2] or grouped[3]):
            text = text.replace(grouped[1], "")
        text = text.replace(",", ".")
        if not _DECIMAL.fullmatch(text):
            return None
    value = float(text)
    return value if math.isfinite(value) else None


def _split(line: str) -> list[str]:
    separator = next((mark for mark in ";\t|," if mark in line.strip()), " ")
    if separator == "," and _SPACED_DECIMAL_COMMAS.fullmatch(line):
        separator = " "
    if '"' in line:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        fields = line.split(None if separator == " " else separator)
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    # A spreadsheet may have put the whole line in one cell.
    return fields[0].split() if len(fields) == 1 and separator != " " else fields


def _is_data(fields: list[str]) -> bool:
    numbers = sum(1 for field in fields if _DIGITS_FIRST.match(field))
    return numbers >= 2 and 2 * numbers > sum(map(bool, fields))


def _header(above: list[tuple[str, ...]], columns: int) -> tuple[str, ...]:
    """The nearest line above the data that names about as many columns."""
    return next((words for words in reversed(above) if len(words) >= max(2, columns - 1)), ())
