"""The two ways to write a segment. Each gives the bytes to append, for each of its files."""

from typing import NamedTuple

from agent.recording import event_lines, receiver_bytes
from agent.recording.blocks import MAX_BYTES, PAGE_BYTES, Kind, Part, encode_block
from agent.recording.events import EVENTS, PACKED, RECEIVER
from agent.state.files import encode
from agent.state.formats import FrameFile

_MOST_RECEIVER_BYTES = MAX_BYTES // 4  # in one block: noise grows when it is packed


class Batch(NamedTuple):
    raw: bytes
    events: bytes
    frame: FrameFile | None


class Plain:
    suffixes = (RECEIVER, EVENTS)  # bytes first, so that no event tells of an epoch that is absent
    write_s, writes_per_sync = 1.0, 5
    extra_bytes = 0

    def begin(self, header_line: bytes) -> list[bytes]:
        return [b"", header_line]

    def add(self, batch: Batch, syncs: bool) -> list[bytes]:
        return [batch.raw, batch.events]


class Packed:
    suffixes = (PACKED,)
    write_s, writes_per_sync = 5.0, 2  # each sync costs the card several pages of bookkeeping
    extra_bytes = 2 * PAGE_BYTES  # that a write may add to its batch: the frame, and the filling

    def __init__(self) -> None:
        self._serial = self._size_bytes = 0
        self._header_line = b""

    def begin(self, header_line: bytes) -> list[bytes]:
        self._serial = self._size_bytes = 0
        self._header_line = header_line
        return [self._block(Kind.HEADER, [header_line])]

    def add(self, batch: Batch, syncs: bool) -> list[bytes]:
        blocks = []
        if batch.events:  # first, so that a reader knows of their loss when it meets the bytes
            blocks.append(self._block(Kind.EVENTS, event_lines.pack(batch.events)))
        for start in range(0, len(batch.raw), _MOST_RECEIVER_BYTES):
            blocks.append(self._receiver_block(batch.raw[start : start + _MOST_RECEIVER_BYTES]))
        if batch.frame:  # changed or not, since a start looks at the file's end alone
            blocks.append(self._block(Kind.FRAME, [encode(batch.frame)]))
        if syncs and self._header_line:  # once more, since nothing replays without it
            blocks.append(self._block(Kind.HEADER, [self._header_line]))
            self._header_line = b""
        if syncs:  # a full page is never written again, so no later power cut can tear it
            blocks.append(bytes(-self._size_bytes % PAGE_BYTES))
            self._size_bytes += len(blocks[-1])
        return [b"".join(blocks)]

    def _receiver_block(self, raw: bytes) -> bytes:
        block = encode_block(Kind.RECEIVER, self._serial, receiver_bytes.pack(raw))
        return self._counted(block) if len(block) < len(raw) else self._block(Kind.RECEIVER, [raw])

    def _block(self, kind: Kind, parts: list[Part]) -> bytes:
        return self._counted(encode_block(kind, self._serial, parts))

    def _counted(self, block: bytes) -> bytes:
        self._serial += 1
        self._size_bytes += len(block)
        return block


Layout = Plain | Packed
