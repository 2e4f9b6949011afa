"""One output that mends itself: in the caller's loop, or on a thread if it may block."""

import errno
import logging
import math
import os
import socket
import termios
import threading
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from drivers.nmea.guard import Guard
from drivers.nmea.sinks.base import Sink, Tally

RETRY_S = 1.0
SLOW_SHOWN_S = 5.0  # after the last loss
MOST_WAITING = 2000  # fixes
FAULTS = (OSError, termios.error)
_MENDS = {
    errno.EACCES: "give the agent's user access to it; the service never has any to /home or /root",
    errno.EADDRINUSE: "stop the program that has this port, or choose another",
    errno.EADDRNOTAVAIL: "name an address of this machine, or 0.0.0.0 for all",
    errno.EAGAIN: "another program has locked it: stop that one",
    errno.EBUSY: "another program has locked it: stop that one",
    errno.EEXIST: "something else has this name: remove it, or choose another",
    errno.EISDIR: "name a file in it",
    errno.ENETUNREACH: "check the address, and that the network is up",
    errno.ENOENT: "check the path, and that the device is plugged in",
    errno.ENOSPC: "free some space, or lower nmea.file_limit_mb",
    errno.ENOTDIR: "a folder in its path is a file",
    errno.ENOTTY: "it is no serial port: name one, or use a file: output",
    errno.EPERM: "allow it in the firewall, or a device with DeviceAllow in the service's unit",
    errno.EROFS: "choose another place; the service writes to /run/phasefix and /var/lib/phasefix",
}

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class OutputStatus:
    name: str  # as in `nmea.outputs`
    readers: int | None  # None where there is no telling
    sent: int  # sentences, counted once for each reader
    dropped: int
    problem: str | None


class Output:
    def __init__(self, name: str, open_sink: Callable[[Tally], Sink], guard: Guard) -> None:
        self._name, self._open_sink, self._guard = name, open_sink, guard
        self._tally = Tally()
        self._sink: Sink | None = None
        self._fault: str | None = None
        self._retry_mono_s = self._slow_until_mono_s = -math.inf

    def send(self, sentences: Sequence[bytes], now_mono_s: float) -> None:
        if not self._use(lambda sink: sink.send(sentences, now_mono_s), now_mono_s):
            self._tally.dropped += len(sentences)
        elif self._fault is not None:
            _log.info("NMEA output %s works again", self._name)
            self._fault = None

    def poll(self, now_mono_s: float) -> None:
        self._use(lambda sink: sink.poll(now_mono_s), now_mono_s)

    def filenos(self) -> list[int]:
        return self._sink.filenos() if self._sink else []

    def read(self, readable: set[int], now_mono_s: float) -> dict[Hashable, bytes]:
        written: dict[Hashable, bytes] = {}
        if self._sink is not None:
            self._use(lambda sink: written.update(sink.read(readable)), now_mono_s)
        return written

    def status(self, now_mono_s: float) -> OutputStatus:
        sink, problem = self._sink, self._fault
        if sink and problem is None and now_mono_s < self._slow_until_mono_s:
            problem = sink.slow_words
        readers, problem = sink.readers() if sink else 0, problem or self._guard.warning
        return OutputStatus(self._name, readers, self._tally.sent, self._tally.dropped, problem)

    def alive(self) -> bool:
        return True

    def close(self, wait_s: float = 0.0) -> None:
        self._close_sink()
        self._guard.close()

    def _close_sink(self) -> None:
        sink, self._sink = self._sink, None
        if sink is not None:
            with suppress(*FAULTS):
                sink.close()

    def _use(self, action: Callable[[Sink], None], now_mono_s: float) -> bool:
        if self._sink is None and now_mono_s < self._retry_mono_s:
            return False
        dropped = self._tally.dropped
        try:
            if self._sink is None:
                self._guard.admit()
                self._sink = self._open_sink(self._tally)
            self._guard.watch()
            action(self._sink)
        except FAULTS as error:
            fault = in_words(error)
            if fault != self._fault:
                _log.warning("NMEA output %s: %s", self._name, fault)
            self._fault, self._retry_mono_s = fault, now_mono_s + RETRY_S
            self._close_sink()
            return False
        if self._tally.dropped > dropped:
            self._slow_until_mono_s = now_mono_s + SLOW_SHOWN_S
        return True


class BackgroundOutput:
    """An `Output` on a thread of its own. Fixes that wait over `patience_s` for it are lost."""

    def __init__(self, output: Output, patience_s: float) -> None:
        self._output, self._patience_s = output, patience_s
        self._waiting: deque[tuple[float, Sequence[bytes]]] = deque()
        self._changed = threading.Condition()
        self._closing = False
        self._dropped = 0
        self._slow_until_mono_s = -math.inf
        self._thread = threading.Thread(target=self._work, name="nmea", daemon=True)
        self._thread.start()

    def send(self, sentences: Sequence[bytes], now_mono_s: float) -> None:
        with self._changed:
            self._waiting.append((now_mono_s, sentences))
            self._changed.notify()
        self.poll(now_mono_s)

    def poll(self, now_mono_s: float) -> None:
        waiting, stale_mono_s = self._waiting, now_mono_s - self._patience_s
        with self._changed:
            while waiting and (len(waiting) > MOST_WAITING or waiting[0][0] < stale_mono_s):
                self._dropped += len(waiting.popleft()[1])
                self._slow_until_mono_s = now_mono_s + SLOW_SHOWN_S

    def status(self, now_mono_s: float) -> OutputStatus:
        status = self._output.status(now_mono_s)
        slow = "it is too slow, and loses old sentences"
        problem = status.problem or (slow if now_mono_s < self._slow_until_mono_s else None)
        return replace(
            status, readers=None, dropped=status.dropped + self._dropped, problem=problem
        )

    def alive(self) -> bool:
        return self._thread.is_alive()

    def close(self, wait_s: float = 0.0) -> None:
        """What waits is still written. A thread that is stuck is left behind."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(wait_s)

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closing)
                if not self._waiting:
                    break
                sent_mono_s, sentences = self._waiting.popleft()
            self._output.send(sentences, sent_mono_s)
        self._output.close()


def in_words(error: Exception) -> str:
    if isinstance(error, socket.gaierror):
        return f"{error.strerror}; check the host's name, or give its address"
    number = error.args[0] if error.args else None
    if isinstance(number, int) and number in _MENDS:
        return f"{os.strerror(number)}; {_MENDS[number]}"
    return str(error.args[-1]) if error.args else type(error).__name__
