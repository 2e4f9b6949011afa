"""Get the receiver's bytes out of a flight recording, as a plain UBX file.

The file holds exactly what the receiver sent, for RTKLIB, u-center or any other program.

examples:
  phasefix unpack /var/lib/phasefix drive.ubx
  phasefix unpack recordings/000012.rec - | gzip > part.ubx.gz
  phasefix unpack /var/lib/phasefix plain --segments    # with the events, as lines of JSON
"""

import argparse
import itertools
import sys
from collections.abc import Iterable
from pathlib import Path

from agent.errors import UsageError
from agent.recording.events import EVENTS, RECEIVER, segment_number, segment_path
from agent.recording.reader import DAMAGED
from agent.recording.stored import Segment, find_segments, hidden_segments
from agent.state.files import UnreadableError
from drivers.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", metavar="RECORDING", help="a state directory, its recordings, or one segment")
    add("output", metavar="OUTPUT", help="a new file; - for standard output")
    add(
        "--segments",
        action="store_true",
        help="make OUTPUT a folder, with a NUMBER.ubx and a NUMBER.jsonl for each segment",
    )


def run(args: argparse.Namespace) -> int:
    path, output = Path(args.recording), Path(args.output)
    path.stat()  # names a path that is missing or forbidden
    if not (segments := find_segments(path)):
        raise InputError(f"{path} is no flight recording: name its folder, or a .rec file")
    if args.output == "-" and (args.segments or sys.stdout.isatty()):
        raise UsageError(f"name a {'folder' if args.segments else 'file'} as OUTPUT")
    if args.output != "-" and output.exists():
        raise UsageError(f"{output} exists already: name a new one")
    if segment_number(output) and output.resolve().parent == segments[0].path.resolve().parent:
        raise UsageError(f"{output} would pass for a segment: name another")

    if args.segments:
        _write_segments(segments, output)
    else:
        chunks = itertools.chain.from_iterable(map(_receiver_bytes, segments))
        if (first := next(chunks, None)) is None:
            raise InputError(f"{path} holds no bytes of the receiver that can be read")
        _write(itertools.chain([first], chunks), None if args.output == "-" else output)
    for segment in segments:
        if segment.damaged:
            _warn(segment.number, DAMAGED)
    for before, segment in itertools.pairwise(segments):
        if segment.number > before.number + 1:
            _warn(segment.number, f"what came between segment {before.number} and it is gone")
    for number, warning in hidden_segments(path):
        _warn(number, warning)
    return 0


def _receiver_bytes(segment: Segment) -> Iterable[bytes]:
    """They need no header, so they come even from a segment that can't be replayed."""
    try:
        segment.header_line()
    except UnreadableError as error:
        _warn(segment.number, str(error))
    try:
        yield from segment.receiver_bytes()
    except FileNotFoundError:
        _warn(segment.number, "the file with the receiver's bytes is gone")


def _write_segments(segments: list[Segment], folder: Path) -> None:
    for segment in segments:
        try:
            lines = itertools.chain([segment.header_line()], segment.event_lines())
        except UnreadableError as error:
            _warn(segment.number, str(error))
            continue
        folder.mkdir(exist_ok=True)
        _write(segment.receiver_bytes(), segment_path(folder, segment.number, RECEIVER))
        _write(lines, segment_path(folder, segment.number, EVENTS))
    if not folder.exists():
        raise InputError("no segment can be read")


def _write(chunks: Iterable[bytes], path: Path | None) -> None:
    if path is None:
        sys.stdout.buffer.writelines(chunks)
        sys.stdout.buffer.flush()
    else:
        with path.open("xb") as file:
            file.writelines(chunks)


def _warn(number: int, text: str) -> None:
    print(f"phasefix: warning: segment {number}: {text}", file=sys.stderr)
