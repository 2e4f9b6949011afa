"""What the simulated receiver is sent: UBX requests, with RTCM and anything else between them."""

import re

from drivers.ubx.frames import CHECKSUM_BYTES, HEADER_BYTES, SYNC, Frame, checksum

_START = re.compile(rb"\xb5(\x62|\Z)|\xd3([\x00-\x03]|\Z)")  # of UBX and RTCM 3, or half of it
_AROUND_RTCM_BYTES = 6  # its header and CRC
_LONGEST_REQUEST_BYTES = 4_096
_MOST_KEPT_BYTES = 256 * 1024


class Inbox:
    """An RTCM frame is passed over whole, since its bits may look like the start of a request."""

    def __init__(self) -> None:
        self.other = bytearray()  # the newest bytes that were in no request
        self._held = b""

    def feed(self, data: bytes) -> list[Frame]:
        self._held += data
        requests: list[Frame] = []
        while True:
            start = _START.search(self._held)
            self._pass_over(start.start() if start else len(self._held))
            if len(self._held) < HEADER_BYTES or len(self._held) < (size := _size(self._held)):
                return requests
            if not self._held.startswith(SYNC):
                self._pass_over(size)
            elif size and checksum(self._held[2 : size - 2]) == self._held[size - 2 : size]:
                whole, self._held = self._held[:size], self._held[size:]
                requests.append(Frame(int.from_bytes(whole[2:4]), whole[HEADER_BYTES:-2]))
            else:
                self._pass_over(1)

    def forget_unfinished(self) -> None:
        self._held = b""

    def _pass_over(self, count: int) -> None:
        self.other += self._held[:count]
        del self.other[:-_MOST_KEPT_BYTES]
        self._held = self._held[count:]


def _size(start: bytes) -> int:
    """Of the frame that starts so, or 0 if there can be none."""
    if not start.startswith(SYNC):
        return int.from_bytes(start[1:3]) + _AROUND_RTCM_BYTES
    size = HEADER_BYTES + int.from_bytes(start[4:6], "little") + CHECKSUM_BYTES
    return size if size <= _LONGEST_REQUEST_BYTES else 0
