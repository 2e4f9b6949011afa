"""A non-blocking byte stream that carries whole sentences."""

import os
from collections import deque
from collections.abc import Sequence

from drivers.nmea.sinks.base import STALE_S, Tally

MOST_WAITING = 200  # fixes
_MOST_READS = 16  # in one drain, so that a flood can't hold the loop


class Channel:
    """What the kernel won't take waits here, oldest out first. A fix once begun is finished."""

    def __init__(self, fd: int, tally: Tally) -> None:
        self._fd = fd
        self._tally = tally
        self._waiting: deque[tuple[float, Sequence[bytes]]] = deque()
        self._begun = b""
        self.written_bytes = 0
        self.stalled = False  # it has lost a fix, and taken nothing since

    def send(self, sentences: Sequence[bytes], now_mono_s: float) -> None:
        self._waiting.append((now_mono_s, sentences))
        self.flush(now_mono_s)

    def flush(self, now_mono_s: float) -> None:
        waiting = self._waiting
        while waiting and (len(waiting) > MOST_WAITING or now_mono_s - waiting[0][0] > STALE_S):
            self._tally.dropped += len(waiting.popleft()[1])
            self.stalled = True
        try:
            while self._begun or waiting:
                data = self._begun or b"".join(waiting[0][1])
                count = os.write(self._fd, data)
                if not self._begun:
                    self._tally.sent += len(waiting.popleft()[1])
                self._begun = data[count:]
                self.written_bytes += count
                self.stalled = False
                if self._begun:
                    return
        except BlockingIOError:
            pass

    def take_back(self) -> bytes:
        """Give up all that is not yet written, and return it."""
        rest = self._begun + b"".join(b"".join(sentences) for _, sentences in self._waiting)
        self._tally.sent += sum(len(sentences) for _, sentences in self._waiting)
        self._begun = b""
        self._waiting.clear()
        return rest

    def drain(self) -> bool:
        """Discard what the reader sent, such as probes and RTCM. False at the end of its input."""
        try:
            return all(os.read(self._fd, 16_384) for _ in range(_MOST_READS))
        except BlockingIOError:
            return True
