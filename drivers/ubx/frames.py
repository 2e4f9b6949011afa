"""UBX frames in a stream that also holds NMEA, RTCM and damage."""

import re
import struct
from enum import IntEnum
from itertools import accumulate
from typing import NamedTuple

import numpy as np

SYNC = b"\xb5\x62"
HEADER_BYTES = 6
CHECKSUM_BYTES = 2
MAX_PAYLOAD_BYTES = 16 + 32 * 255  # a RAWX as full as its count can say
_MAX_OTHER_PAYLOAD_BYTES = 4_096  # NAV-SIG with 255 signals has 4088

_SENTENCE = re.compile(rb"\$G[A-Z]{4},")
_SENTENCE_START_BYTES = 7
_GGA, _MAX_GGA_BYTES = re.compile(rb"\$G[A-Z]GGA,[^$*]{0,150}\*[0-9A-Fa-f]{2}"), 160

# Fletcher's two sums as one product: A weighs each byte once, B by its distance from the end.
# Eight-bit arithmetic does the modulo.
_DISTANCES = np.arange(MAX_PAYLOAD_BYTES + 4, 0, -1)
_WEIGHTS = np.array([np.ones_like(_DISTANCES), _DISTANCES]).astype(np.uint8)
_SHORT_BYTES = 80  # below which plain sums are quicker than a call of NumPy


class Kind(IntEnum):
    """A message's class in the high byte and its id in the low one."""

    NAV_STATUS = 0x0103
    NAV_PVT = 0x0107
    NAV_HPPOSLLH = 0x0114
    RXM_RAW = 0x0210
    RXM_SFRBX = 0x0213
    RXM_RAWX = 0x0215
    RXM_RTCM = 0x0232
    RXM_COR = 0x0234
    ACK_NAK = 0x0500
    ACK_ACK = 0x0501
    CFG_PRT = 0x0600
    CFG_MSG = 0x0601
    CFG_RATE = 0x0608
    CFG_ITFM = 0x0639
    CFG_VALSET = 0x068A
    CFG_VALGET = 0x068B
    MON_VER = 0x0A04
    MON_HW = 0x0A09
    MON_COMMS = 0x0A36
    MON_RF = 0x0A38
    SEC_SIG = 0x2709
    NMEA_GGA = 0xF000  # no UBX frame, but u-blox numbers it so


# Messages that state their length twice: where the count is, fixed bytes, bytes for each item.
_COUNTED: dict[int, tuple[int, int, int]] = {
    Kind.RXM_RAWX: (11, 16, 32),
    Kind.RXM_SFRBX: (4, 8, 4),
}


class Frame(NamedTuple):
    kind: int
    payload: bytes


def checksum(body: bytes) -> bytes:
    """The two bytes that follow `body`, which runs from the class to the payload's end."""
    if len(body) < _SHORT_BYTES:
        return bytes((sum(body) & 255, sum(accumulate(body)) & 255))
    return bytes((_WEIGHTS[:, -len(body) :] @ np.frombuffer(body, np.uint8)).data)


def encode_frame(message_class: int, message_id: int, payload: bytes = b"") -> bytes:
    body = struct.pack("<BBH", message_class, message_id, len(payload)) + payload
    return SYNC + body + checksum(body)


class Framer:
    """Finds the frames, however the stream is split. It holds less than one frame's bytes."""

    def __init__(self, with_gga: bool = False) -> None:
        """`with_gga` also gives each GGA sentence, unchecked, in its place among the frames."""
        self._held = b""
        self._text = b"" if with_gga else None  # in which a sentence may have begun
        self.frames = 0
        self.damaged_frames = 0  # starts with an impossible length or a wrong checksum
        self.other_bytes = 0  # in no good frame
        self.nmea_sentences = 0

    def feed(self, data: bytes) -> list[Frame]:
        return self._scan(self._held + data, ended=False)

    def finish(self) -> list[Frame]:
        """At the stream's end: the frames that lay behind a start that was never completed."""
        return self._scan(self._held, ended=True)

    def _scan(self, data: bytes, ended: bool) -> list[Frame]:
        frames: list[Frame] = []
        used = search = 0
        while (start := data.find(SYNC, search)) >= 0:
            end = _frame_end(data, start)
            if end is not None and end > len(data):
                if not ended:
                    break
                search = start + 1
            elif end is None or checksum(data[start + 2 : end - 2]) != data[end - 2 : end]:
                self.damaged_frames += 1
                search = start + 1  # a good frame may begin inside a damaged one
            else:
                self._pass_over(data, used, start, frames)
                self.frames += 1
                kind = data[start + 2] << 8 | data[start + 3]
                frames.append(Frame(kind, data[start + HEADER_BYTES : end - CHECKSUM_BYTES]))
                used = search = end
        if start < 0:
            start = len(data) if ended else _unfinished_start(data, search)
        self._pass_over(data, used, start, frames)
        self._held = data[start:]
        return frames

    def _pass_over(self, data: bytes, start: int, end: int, frames: list[Frame]) -> None:
        if end <= start:
            return
        self.other_bytes += end - start
        self.nmea_sentences += len(_SENTENCE.findall(data, start, end))
        if self._text is not None:
            text, used = self._text + data[start:end], 0
            for found in _GGA.finditer(text):
                frames.append(Frame(Kind.NMEA_GGA, found[0]))
                used = found.end()
            self._text = text[used:][-_MAX_GGA_BYTES:]


def _frame_end(data: bytes, start: int) -> int | None:
    """Where the frame at `start` ends, which may be past the data; None if it is impossible."""
    payload = start + HEADER_BYTES
    if payload > len(data):
        return payload
    length = data[start + 4] | data[start + 5] << 8
    counted = _COUNTED.get(data[start + 2] << 8 | data[start + 3])
    if counted is None:
        possible = length <= _MAX_OTHER_PAYLOAD_BYTES
    else:
        count_at, fixed_bytes, item_bytes = counted
        count, rest = divmod(length - fixed_bytes, item_bytes)
        stated = data[payload + count_at] if payload + count_at < len(data) else count
        possible = rest == 0 and 0 <= count <= 255 and stated == count
    return payload + length + CHECKSUM_BYTES if possible else None


def _unfinished_start(data: bytes, first: int) -> int:
    """Where a frame or sentence may be starting at the very end of `data`."""
    dollar = data.rfind(b"$", max(first, len(data) - _SENTENCE_START_BYTES + 1))
    if dollar >= 0:
        return dollar
    return len(data) - 1 if data.endswith(SYNC[:1], first) else len(data)
