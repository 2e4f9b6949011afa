"""Tables of numbers, as programs and spreadsheets write them."""

import csv
import itertools
import math
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from drivers.bad_rows import BadRows
from drivers.errors import InputError
from drivers.files import InputFile
from drivers.text import Unended, check_idle_lines, decode_lines, is_shorter_number

MAX_TITLE_LINES = 1000
_SAMPLED_ROWS = 5
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048}
_COMMENT = re.compile(r"""["\t]*(%|//|```|#(?!(N/A|DIV/0!|(VALUE|REF|NUM|NULL)!|NAME\?)))""")
_UNIT = re.compile(  # or what stands for none
    r"[\[(].*|-*|1|%|[cm]?m|met(er|re)s?|ft|feet|[munµ]?s|sec(ond)?s?|weeks?|wk|rad|m/s|km/h"
    r"|(°|(decimal )?deg|yyyy|hh:mm|iso).*|utc|gpst|nan|n/a|null|none|units?|text"
)
_LONE_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_MARKS = re.compile('[;\t|,"]')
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
    flaw: str = ""  # why no cell can be trusted to be in its column

    def text(self, column: int) -> str:
        """Raises `RowError`, as the others do."""
        if self.is_cut and column >= len(self.fields) - 1:
            raise self.error("it is cut short")
        if column >= len(self.fields):
            raise self.error(f"it has {len(self.fields)} columns, and {column + 1} are needed")
        if self.flaw:
            raise self.error(self.flaw)
        return self.fields[column]

    def number(self, column: int) -> float:
        """A finite number."""
        text = self.text(column)
        value = parse_number(text)
        if value is None:
            raise self.error(f"column {column + 1} is {text[:40]!r}, not a number")
        if "," in text and self._may_be_grouped(text):
            raise self.error(
                f"column {column + 1} is {text!r} among numbers with decimal points,"
                " and could mean thousands or decimals"
            )
        return value

    def numbers(self, columns: Sequence[int]) -> list[float]:
        """As `number` gives them, but faster where all are plain."""
        try:
            cells = [self.fields[column] for column in columns]
            values = list(map(float, cells))
            if math.isfinite(sum(values)) and not (
                self.is_cut or self.flaw or "_" in "".join(cells)
            ):
                return values
        except (ValueError, IndexError):
            pass
        return list(map(self.number, columns))

    def large_number(self, column: int) -> float:
        """One that is known to run into thousands, such as a GPS week."""
        text = self.text(column)
        return (
            float(re.sub("[.,]", "", text)) if self._may_be_grouped(text) else self.number(column)
        )

    def _may_be_grouped(self, text: str) -> bool:
        """Like 2,400 in a row whose decimals follow a point, or the other way round."""
        if (found := _LONE_GROUP.fullmatch(text)) is None:
            return False
        decimals = r"[-+]?\d[\d,]*\.\d+" if found[1] == "," else r"[-+]?\d[\d.]*,\d+"
        others = (field for field in self.fields if not _LONE_GROUP.fullmatch(field))
        return any(re.fullmatch(decimals, field) for field in others)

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
    rows = _split_rows(lines, name, above)
    first_rows = list(itertools.islice(rows, _SAMPLED_ROWS))
    if not first_rows:
        return
    # The very first may be a bad one.
    previous = sorted((fields for _, _, fields in first_rows), key=len)[len(first_rows) // 2]
    header = _header(above, len(previous))
    # Empty columns to the left of the table.
    margin = min(map(_margin, [header or previous, *(fields for _, _, fields in first_rows)]))
    header = header[margin:]
    for number, line, fields in itertools.chain(first_rows, rows):
        is_cut = isinstance(line, Unended) and (
            len(fields) < len(previous) or is_shorter_number(fields[-1], previous[-1])
        )
        flaw = ""
        if header and len(fields) != len(previous):
            flaw = _misfit(line, fields, previous, margin + len(header))
        previous = previous if flaw else fields
        cells = fields if any(fields[:margin]) else fields[margin:]
        yield Row(name, number, cells, header, is_cut, flaw)


def _split_rows(
    lines: Iterable[str], name: str, above: list[tuple[str, ...]]
) -> Iterator[tuple[int, str, list[str]]]:
    """The number, text and cells of each row. The words of the lines before go to `above`."""
    count = 0
    for number, line in enumerate(lines, 1):
        if not number % 1024:
            check_idle_lines(name, number - count, count)
        text = line.strip(" ")
        is_comment = _COMMENT.match(text)
        if is_comment and count:
            continue
        fields = _split(text.lstrip("#%/ ") if is_comment else text.partition(" #")[0])
        if not fields:
            continue
        if is_comment or not _is_data(fields):
            words = tuple(field.lstrip("#%/ ").lower() for field in fields)
            if not count and (is_comment or not _fits_below(above, fields)):
                above.append(words)
                if len(above) > MAX_TITLE_LINES:
                    raise InputError(f"{name} has no row of numbers in its first {number} lines")
            if words in above:  # joined files repeat their headers
                continue
        count += 1
        yield number, line, fields


def name_and_unit(column: str, units: Collection[str]) -> tuple[str, str]:
    """`x [mm]`, `x (mm)` and `x_mm` are `x` in `mm`. The unit is empty if it is none of these."""
    name, *notes = map(str.strip, re.split(r"[\[(]", column))
    if found := re.fullmatch(rf"(.+)[_ ]({'|'.join(units)})", name):
        return found[1], found[2]
    stated = (note.strip(" ])") for note in notes)
    return name, next((unit for unit in stated if unit in units), "")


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
    if not _MARKS.search(line):
        return line.split()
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
    numbers = len(list(filter(_DIGITS_FIRST.match, fields)))
    return numbers >= 2 and 2 * numbers > sum(map(bool, fields))


def _fits_below(above: list[tuple[str, ...]], fields: list[str]) -> bool:
    """A row that is mostly words or gaps is still a row, if it has a number under a header."""
    names = _header(above, len(fields))
    is_header = len(fields) <= len(names) >= 4 and not any(map(_DIGITS_FIRST.match, names))
    return is_header and any(parse_number(field) not in (None, 1) for field in fields)  # 1: a unit


def _margin(fields: Sequence[str]) -> int:
    return next((column for column, field in enumerate(fields) if field), 0)


def _misfit(line: str, fields: list[str], previous: list[str], named: int) -> str:
    """A number too many, or with nothing to mark an empty cell one too few, moves the others."""
    ours, usual = (sum(1 for f in row if _DIGITS_FIRST.match(f)) for row in (fields, previous))
    has_more = len(fields) > max(named, len(previous)) and ours > usual
    has_fewer = len(fields) < named and ours < usual and not re.search(r"[;\t|]|,\D|\..*,", line)
    if has_more or (has_fewer and " " in line):
        return f"it has {len(fields)} columns, where other rows have {len(previous)}"
    return ""


def _header(above: list[tuple[str, ...]], columns: int) -> tuple[str, ...]:
    """The nearest line above the data that names about as many columns, with any units below it."""
    units: tuple[str, ...] = ()
    for words, before in zip(above[::-1], [*above[-2::-1], ()], strict=False):
        repeats = len(words) == len(before) == len(set(before)) > len(set(words))  # names don't
        if repeats or sum(1 for word in words if _UNIT.fullmatch(word)) > 0.7 * len(words):
            units = words
        elif len(words) >= max(2, columns - 1):
            pairs = itertools.zip_longest(words, units[: len(words)], fillvalue="")
            return tuple(f"{w} [{u.strip('[]()')}]" if u.strip("-") else w for w, u in pairs)
    return ()
