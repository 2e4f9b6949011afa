"""A non-blocking byte stream that carries whole sentences."""

import os
from abc import abstractmethod
from collections import deque
from collections.abc import Hashable, Sequence

from drivers.nmea.sinks.base import STALE_S, Sink, Tally

MOST_WAITING = 200  # fixes
_MOST_READS = 16  # in one drain, so that a flood can't hold the loop
_MOST_KEPT_BYTES = 8_192  # between two drains, likewise: several seconds of a base's corrections


class Channel:
    """What the kernel won't take waits here, oldest out first. A fix once begun is finished.

    With `keeps_input`, what the reader writes back is left for `read`.
    """

    def __init__(self, fd: int, tally: Tally, keeps_input: bool = False) -> None:
        self._fd = fd
        self._keeps_input = keeps_input
        self._room_bytes = _MOST_KEPT_BYTES if keeps_input else 0
        self.has_ended = False  # `read` has met the input's end since the last drain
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

    def fileno(self) -> int | None:
        """The descriptor to wake on. None for a while after a flood, or the input's end."""
        return self._fd if self._room_bytes and not self.has_ended else None

    def read(self) -> bytes:
        """Only when `fileno()` is readable: an idle serial port reads as if it had ended."""
        try:
            data = os.read(self._fd, self._room_bytes)
        except BlockingIOError:
            return b""
        except OSError:  # the next write meets it too
            data = b""
        self._room_bytes -= len(data)
        self.has_ended = not data
        return data

    def drain(self) -> bool:
        """Discard what the reader sent, or let `read` take more. False at the end of its input."""
        if self._keeps_input:
            talks, self.has_ended, self._room_bytes = not self.has_ended, False, _MOST_KEPT_BYTES
            return talks
        try:
            return all(os.read(self._fd, 16_384) for _ in range(_MOST_READS))
        except BlockingIOError:
            return True


class TwoWaySink(Sink):
    """Each of its readers is at the far end of a channel."""

    @abstractmethod
    def channels(self) -> list[Channel]: ...

    def filenos(self) -> list[int]:
        return [fd for channel in self.channels() if (fd := channel.fileno()) is not None]

    def read(self, readable: set[int]) -> dict[Hashable, bytes]:
        written = {one: one.read() if one.fileno() in readable else b"" for one in self.channels()}
        return {channel: data for channel, data in written.items() if not channel.has_ended}
