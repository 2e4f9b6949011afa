"""A pseudo-terminal behind a link of the user's choosing, which readers open as a serial port."""

import fcntl
import grp
import os
import select
import termios
import tty
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from drivers.nmea.sinks.base import STALE_S, Tally
from drivers.nmea.sinks.channel import Channel, TwoWaySink

_UNREAD_S = 0.02  # with no reader, how old a fix must be for the next one to replace it
_LINK_CHECK_S = 1.0
_MOST_READS = 2048  # in line mode a read gives one line


class PtySink(TwoWaySink):
    """The kernel would keep unread sentences for ever and give them to the next reader.

    So we hold the readers' end open too, and read back whatever has waited too long.
    """

    def __init__(self, link: Path, tally: Tally, keeps_input: bool = False) -> None:
        self._link, self._tally = link, tally
        with ExitStack() as stack:
            self._ours, self._theirs = os.openpty()
            for fd in (self._ours, self._theirs):
                stack.callback(os.close, fd)
                os.set_blocking(fd, False)
            tty.setraw(self._theirs)
            _share_like_a_serial_port(self._theirs)
            self._device = Path(os.ttyname(self._theirs))
            self._make_link()
            self._open = stack.pop_all()
        self._channel = Channel(self._ours, tally, keeps_input)
        self._unread = select.poll()
        self._unread.register(self._theirs, select.POLLIN)
        self._has_reader = False
        self._unread_since_mono_s: float | None = None
        self._link_checked_mono_s = 0.0

    def send(self, sentences: Sequence[bytes], now_mono_s: float) -> None:
        self._expire(now_mono_s, STALE_S if self._has_reader else _UNREAD_S)
        if self._unread_since_mono_s is None:
            self._unread_since_mono_s = now_mono_s
        self._channel.send(sentences, now_mono_s)

    def poll(self, now_mono_s: float) -> None:
        self._channel.drain()
        self._channel.flush(now_mono_s)
        self._expire(now_mono_s, STALE_S)
        if now_mono_s - self._link_checked_mono_s >= _LINK_CHECK_S:
            self._link_checked_mono_s = now_mono_s
            if not self._link.is_symlink():
                self._make_link()

    def channels(self) -> list[Channel]:
        return [self._channel]

    def readers(self) -> int:
        return int(self._has_reader)

    def close(self) -> None:
        with suppress(OSError):
            if self._link.readlink() == self._device:
                self._link.unlink()
        self._open.close()

    def _make_link(self) -> None:
        if is_pty_link(self._link):
            self._link.unlink()  # left by a run that was killed, since a living one has a guard
        self._link.parent.mkdir(parents=True, exist_ok=True)
        self._link.symlink_to(self._device)

    def _expire(self, now_mono_s: float, patience_s: float) -> None:
        if self._unread_since_mono_s is None:
            return
        if not self._unread.poll(0):
            self._has_reader, self._unread_since_mono_s = True, None
            self._channel.written_bytes = 0
        elif now_mono_s - self._unread_since_mono_s > patience_s:
            self._take_back()

    def _take_back(self) -> None:
        unread = self._read_back()
        self._has_reader = len(unread) < self._channel.written_bytes
        unread += self._channel.take_back()
        count = unread.count(b"$")
        self._tally.sent -= count
        if self._has_reader:
            self._tally.dropped += count
        else:
            fcntl.ioctl(self._theirs, termios.TIOCNXCL)  # a reader may have died with its lock
        # A reader in mid-sentence gets the rest of it.
        self._channel.written_bytes = os.write(self._ours, unread.partition(b"$")[0])
        self._unread_since_mono_s = None

    def _read_back(self) -> bytes:
        pieces: list[bytes] = []
        with suppress(BlockingIOError):
            while len(pieces) < _MOST_READS and (piece := os.read(self._theirs, 4096)):
                pieces.append(piece)
        return b"".join(pieces)


def is_pty_link(path: Path) -> bool:
    return path.is_symlink() and path.readlink().parent == Path("/dev/pts")


def _share_like_a_serial_port(fd: int) -> None:
    """Open to the group `dialout`, if we may give it away."""
    with suppress(KeyError, OSError):
        os.fchown(fd, -1, grp.getgrnam("dialout").gr_gid)
        os.fchmod(fd, 0o660)
