"""Reads the files of one segment, packed or plain."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from agent.recording import blocks, event_lines, receiver_bytes
from agent.recording.blocks import Block, Kind, find_blocks
from agent.recording.events import (
    EVENTS,
    FOLDER,
    PACKED,
    RECEIVER,
    segment_number,
    segment_path,
    segment_sizes,
)
from agent.state.files import UnreadableError, decode_versioned
from agent.state.formats import VERSION, FrameFile

_MAX_LINE_BYTES = 4_000_000
_MAX_PACKED_BYTES = 64_000_000  # twice what the recorder puts in a segment, before packing too
_END_BYTES = 262_144  # at either end of a packed file, which hold its header and its last frame
_CHUNK_BYTES = 16_384
_HEADER_BLOCKS = 100  # among which both copies of the header lie


class PlainSegment:
    damaged = False  # its readers find that out

    def __init__(self, path: Path, number: int) -> None:
        self.path, self.number = path, number
        self.read_bytes = 0

    def size_bytes(self) -> int:
        return self.path.stat().st_size + self.path.with_suffix(RECEIVER).stat().st_size

    def header_line(self) -> bytes:
        """Raises `UnreadableError`."""
        if not (self.path.is_file() and self.path.with_suffix(RECEIVER).is_file()):
            raise UnreadableError("it needs both its .jsonl and its .ubx file, and was skipped")
        with self.path.open("rb") as file:
            return file.readline(_MAX_LINE_BYTES)

    def event_lines(self) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            self.read_bytes += len(file.readline(_MAX_LINE_BYTES))
            while line := file.readline(_MAX_LINE_BYTES):
                self.read_bytes += len(line)
                yield line

    def receiver_bytes(self) -> Iterator[bytes]:
        with self.path.with_suffix(RECEIVER).open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                self.read_bytes += len(chunk)
                yield chunk


class PackedSegment:
    def __init__(self, path: Path, number: int) -> None:
        self.path, self.number = path, number
        self.read_bytes = 0
        self.damaged = False  # in what has been read so far

    def size_bytes(self) -> int:
        return self.path.stat().st_size

    def header_line(self) -> bytes:
        """Raises `UnreadableError`."""
        if self.size_bytes() > _MAX_PACKED_BYTES:
            limit = f"{_MAX_PACKED_BYTES // 1_000_000} MB"
            raise UnreadableError(f"{self.path.name} is over {limit}, which no segment is")
        for size in (_END_BYTES, _MAX_PACKED_BYTES):
            for block in islice(find_blocks(self._read(size)), _HEADER_BLOCKS):
                if block.version != blocks.VERSION:
                    raise UnreadableError(
                        f"{self.path.name} has version {block.version},"
                        f" and this release reads {blocks.VERSION}"
                    )
                if block.kind == Kind.HEADER:
                    with suppress(ValueError):
                        return b"".join(block.parts())
        raise UnreadableError(f"{self.path.name} is damaged, or no recording: it has no header")

    def event_lines(self) -> Iterator[bytes]:
        for lines in self._contents(Kind.EVENTS, event_lines.unpack):
            yield from lines.splitlines(keepends=True)

    def receiver_bytes(self) -> Iterator[bytes]:
        return self._contents(Kind.RECEIVER, receiver_bytes.unpack)

    def last_frame(self) -> FrameFile | None:
        data = self._read(_END_BYTES, max(self.size_bytes() - _END_BYTES, 0))
        for block in reversed([one for one in find_blocks(data) if _is(one, Kind.FRAME)]):
            with suppress(ValueError, UnreadableError):
                text = b"".join(block.parts())
                return decode_versioned(text, "", FrameFile, VERSION)
        return None

    def _contents(self, kind: Kind, unpack: Callable[[list[bytes]], bytes]) -> Iterator[bytes]:
        data, serial, end = self._read(_MAX_PACKED_BYTES), 0, 0
        room = _MAX_PACKED_BYTES
        for block in find_blocks(data):
            self.damaged |= block.serial != serial
            serial, end = block.serial + 1, block.end
            self.read_bytes = max(self.read_bytes, end)
            if _is(block, kind):
                try:
                    content = unpack(parts := block.parts())
                    room -= max(len(content), sum(map(len, parts)))
                except ValueError:
                    content, room, self.damaged = b"", room - blocks.MAX_BYTES, True
                if room < 0:
                    self.damaged = True
                    break
                if content:
                    yield content
        rest_bytes = len(data) - end  # only zeros may follow, and only to fill a page
        self.damaged |= rest_bytes >= blocks.PAGE_BYTES or data.count(0, end) < rest_bytes
        self.read_bytes = len(data)

    def _read(self, size: int, start: int = 0) -> bytes:
        with self.path.open("rb") as file:
            file.seek(start)
            return file.read(size)


Segment = PlainSegment | PackedSegment


def find_segments(path: Path) -> list[Segment]:
    """Of a state directory, a folder of segments, or one segment's file. The oldest first."""
    if path.is_dir():
        folder = path / FOLDER if (path / FOLDER).is_dir() else path
        return [_segment(folder, number) for number in segment_sizes(folder)]
    number = segment_number(path)
    if path.suffix == PACKED and path.is_file():  # it may have been given another name
        return [PackedSegment(path, number or 1)]
    if path.suffix == EVENTS and path.is_file() and number is not None:
        return [PlainSegment(path, number)]
    return []


def hidden_segments(path: Path) -> Iterator[tuple[int, str]]:
    """Each number that `find_segments` met twice, with a warning. Release 0.1.0 can reuse one."""
    for segment in find_segments(path) if path.is_dir() else ():
        if (plain := segment.path.with_suffix(EVENTS)) != segment.path and plain.exists():
            yield segment.number, f"{plain.name} has this number too: name that file to read it"


def last_recorded_frame(folder: Path) -> FrameFile | None:
    """A power cut can leave the newest segment empty, so the one before it is tried too."""
    with suppress(OSError):
        for number in reversed(list(segment_sizes(folder))[-2:]):
            if frame := PackedSegment(segment_path(folder, number, PACKED), number).last_frame():
                return frame
    return None


def _segment(folder: Path, number: int) -> Segment:
    if (path := segment_path(folder, number, PACKED)).is_file():
        return PackedSegment(path, number)
    return PlainSegment(path.with_suffix(EVENTS), number)


def _is(block: Block, kind: Kind) -> bool:
    return block.version == blocks.VERSION and block.kind == kind
