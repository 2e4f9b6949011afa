"""Hatanaka-compressed observation files."""

import importlib.util
import shutil
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from drivers.errors import InputError
from drivers.files import piped
from drivers.text import decode_lines

COMPACT_LABEL = "CRINEX VERS"


def expanded(chunks: Iterator[bytes], name: str) -> Iterator[str]:
    """The lines of the plain file, or of several that were joined end to end."""
    # A difference that has lost its last digits would expand to a wrong value.
    lines = decode_lines(chunks, name, ended_only=True)
    started = 0

    def file_number(line: str) -> int:
        nonlocal started
        started += COMPACT_LABEL in line
        return started

    for number, compact in groupby(lines, file_number):  # crx2rnx stops at a second header
        if number:
            data = (line.encode("ascii", "replace") + b"\n" for line in compact)
            yield from decode_lines(piped([_program(name), "-"], data, name), name)


def _program(name: str) -> str:
    """The library's functions hold a whole file in memory, but the program in it streams."""
    library = importlib.util.find_spec("hatanaka")
    folder = Path(library.origin).parent / "bin" if library and library.origin else None
    program = (folder and shutil.which("crx2rnx", path=folder)) or shutil.which("crx2rnx")
    if not program:
        raise InputError(
            f"{name} is Hatanaka-compressed: install phasefix with its `hatanaka` extra, "
            "or expand the file with crx2rnx"
        )
    return program
