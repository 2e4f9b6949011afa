"""The blocks of a packed segment. Each stands alone, so damage costs only the block it is in.

A block's content is a list of parts, each a deflate stream. docs/recordings.md has the layout.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

VERSION = 1
PAGE_BYTES = 4_096  # zeros fill the file up to a whole page before each sync
MAX_BYTES = 4_000_000  # of a block's parts together, packed or not

Part = bytes | NDArray[np.uint8]  # an array holds symbols that seldom form repeated phrases

_MAGIC = b"PFXR"
_START = struct.Struct("<4sI")  # the magic, and the CRC-32 of all that follows in the block
_LABEL = struct.Struct("<BcII")  # version, kind, serial number, bytes that follow
_MAX_PARTS = 100
_MAX_FALSE_STARTS = 2_000  # each costs a checksum
_BARE_DEFLATE = -15


class Kind(bytes, Enum):
    HEADER = b"H"
    RECEIVER = b"R"
    EVENTS = b"E"
    FRAME = b"F"


class Block(NamedTuple):
    version: int
    kind: bytes
    serial: int  # counts from 0 in each file, so that a missing block shows
    packed: memoryview
    end: int  # in the data that it was found in

    def parts(self) -> list[bytes]:
        """Raises `ValueError`."""
        parts: list[bytes] = []
        rest, room = bytes(self.packed), MAX_BYTES
        while rest:
            stream = zlib.decompressobj(_BARE_DEFLATE)
            try:
                parts.append(stream.decompress(rest, room + 1))
            except zlib.error as error:
                raise ValueError(str(error)) from None
            rest, room = stream.unused_data, room - len(parts[-1])
            if room < 0 or not stream.eof or len(parts) > _MAX_PARTS:
                raise ValueError("a block is cut short, or expands too far")
        return parts


def encode_block(kind: Kind, serial: int, parts: Iterable[Part]) -> bytes:
    packed = b"".join(map(_deflate, parts))
    checked = _LABEL.pack(VERSION, kind, serial, len(packed)) + packed
    return _START.pack(_MAGIC, zlib.crc32(checked)) + checked


def find_blocks(data: bytes) -> Iterator[Block]:
    """The intact ones, whatever lies between them."""
    view, search, false_starts = memoryview(data), 0, 0
    while (start := data.find(_MAGIC, search)) >= 0 and false_starts < _MAX_FALSE_STARTS:
        label = start + _START.size
        content = label + _LABEL.size
        if content > len(data):
            return
        version, kind, serial, size = _LABEL.unpack_from(data, label)
        end, crc = content + size, _START.unpack_from(data, start)[1]
        if size <= MAX_BYTES and end <= len(data) and zlib.crc32(view[label:end]) == crc:
            yield Block(version, kind, serial, view[content:end], end)
            search = end
        else:
            search, false_starts = start + 1, false_starts + 1


def _deflate(part: Part) -> bytes:
    strategy = zlib.Z_DEFAULT_STRATEGY if isinstance(part, bytes) else zlib.Z_RLE
    stream = zlib.compressobj(wbits=_BARE_DEFLATE, strategy=strategy)
    return stream.compress(part if isinstance(part, bytes) else part.tobytes()) + stream.flush()
