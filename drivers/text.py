"""Text as people save it: any Unicode form or the Windows code page, with any line ending."""

import codecs
import io
import itertools
import os
import re
from collections.abc import Iterator

from drivers.errors import InputError
from drivers.files import InputFile, peek

MAX_LINE_CHARS = 65_536
MAX_TEXT_CHARS = 1 << 24
MAX_LINES = 200_000_000  # a day of a busy CAN bus
MAX_IDLE_LINES = 100_000  # that say nothing, beyond ten for each line that does
_SNIFFED_BYTES = 256
_MARKS = (  # UTF-32 first: its little-endian mark starts like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_DEBRIS = "\ufeff\x1a"  # byte-order marks (joined files have several), and DOS's end of file
_HOLE = "\0" * 8  # a power cut leaves zeros where the data should have gone


class Unended(str):
    """A line with no ending. An editor may have left it so, or a power cut taken its rest."""

    __slots__ = ()


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("phasefix-cp1252", _as_windows_text)


def read_lines(path: str | os.PathLike[str]) -> Iterator[str]:
    """Every line of a file, packed or not, without its ending. `-` is standard input."""
    file = InputFile(path)
    return decode_lines(file.chunks(), file.name)


def read_text(path: str | os.PathLike[str], max_chars: int = MAX_TEXT_CHARS) -> str:
    """A whole small file, each line ending in a line feed."""
    text = io.StringIO()
    for line in read_lines(path):
        text.write(line + "\n")
        if text.tell() > max_chars:
            raise InputError(
                f"{path} has more than {max_chars:,} characters: is it the right file?"
            )
    return text.getvalue()


def decode_text(data: bytes) -> str:
    """A small file's bytes, with lines of any length."""
    encoding = encoding_of(data) or "utf-8"
    text = data.decode(encoding, "phasefix-cp1252" if encoding == "utf-8" else "replace")
    return _with_line_feeds(text.strip(_DEBRIS + "\0"))


def encoding_of(head: bytes) -> str | None:
    """The encoding of a file that starts like this, or None if it is not text."""
    head = head[:_SNIFFED_BYTES]
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if not head or b"\0" not in (re.sub(b"\0{8,}", b"", head.rstrip(b"\0")) or head):
        return "utf-8"
    # Without a mark, UTF-32 and UTF-16 show by the zero high bytes of Latin letters.
    for encoding, letters, high in (("utf-32-le", 0, 2), ("utf-32-be", 3, 0)):
        if len(head) > 3 and all(head[letters::4]) and not any(head[high::4] + head[high + 1 :: 4]):
            return encoding
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if min(even_zeros, odd_zeros) * 16 <= max(even_zeros, odd_zeros) >= len(head) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    has_stray_zeros = head.count(0) * 32 < len(head) and not re.search(b"[\1-\10\16-\37]", head)
    return "utf-8" if has_stray_zeros else None


def decode_lines(
    chunks: Iterator[bytes], name: str, *, ended_only: bool = False, max_lines: int = MAX_LINES
) -> Iterator[str]:
    """A line with no ending comes as `Unended`, or with `ended_only` not at all."""
    head, chunks = peek(chunks, _SNIFFED_BYTES)
    encoding = encoding_of(head)
    if encoding is None:
        raise InputError(f"{name} is not a text file: is it the right one?")
    errors = "phasefix-cp1252" if encoding == "utf-8" else "replace"
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    count, blank, rest = 0, 0, ""
    for chunk in itertools.chain(chunks, [None]):
        text = rest + decoder.decode(chunk or b"", final=chunk is None)
        for debris in _DEBRIS:
            text = text.replace(debris, "")
        if has_zeros := "\0" in text:
            text = re.sub(f"{_HOLE}\0*", _HOLE, text)
        # Returns at the end of a chunk may be the start of a longer ending.
        end = len(text) if chunk is None else max(len(text.rstrip("\r")), len(text) - 2)
        lines = _with_line_feeds(text[:end]).split("\n")
        if len(text) > MAX_LINE_CHARS and max(map(len, lines)) > MAX_LINE_CHARS:
            number = next(n for n, line in enumerate(lines, 1) if len(line) > MAX_LINE_CHARS)
            raise InputError(
                f"{name}, line {count + number}: longer than {MAX_LINE_CHARS:,} characters; "
                "is it the right file?"
            )
        rest = lines.pop() + text[end:]
        count += len(lines)
        blank += len(lines) if text.isspace() else lines.count("")
        if count > max_lines:
            raise InputError(f"{name} has over {max_lines:,} lines: cut out the part that you need")
        check_idle_lines(name, blank, count - blank)
        if has_zeros:
            lines = [part for line in lines for part in _around_holes(line, ended_only)]
        yield from lines
    if not ended_only:
        yield from filter(None, _around_holes(rest + _HOLE, ended_only))


def check_idle_lines(name: str, idle: int, others: int) -> None:
    if idle > MAX_IDLE_LINES + 10 * others:
        raise InputError(
            f"{name} has over {MAX_IDLE_LINES:,} lines that are blank or hold no data:"
            " is it the right file?"
        )


def _around_holes(line: str, ended_only: bool) -> list[str]:
    """What was written after a power cut is not the rest of the line before it."""
    *cut, last = (part.replace("\0", "") for part in line.split(_HOLE))
    return [*(Unended(part) for part in cut if part and not ended_only), last]


def _with_line_feeds(text: str) -> str:
    """Windows doubles the return when a program writes CR LF to a text file."""
    return re.sub("\r\r?\n|\r", "\n", text) if "\r" in text else text
