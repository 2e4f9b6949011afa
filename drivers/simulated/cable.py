"""The far end of a serial device, with the faults that cables and devices have."""

import contextlib
import os
import select
import threading
import tty
from collections.abc import Callable
from pathlib import Path

from drivers.errors import InputError
from drivers.simulated.noise import generator

_MOST_WAITING_BYTES = 256 * 1024


class Cable:
    """A new pty with a link at `path`, or the serial device that is there. It never blocks.

    Any thread may call its methods.
    """

    def __init__(
        self,
        path: Path,
        answer: Callable[[bytes], bytes],
        power_cycle: Callable[[], None],
        is_device: bool = False,
    ) -> None:
        self.path = path
        self.dropped_bytes = 0
        self.lock = threading.RLock()  # also guards the device behind the cable
        self._answer, self._power_cycle, self._is_device = answer, power_cycle, is_device
        self._random = generator(0, "damage")
        self._waiting = bytearray()
        self._silent = self._stalled = False
        self._damaged_share = 0.0
        self._fd: int | None = self._open()

    def unplug(self) -> None:
        with self.lock:
            if self._fd is None:
                return
            if not self._is_device:
                self.path.unlink(missing_ok=True)
            os.close(self._fd)
            self._fd = None
            self._waiting.clear()

    def plug(self, path: Path | None = None, power_cut: bool = True) -> None:
        """Under a new pty's name, and with the link at `path` if that is given."""
        with self.lock:
            self.unplug()
            self.path = path or self.path
            self._fd = self._open()
            if power_cut:
                self._power_cycle()

    def silence(self) -> None:
        """The port stays open, and the device neither speaks nor hears."""
        self._silent = True

    def stall(self) -> None:
        """Output is held back, and comes all at once on `mend`."""
        self._stalled = True

    def damage(self, share: float = 1e-3) -> None:
        """This share of the bytes arrives changed."""
        self._damaged_share = share

    def mend(self) -> None:
        self._silent = self._stalled = False
        self._damaged_share = 0.0

    def send(self, data: bytes) -> None:
        with self.lock:
            if self._silent or not self._is_heard():
                return
            if len(self._waiting) + len(data) > _MOST_WAITING_BYTES:
                self.dropped_bytes += len(data)
            else:
                self._waiting += self._damaged(data)
            self._flush()

    def serve(self) -> None:
        """Answers what has come in, and sends what is waiting."""
        with self.lock:
            if self._fd is None:
                return
            with contextlib.suppress(OSError):  # nothing to read, or nobody at the other end
                request = os.read(self._fd, 4096)
                if not self._silent:
                    self.send(self._answer(request))
            self._flush()

    def _open(self) -> int:
        if self._is_device:
            fd = os.open(self.path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
            if not os.isatty(fd):
                os.close(fd)
                raise InputError(f"{self.path} is not a serial device")
            tty.setraw(fd)
            return fd
        if self.path.is_symlink():
            self.path.unlink()
        elif self.path.exists():
            raise InputError(f"{self.path} is in the way: remove it, or name a new folder")
        fd, user_end = os.openpty()
        tty.setraw(user_end)
        self.path.symlink_to(os.ttyname(user_end))
        os.close(user_end)  # or we would seem to be a program that holds the port
        os.set_blocking(fd, False)
        return fd

    def _is_heard(self) -> bool:
        if self._fd is None:
            return False
        hang_up = select.poll()
        hang_up.register(self._fd, select.POLLHUP)
        return not hang_up.poll(0)

    def _flush(self) -> None:
        if self._fd is None or not self._waiting or self._stalled:
            return
        if not self._is_heard():
            self._waiting.clear()
        with contextlib.suppress(OSError):
            del self._waiting[: os.write(self._fd, self._waiting)]

    def _damaged(self, data: bytes) -> bytearray:
        result = bytearray(data)
        if self._damaged_share:
            for at in (self._random.random(len(data)) < self._damaged_share).nonzero()[0]:
                result[at] ^= int(self._random.integers(1, 256))
        return result
