"""What waits to be written to the receiver: our own request, and RTCM frames."""

import math
from collections import deque
from collections.abc import Callable

_STALE_S = 2.0  # the base has sent newer ones by then
_MOST_BYTES = 65_536
# What the kernel holds can't be dropped, and delays a request. This leaves a request time for its
# answer, and keeps a UART busy through the loop's longest sleep.
_MOST_BEHIND_S = 0.5
_SHOWN_S = 10.0


class Outbox:
    """A message once begun is finished. Then a request goes first, and old frames are dropped."""

    def __init__(self) -> None:
        self._begun = self._request = b""
        self._frames: deque[tuple[float, bytes]] = deque()
        self._frames_bytes = 0
        self._free_mono_s = -math.inf  # when the line will have carried the frames given to it
        self._crowded_mono_s = self._held_mono_s = -math.inf
        self.passed = self.dropped = 0  # frames

    @property
    def is_blocked(self) -> bool:
        """Whether the port has taken less than it was given."""
        return bool(self._begun)

    def add_request(self, request: bytes) -> None:
        """It replaces one that has not gone, whose time is up."""
        self._request = request

    def add_frame(self, frame: bytes, now_mono_s: float) -> None:
        self._frames.append((now_mono_s, frame))
        self._frames_bytes += len(frame)

    def forget_begun(self) -> None:
        """For a new port or baud rate, where the rest of a message would be noise."""
        self._begun = self._request = b""

    def hold(self, now_mono_s: float) -> None:
        """For while the receiver can't take frames. Its own state says why."""
        self._held_mono_s = now_mono_s
        self._expire(now_mono_s)

    def flush(self, write: Callable[[bytes], int], byte_s: float | None, now_mono_s: float) -> None:
        """`byte_s` is the line's time for a byte, or None to hold the frames back."""
        if byte_s is None:
            self.hold(now_mono_s)
        elif self._expire(now_mono_s) and now_mono_s - self._held_mono_s > _STALE_S:
            self._crowded_mono_s = now_mono_s
        while message := self._begun or self._next(byte_s, now_mono_s):
            self._begun = message[write(message) :]
            if self._begun:
                return

    def problem(self, now_mono_s: float) -> str | None:
        if now_mono_s - self._crowded_mono_s > _SHOWN_S:
            return None
        return (
            "the receiver's port does not carry all corrections: use a higher baud rate or USB,"
            " or a stream with fewer messages"
        )

    def _next(self, byte_s: float | None, now_mono_s: float) -> bytes:
        if request := self._request:
            self._request = b""
            return request
        if byte_s is None or not self._frames:
            return b""
        free_mono_s = max(self._free_mono_s, now_mono_s) + len(self._frames[0][1]) * byte_s
        if self._free_mono_s > now_mono_s and free_mono_s - now_mono_s > _MOST_BEHIND_S:
            return b""
        self._free_mono_s = free_mono_s
        self.passed += 1
        return self._pop()

    def _expire(self, now_mono_s: float) -> bool:
        frames, before = self._frames, self.dropped
        while frames and (self._frames_bytes > _MOST_BYTES or now_mono_s - frames[0][0] > _STALE_S):
            self._pop()
            self.dropped += 1
        return self.dropped > before

    def _pop(self) -> bytes:
        frame = self._frames.popleft()[1]
        self._frames_bytes -= len(frame)
        return frame
