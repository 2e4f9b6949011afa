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
_SNIFFED_BYTES = 256
_MARKS = (  # UTF-32 first: its little-endian mark starts like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Byte-order marks (joined files have several), what a power cut leaves, and DOS's end of file.
_DEBRIS = "\ufeff\0\x1a"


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


def encoding_of(head: bytes) -> str | None:
    """The encoding of a file that starts like this, or None if it is not text."""
    head = head[:_SNIFFED_BYTES]
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if not head or b"\0" not in (head.rstrip(b"\0") or head):
        return "utf-8"
    # Without a mark, UTF-16 shows by the zero high bytes of Latin letters.
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if min(even_zeros, odd_zeros) * 16 <= max(even_zeros, odd_zeros) >= len(head) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def decode_lines(chunks: Iterator[bytes], name: str, *, ended_only: bool = False) -> Iterator[str]:
    """With `ended_only`, a last line with no ending counts as cut short and is left out."""
    head, chunks = peek(chunks, _SNIFFED_BYTES)
    encoding = encoding_of(head)
    if encoding is None:
        raise InputError(f"{name} is not a text file: is it the right one?")
    errors = "phasefix-cp1252" if encoding == "utf-8" else "replace"
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    count, rest = 0, ""
    for chunk in itertools.chain(chunks, [None]):
        text = rest + decoder.decode(chunk or b"", final=chunk is None)
        for debris in _DEBRIS:
            text = text.replace(debris, "")
        # Returns at the end of a chunk may be the start of a longer ending.
        end = len(text) if chunk is None else max(len(text.rstrip("\r")), len(text) - 2)
        *lines, rest = _with_line_feeds(text[:end]).split("\n")
        for line in lines:
            count += 1
            yield _bounded(line, count, name)
        rest = _bounded(rest, count + 1, name) + text[end:]
    if rest and not ended_only:
        yield rest


def _with_line_feeds(text: str) -> str:
    """Windows doubles the return when a program writes CR LF to a text file."""
    return re.sub("\r\r?\n|\r", "\n", text) if "\r" in text else text


def _bounded(line: str, number: int, name: str) -> str:
    if len(line) > MAX_LINE_CHARS:
        raise InputError(
            f"{name}, line {number}: longer than {MAX_LINE_CHARS:,} characters; "
            "is it the right file?"
        )
    return line
