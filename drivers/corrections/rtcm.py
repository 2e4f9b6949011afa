"""RTCM 3 frames in a stream that also holds other things, and damage.

A frame is 0xD3, six zero bits, ten bits of length, the message, and a CRC-24Q of all before it.
"""

import re

_START = re.compile(rb"\xd3(?=[\x00-\x03]|\Z)")
_HEADER_BYTES = _CRC_BYTES = 3
_CRC_POLYNOMIAL = 0x1864CFB
_MOST_FAILURES = 16  # in one feed. Each costs a CRC, and a stream can hold one in every two bytes
# How the commands of a u-blox begin: UBX of the class CFG, UBX of any class with a possible length
# or with its length still to come, $PUBX, and an NMEA poll.
_COMMAND = re.compile(
    rb"\xb5\x62(\x06|[\x00-\x2f](..[\x00-\x0f]|.{0,2}\Z))|\$(PUBX|[A-Z]{2}G[A-Z]Q,)", re.DOTALL
)


def _crc_of_byte(byte: int) -> int:
    crc = byte << 16
    for _ in range(8):
        crc = crc << 1 ^ (_CRC_POLYNOMIAL if crc >> 23 else 0)
    return crc


_CRC_TABLE = tuple(map(_crc_of_byte, range(256)))


def crc24q(data: bytes) -> int:
    """Zero for a whole frame."""
    crc = 0
    for byte in data:
        crc = (crc & 0xFFFF) << 8 ^ _CRC_TABLE[crc >> 16 ^ byte]
    return crc


def hides_command(frame: bytes) -> bool:
    """Whether a receiver that missed the frame's start, or takes no RTCM, might see a command.

    A command could end in a later frame, so its start is enough, whatever its checksum.
    """
    return _COMMAND.search(frame) is not None


class Framer:
    """Finds the frames, however the stream is split. It holds less than one frame's bytes.

    A frame that was cut short does not hold up the whole ones behind it.
    """

    def __init__(self) -> None:
        self._held = b""
        self.skipped_bytes = 0  # since the last good frame

    def feed(self, data: bytes) -> tuple[list[bytes], int]:
        """The frames that hold a message, and how many were damaged."""
        data = self._held + data
        frames: list[bytes] = []
        used = failures = damaged = 0
        unfinished = len(data)  # the first start that may yet become a frame
        for found in _START.finditer(data):
            if (start := found.start()) < used:
                continue
            length = int.from_bytes(data[start + 1 : start + _HEADER_BYTES])
            end = start + _HEADER_BYTES + length + _CRC_BYTES
            if end > len(data):
                unfinished = min(unfinished, start)
            elif crc24q(data[start:end]) == 0:
                frames += [data[start:end]] if length else []  # casters keep links alive with these
                damaged += unfinished < start
                used, unfinished, self.skipped_bytes = end, len(data), 0
            else:
                damaged += start < unfinished  # a later one is met again
                if (failures := failures + 1) == _MOST_FAILURES:
                    unfinished = len(data)
                    break
        self._held = data[unfinished:]
        self.skipped_bytes += unfinished - used
        return frames, damaged
