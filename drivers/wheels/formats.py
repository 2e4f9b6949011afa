"""CAN logs, told apart by their content. python-can reads the binary formats."""

import itertools
import logging
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from drivers.errors import InputError
from drivers.files import InputFile, peek
from drivers.text import decode_lines
from drivers.wheels.asc import asc_frames, is_asc_header
from drivers.wheels.can_csv import csv_frames, is_csv_header
from drivers.wheels.candump import candump_frames, is_candump_frame
from drivers.wheels.signals import Frame
from drivers.wheels.trc import is_trc_header, trc_frames

MAX_BINARY_BYTES = 1 << 32
_BINARY = {b"LOGG": ".blf", b"SQLite format 3\0": ".db", b"MDF     ": ".mf4", b"UnFinMF ": ".mf4"}
_SNIFFED_LINES = 40

log = logging.getLogger(__name__)


def read_frames(path: str | os.PathLike[str], *, start_is_given: bool = False) -> Iterator[Frame]:
    """The data frames of a log, packed or not, with the log's own stamps.

    With `start_is_given` the caller adds a Unix time, in place of one in a TRC log's comments.
    """
    file = InputFile(path)
    head, chunks = peek(file.chunks(), max(map(len, _BINARY)))
    for magic, suffix in _BINARY.items():
        if head.startswith(magic):
            return _binary_frames(chunks, suffix, file.name)

    lines = decode_lines(chunks, file.name)
    first_lines = list(itertools.islice(lines, _SNIFFED_LINES))
    lines = itertools.chain(first_lines, lines)
    if any(map(is_candump_frame, first_lines)):  # a title above it may look like a header
        return candump_frames(lines, file.name)
    for line in first_lines:
        if is_csv_header(line):
            return csv_frames(lines, file.name)
        if is_asc_header(line):
            return asc_frames(lines, file.name)
        if is_trc_header(line):
            return trc_frames(lines, file.name, start_is_given=start_is_given)
    return candump_frames(lines, file.name)


def _binary_frames(chunks: Iterator[bytes], suffix: str, name: str) -> Iterator[Frame]:
    import can

    from drivers.wheels.python_can import frame_from_message

    # The readers go by the suffix, and two of them need a real, unpacked file.
    with tempfile.TemporaryDirectory(prefix="phasefix-") as directory:
        copy = Path(directory, "log" + suffix)
        with copy.open("wb") as file:
            for chunk in chunks:
                file.write(chunk)
                if file.tell() > MAX_BINARY_BYTES:
                    raise InputError(f"{name} is over 4 GB: cut out the drive that you need")
        count = 0
        try:
            with can.LogReader(copy) as reader:
                for frame in filter(None, map(frame_from_message, reader)):
                    count += 1
                    # python-can counts a BLF's buses from 0; Vector's tools and ASC, from 1.
                    yield frame._replace(bus=str(int(frame.bus) + 1)) if suffix == ".blf" else frame
        except NotImplementedError:
            raise InputError(
                f"{name} is an MF4 file, which needs asammdf: `pipx inject phasefix asammdf`"
            ) from None
        except Exception as error:  # its readers let anything through
            cause = str(error)[:200] or type(error).__name__
            if not count:
                raise InputError(f"{name} is damaged ({cause}): export it again") from None
            log.warning("%s is damaged (%s): only its first %d frames are used", name, cause, count)
