"""Tables of numbers, as programs and spreadsheets write them."""

import csv
import itertools
import math
import os
import re
import unicodedata
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple, TypeVar

from drivers.bad_rows import BadRows
from drivers.errors import InputError
from drivers.files import InputFile
from drivers.table_header import Heading, Knows, Names
from drivers.text import Unended, check_idle_lines, decode_lines

MAX_TITLE_LINES = 1000
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "feet": 0.3048}
METRES |= dict.fromkeys(("us ft", "usft", "ftus"), 1200 / 3937)  # the survey foot
_SAMPLED_ROWS = 5
_SEARCHED_FOR_HEADER = 50  # lines
_REMEMBERED_ENDS = 16
_AMPLE_DECIMALS = 9  # a tenth of a millimetre, in degrees
_FEWEST_COLUMNS = 4  # a time and a position
_MOST_COLUMNS = 1000  # of a header that is looked for by its names
_COMMENT = re.compile(r"""["\t]*(%|//|```|#(?!(N/A|DIV/0!|(VALUE|REF|NUM|NULL)!|NAME\?)))""")
_REMARK = re.compile(r" #(?!\d)|(?<![^\W\d]) #")  # but not in `Point #3`
_LONE_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GAP = re.compile(r"-*|[-+]?(nan|inf)|#?n/?a|null|none|#\w.*", re.IGNORECASE)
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


class Top(NamedTuple):
    """A table's first rows, which show its form better than any one row does."""

    rows: Sequence[list[str]] = ()
    filled: int = 0  # the cells of a usual row, up to the last that holds something
    width: int = 0  # with the empty ones after that


@dataclass(frozen=True, slots=True)
class Row:
    file_name: str
    line_number: int
    fields: list[str]
    header: Names  # empty if the file has none
    is_cut: bool = False  # its last cell may be only the start of a number
    flaw: str = ""  # why no cell can be trusted to be in its column
    top: Top = Top()  # noqa: RUF009 (it is immutable)

    def text(self, column: int) -> str:
        """Raises `RowError`, as the others do."""
        if self.is_cut and column >= len(self.fields) - 1:
            raise self.error("it is cut short")
        if len(self.fields) <= column < len(self.header):
            raise self.error(f"column {column + 1}, {self.header[column][:40]!r}, has no value")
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


def _knows_none(names: Names) -> bool:
    return False


def cell_after(cells: Sequence[str], column: int) -> str:
    """Empty after the last."""
    return cells[column + 1] if column + 1 < len(cells) else ""


def read_table(path: str | os.PathLike[str], knows: Knows = _knows_none) -> Iterator[Row]:
    """The data rows of a file, without titles, headers, comments and empty rows."""
    file = InputFile(path)
    return table_rows(decode_lines(file.chunks(), file.name), file.name, knows)


def table_rows(lines: Iterable[str], name: str, knows: Knows = _knows_none) -> Iterator[Row]:
    """A header that the reader `knows` counts wherever it stands, as in joined files."""
    knows = lru_cache(maxsize=16)(knows)
    rows = _split_rows(iter(lines), name, knows)
    for heading, below in itertools.groupby(rows, attrgetter("heading")):
        if heading is not None:
            yield from _rows_below(heading, below, name, knows)
            continue
        for number, line, fields, _ in below:
            yield Row(name, number, fields, (), flaw=f"{line.strip()[:60]!r} lacks values")


class _Split(NamedTuple):
    number: int
    line: str
    fields: list[str]
    heading: Heading | None  # None: it lacks its values, and says nothing of the table's form


