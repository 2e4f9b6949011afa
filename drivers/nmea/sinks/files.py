"""Standard output, and a file of bounded size. Both may block."""

import os
import select
import stat
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from drivers.nmea.sinks.base import Sink, Tally

_STDOUT_FD = 1


class StdoutSink(Sink):
    def __init__(self, tally: Tally) -> None:
        self._tally = tally

    def send(self, sentences: Sequence[bytes], now_mono_s: float) -> None:
        _write_all(_STDOUT_FD, b"".join(sentences))
        self._tally.sent += len(sentences)

    def close(self) -> None:
        """It is not ours to close."""


class FileSink(Sink):
    """Appends. At the limit the file becomes PATH.1, so the two never pass twice the limit."""

    def __init__(self, path: Path, limit_bytes: int, tally: Tally) -> None:
        self._path, self._limit_bytes, self._tally = path, limit_bytes, tally
        self._fd = self._open()

    def send(self, sentences: Sequence[bytes], now_mono_s: float) -> None:
        data = b"".join(sentences)
        if stat.S_ISREG(os.fstat(self._fd).st_mode):
            self._append(data)
        else:
            _write_all(self._fd, data)
        self._tally.sent += len(sentences)

    def close(self) -> None:
        os.close(self._fd)

    def _append(self, data: bytes) -> None:
        if not self._is_in_place():
            self._reopen()
        if os.fstat(self._fd).st_size + len(data) > self._limit_bytes:
            real = self._path.resolve()
            real.replace(f"{real}.1")
            self._reopen()
        size_bytes = os.fstat(self._fd).st_size
        try:
            _write_all(self._fd, data)
        except OSError:
            with suppress(OSError):
                os.ftruncate(self._fd, size_bytes)  # a full disk leaves no half sentence
            raise

    def _is_in_place(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._fd), self._path.stat())
        except FileNotFoundError:
            return False

    def _reopen(self) -> None:
        old_fd, self._fd = self._fd, self._open()
        os.close(old_fd)

    def _open(self) -> int:
        if self._path.is_file():
            _end_last_line(self._path)
        # Non-blocking, so that a named pipe with no reader is an error to retry.
        flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NONBLOCK | os.O_NOCTTY
        return os.open(self._path, flags, 0o666)


def _end_last_line(path: Path) -> None:
    """A power cut leaves half a sentence, which would spoil the next one."""
    with path.open("r+b") as file:
        if file.seek(0, os.SEEK_END):
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":
                file.write(b"\r\n")


def _write_all(fd: int, data: bytes) -> None:
    while data:
        try:
            data = data[os.write(fd, data) :]
        except BlockingIOError:
            writable = select.poll()
            writable.register(fd, select.POLLOUT)
            writable.poll()
