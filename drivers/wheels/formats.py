"""CAN logs in any format that python-can reads, told apart by their content."""

import base64
import csv
import itertools
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from drivers.errors import InputError
from drivers.files import InputFile, peek
from drivers.table import parse_number
from drivers.text import decode_lines
from drivers.wheels.candump import candump_frames
from drivers.wheels.signals import EXTENDED, Frame

if TYPE_CHECKING:
    import can

MAX_BINARY_BYTES = 1 << 32
_BINARY = {b"LOGG": ".blf", b"SQLite format 3\0": ".db", b"MDF     ": ".mf4", b"UnFinMF ": ".mf4"}
_SNIFFED_LINES = 40
_ASC_HEADER = re.compile(r"\s*(date\s+\w+\s.*\d:\d\d:\d\d|base\s+(hex|dec)\b)", re.IGNORECASE)
_ASC_DELTAS = re.compile(r"\s*base\s+\w+\s+timestamps\s+relative", re.IGNORECASE)
_TRC_HEADER = re.compile(r"\s*;(\$FILEVERSION|\$STARTTIME|.*Message Number)")
_CSV_HEADER = re.compile(r"\W*timestamp\"?\s*([,;\t|])\s*\"?arbitration_id", re.IGNORECASE)


def read_frames(path: str | os.PathLike[str]) -> Iterator[Frame]:
    """The data frames of a log, packed or not, with the log's own stamps."""
    file = InputFile(path)
    head, chunks = peek(file.chunks(), max(map(len, _BINARY)))
    for magic, suffix in _BINARY.items():
        if head.startswith(magic):
            return _through_python_can(_binary_messages(chunks, suffix, file.name), file.name)

    lines = decode_lines(chunks, file.name)
    first_lines = list(itertools.islice(lines, _SNIFFED_LINES))
    lines = itertools.chain(first_lines, lines)
    if any(map(_ASC_DELTAS.match, first_lines)):
        raise InputError(f"{file.name} has relative time stamps: export it with absolute ones")
    for number, line in enumerate(first_lines):
        rest = itertools.islice(lines, number, None)
        if header := _CSV_HEADER.match(line):
            return _csv_frames(rest, header[1], file.name, number + 1)
        if _ASC_HEADER.match(line) or _TRC_HEADER.match(line):
            is_trc = line.lstrip().startswith(";")
            return _through_python_can(_text_messages(rest, is_trc), file.name)
    return candump_frames(lines, file.name)


def frame_from_message(message: "can.Message") -> Frame | None:
    """None for error and remote frames, whose ids and bytes are no measurements."""
    if message.is_error_frame or message.is_remote_frame:
        return None
    can_id = message.arbitration_id | (EXTENDED if message.is_extended_id else 0)
    return Frame(float(message.timestamp), can_id, bytes(message.data), str(message.channel))


def _through_python_can(messages: Iterator["can.Message"], name: str) -> Iterator[Frame]:
    try:
        yield from filter(None, map(frame_from_message, messages))
    except InputError:
        raise
    except Exception as error:  # its readers let anything through
        cause = str(error)[:200] or type(error).__name__
        raise InputError(f"{name} is damaged ({cause}): export it again") from None


def _text_messages(lines: Iterator[str], is_trc: bool) -> Iterator["can.Message"]:
    import can

    # A generator can be iterated and closed, which is all that the readers ask of a file.
    file: Any = (line for line in lines if line.strip())
    try:
        for message in can.TRCReader(file) if is_trc else can.ASCReader(file, "hex", False):
            if len(message.data) >= min(message.dlc, 8):  # or the last byte may be half of one
                yield message
    except ValueError:
        if not _has_ended(lines):
            raise


def _has_ended(lines: Iterator[str]) -> bool:
    """A bad line at the very end is no damage: a power cut leaves half of one."""
    return not any(line.strip() for line in lines)


def _binary_messages(chunks: Iterator[bytes], suffix: str, name: str) -> Iterator["can.Message"]:
    import can

    # The readers go by the suffix, and two of them need a real, unpacked file.
    with tempfile.TemporaryDirectory(prefix="phasefix-") as directory:
        copy = Path(directory, "log" + suffix)
        with copy.open("wb") as file:
            for chunk in chunks:
                file.write(chunk)
                if file.tell() > MAX_BINARY_BYTES:
                    raise InputError(f"{name} is over 4 GB: cut out the drive that you need")
        try:
            reader = can.LogReader(copy)
        except NotImplementedError:
            raise InputError(
                f"{name} is an MF4 file, which needs asammdf: `pipx inject phasefix asammdf`"
            ) from None
        with reader:
            yield from reader


def _csv_frames(lines: Iterator[str], separator: str, name: str, start: int) -> Iterator[Frame]:
    """python-can's own reader takes no file that a spreadsheet has saved."""
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in rows:
            cells = list(itertools.dropwhile(lambda cell: not cell, (c.strip() for c in row)))
            if not cells or cells[0].lower().startswith(("#", "timestamp")):
                continue
            stamp, digits, extended, remote, error, _, data = (*cells, "")[:7]
            stamp_s = parse_number(stamp)
            if stamp_s is None:
                raise ValueError(stamp)
            if "1" not in (remote, error):
                can_id = int(digits, 16) | (EXTENDED if extended == "1" else 0)
                yield Frame(stamp_s, can_id, base64.b64decode(data, validate=True))
    except (ValueError, csv.Error):
        if _has_ended(lines):
            return
        raise InputError(
            f"{name}, line {start + rows.line_num - 1}: not timestamp, arbitration_id, extended,"
            " remote, error, dlc and base64 data; mend or remove the line"
        ) from None