def _rows_below(heading: Heading, rows: Iterator[_Split], name: str, knows: Knows) -> Iterator[Row]:
    first_rows = list(itertools.islice(rows, _SAMPLED_ROWS))
    sampled = [row.fields for row in first_rows]
    # The very first may be a bad one.
    usual = sorted(first_rows, key=lambda row: len(row.fields))[len(sampled) // 2]
    previous = usual.fields
    header = heading.header(len(previous))
    # Empty columns to the left. A title, which may pass for the header, says nothing of them.
    margin = min(map(_margin, [header if knows(header) else previous, *sampled]))
    header = header[margin:]
    filled = len(previous) - margin
    blanks = sum(map(usual.line[len(usual.line.rstrip(';\t|," ')) :].count, ";\t|,"))
    top = Top([fields[margin:] for fields in sampled], filled, filled + blanks)
    ends = deque[str](maxlen=_REMEMBERED_ENDS)
    for number, line, fields, _ in itertools.chain(first_rows, rows):
        is_cut = isinstance(line, Unended) and (
            len(fields) < len(previous) or _is_cut_number(fields[-1], ends or previous[-1:])
        )
        flaw = ""
        if header and len(fields) != len(previous):
            flaw = _misfit(line, fields, previous, margin + len(header))
        if not flaw:
            previous = fields
            ends.append(fields[-1])
        cells = fields if any(fields[:margin]) else fields[margin:]
        yield Row(name, number, cells, header, is_cut, flaw, top)


def _is_cut_number(text: str, above: Sequence[str]) -> bool:
    """Whether it is shorter than the cells above it, by more than a dropped zero explains."""
    if text in above:
        return False
    digits, decimals = _widths(text)
    widths = sorted(_widths(cell)[1] for cell in above)
    if usual := widths[len(widths) // 2]:
        varies = widths[0] < widths[-1]
        return decimals < min(max(usual - varies, 1), _AMPLE_DECIMALS)
    return not decimals and digits < _widths(above[-1])[0]


def _widths(number: str) -> tuple[int, int]:
    """Before the decimal mark, and after it."""
    whole, _, decimals = number.lstrip("-+").replace(",", ".").partition(".")
    return len(whole), len(decimals)


def _split_rows(lines: Iterator[str], name: str, knows: Knows) -> Iterator[_Split]:
    head = list(itertools.islice(lines, _SEARCHED_FOR_HEADER))
    known = (n for n, line in enumerate(head, 1) if _is_header(_cells(line)[0], knows))
    header_number = next(known, 0)
    heading, separator = Heading(knows), " "
    count = last_row = 0  # `last_row` is the number of a line, and 0 above a table's first row
    for number, line in enumerate(itertools.chain(head, lines), 1):
        if not number % 1024:
            check_idle_lines(name, number - count, count)
        fields, own_separator, is_comment = _cells(line, separator)
        if not fields or (is_comment and 0 < last_row < number - _SEARCHED_FOR_HEADER):
            continue
        is_title = is_comment or (number < header_number and not _starts_like_a_row(fields))
        if not (last_row or is_title) and _lacks_values(fields, 0 < header_number < number):
            count += 1
            yield _Split(number, line, fields, None)
            continue
        if not is_title and _is_data(fields):
            separator = own_separator
        else:
            words, is_header = _words(fields), _is_header(fields, knows)
            if is_header:
                separator = own_separator
                if last_row and words not in heading.lines:
                    heading, last_row = Heading(knows), 0
            if not last_row and (is_title or not _fits_below(heading, fields)):
                heading.add(words, is_header, own_separator == " " and '"' not in line)
                if len(heading.lines) > MAX_TITLE_LINES:
                    raise InputError(f"{name} has no row of numbers in its first {number} lines")
            if is_comment or words in heading.lines:  # joined files repeat their headers
                continue
        count, last_row = count + 1, number
        yield _Split(number, line, fields, heading)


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


def _cells(line: str, usual: str = " ") -> tuple[list[str], str, bool]:
    """Also their separator, and whether the line is a comment. `usual` is that of the table."""
    text = line.strip(" ")
    if is_comment := bool(_COMMENT.match(text)):
        text = text.lstrip("#%/ ")
    elif " #" in text:
        text = _REMARK.split(text)[0]
    if not _MARKS.search(text):
        return text.split(), " ", is_comment
    separator = next((mark for mark in ";\t|," if mark in text.strip()), " ")
    if separator == "," and _SPACED_DECIMAL_COMMAS.fullmatch(text):
        separator = " "
    if usual not in (separator, " "):  # the other mark may be part of a note
        fields = _split(text, usual)
        if sum(parse_number(field) is not None for field in fields) >= _FEWEST_COLUMNS - 1:
            return fields, usual, is_comment
    return _split(text, separator), separator, is_comment


def _split(line: str, separator: str) -> list[str]:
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


def _lacks_values(fields: list[str], is_below_header: bool) -> bool:
    """A time and little else, as loggers write until they have a fix. It is no title."""
    numbers = list(filter(_DIGITS_FIRST.match, fields))
    if not 0 < len(numbers) < _FEWEST_COLUMNS - 1:
        return False
    has_clock = any(":" in number for number in numbers)
    if is_below_header:
        return has_clock or any(parse_number(number) not in (None, 1) for number in numbers)
    others = [field for field in fields if field not in numbers]
    return (has_clock or any(others)) and all(map(_GAP.fullmatch, others))


def _starts_like_a_row(fields: list[str]) -> bool:
    return len(fields) >= _FEWEST_COLUMNS and bool(_DIGITS_FIRST.match(fields[_margin(fields)]))


def _words(fields: list[str]) -> Names:
    return tuple(field.lstrip("#%/ ").lower() for field in fields)


def _is_header(fields: list[str], knows: Knows) -> bool:
    fits = _FEWEST_COLUMNS <= len(fields) <= _MOST_COLUMNS
    return fits and not _is_data(fields) and knows(_words(fields))


def _fits_below(heading: Heading, fields: list[str]) -> bool:
    """A row that is mostly words or gaps is still a row, if it has a number under a header."""
    if all(parse_number(field) in (None, 1) for field in fields):  # 1: a unit
        return False
    names = heading.header(len(fields))
    is_wide = len(fields) <= len(names) >= _FEWEST_COLUMNS
    return is_wide and not any(map(_DIGITS_FIRST.match, names))


def _margin(fields: Sequence[str]) -> int:
    return next((column for column, field in enumerate(fields) if field), 0)


def _misfit(line: str, fields: list[str], previous: list[str], named: int) -> str:
    """A number too many, or with nothing to mark an empty cell one too few, moves the others."""
    ours, usual = (sum(1 for f in row if _DIGITS_FIRST.match(f)) for row in (fields, previous))
    has_more = len(fields) > max(named, len(previous)) and ours > usual
    has_fewer = len(fields) < named and ours < usual and not re.search(r"[;\t|]|,\D|\..*,", line)
    if has_more and len(fields) < 2 * len(previous) - 1:  # else two rows may have run together
        # Where each cell keeps the decimals of the one above, none has moved.
        decimals = [[_widths(cell)[1] for cell in row[:named]] for row in (fields, previous)]
        has_more = decimals[0] != decimals[1] or not any(decimals[0][-1:])
    if has_more or (has_fewer and " " in line):
        return f"it has {len(fields)} columns, where other rows have {len(previous)}"
    return ""
