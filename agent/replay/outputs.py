"""Where a replay's fixes go."""

import contextlib
import io
import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TextIO

import msgspec

from agent.errors import UsageError
from agent.payloads import fix_payload
from agent.replay.trial.fields import TrialFields, with_trial
from drivers.nmea.sentences import NmeaEncoder
from drivers.nmea.settings import NmeaSettings
from drivers.tracks.geojson import GeoJsonWriter
from drivers.tracks.tum import TumWriter
from estimator.fix import Fix

STANDARD_STREAM = "-"


class JsonLinesWriter:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._seq = 0

    def write(self, fix: Fix, trial: TrialFields | None = None) -> None:
        payload = fix_payload(fix, self._seq, with_satellites=True)
        if trial is not None:
            payload = with_trial(payload, trial)
        self._stream.write(msgspec.json.encode(payload).decode() + "\n")
        self._seq += 1

    def close(self) -> None:
        """Each line stands alone, so there is no document to end."""


WRITERS: dict[str, Callable[[TextIO], JsonLinesWriter | GeoJsonWriter | TumWriter]] = {
    "jsonl": JsonLinesWriter,
    "geojson": GeoJsonWriter,
    "tum": TumWriter,
}


def check_paths(outputs: Mapping[str, str], inputs: Iterable[str]) -> None:
    """Refuse a call that would destroy an input, or mix two outputs. `outputs` is by format."""
    inputs = list(inputs)
    if inputs.count(STANDARD_STREAM) > 1:
        raise UsageError("only one file can come from standard input (-)")
    if list(outputs.values()).count(STANDARD_STREAM) > 1:
        raise UsageError("only one track can go to standard output (-)")
    taken = {_identity(path, sys.stdin): f"the input {path}" for path in inputs}
    folders = [Path(path).resolve() for path in inputs if Path(path).is_dir()]
    named = {f"--{kind} {path}": path for kind, path in outputs.items() if path != STANDARD_STREAM}
    for words, path in ({"standard output": STANDARD_STREAM} | named).items():
        if (identity := _identity(path, sys.stdout)) is None:
            continue
        if identity in taken:
            raise UsageError(f"{words} would overwrite {taken[identity]}: name another file")
        file = Path(os.path.realpath(path))
        if words in named and file.exists() and any(map(file.is_relative_to, folders)):
            raise UsageError(f"{words} would overwrite a file in the recording's folder")
        taken[identity] = words


def _identity(path: str, standard: TextIO) -> tuple[int, int] | str | None:
    """The same for all names of one file; None for a pipe or device, which holds nothing."""
    try:
        status = os.fstat(standard.fileno()) if path == STANDARD_STREAM else Path(path).stat()
    except (OSError, io.UnsupportedOperation):
        return None if path == STANDARD_STREAM else os.path.realpath(path)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


@contextlib.contextmanager
def opened(
    outputs: Mapping[str, str], nmea: NmeaSettings
) -> Iterator[Callable[[Fix, TrialFields | None], None]]:
    """A function that writes a fix to each. NMEA goes to standard output unless a track does."""
    with contextlib.ExitStack() as stack:
        writers = []
        for kind, path in outputs.items():
            stream = sys.stdout
            if path != STANDARD_STREAM:
                stream = stack.enter_context(Path(path).open("w", encoding="utf-8", newline=""))
            writers.append(stack.enter_context(contextlib.closing(WRITERS[kind](stream))))
        encoder = None if STANDARD_STREAM in outputs.values() else NmeaEncoder(nmea)

        def write(fix: Fix, trial: TrialFields | None) -> None:
            for writer in writers:
                if isinstance(writer, JsonLinesWriter):
                    writer.write(fix, trial)
                else:
                    writer.write(fix)
            if encoder is not None:
                sys.stdout.buffer.write(b"".join(encoder.encode(fix)))
            sys.stdout.flush()  # the input may be a live receiver, and the reader waiting

        yield write
    sys.stdout.flush()
