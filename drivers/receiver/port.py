"""The receiver's port as a file descriptor that never blocks. Faults are `OSError`s in words."""

import errno
import os
import select
import socket
import termios
import threading
from contextlib import closing, suppress
from pathlib import Path

import serial

_MAX_READ_BYTES = 65_536
_RELAY_WAIT_S = 0.01
_HELD = (
    "is held by another program, such as a second phasefix agent: stop that one, or correct "
    "receiver.port"
)
_MENDS = {
    errno.ENOENT: "does not exist: plug the receiver in, or correct receiver.port",
    errno.EACCES: "may not be opened by this user: add the user to the port's group, often dialout",
    errno.EPERM: "is denied to the service: allow it with DeviceAllow in `systemctl edit phasefix`",
    errno.EBUSY: _HELD,
    errno.EAGAIN: _HELD,
}


class _Descriptor:
    """pyserial's own `write` spins when the buffer is full, so the descriptor is used directly."""

    def __init__(self, name: str, fd: int) -> None:
        self.name = name
        self._fd = fd
        self._readable = select.poll()
        self._readable.register(fd, select.POLLIN)

    def fileno(self) -> int:
        return self._fd

    def read(self) -> bytes:
        data = b""
        # A terminal reads as empty both when idle and when unplugged; only readiness tells which.
        while len(data) < _MAX_READ_BYTES and self._readable.poll(0):
            try:
                piece = os.read(self._fd, _MAX_READ_BYTES - len(data))
            except BlockingIOError:
                break
            except OSError:
                piece = b""
            if not piece:
                if data:
                    break
                raise OSError(self._why_closed())
            data += piece
        return data

    def write(self, data: bytes) -> int:
        """How much of it is dealt with. A broken port swallows all, and shows in `read`."""
        try:
            return os.write(self._fd, data)
        except BlockingIOError:
            return 0
        except OSError:
            return len(data)

    def _why_closed(self) -> str:
        return f"{self.name} has gone, or another program reads it: check the receiver's cable"


class DevicePort(_Descriptor):
    """A serial device or pty, in raw mode and locked."""

    is_up = True

    def __init__(self, path: Path, baud: int) -> None:
        try:
            self._serial = serial.Serial(str(path), baud, timeout=0, exclusive=True)
        except (OSError, ValueError, termios.error) as error:
            raise OSError(f"{path} {_why_not_opened(path, error)}") from error
        super().__init__(str(path), self._serial.fileno())

    def set_baud(self, baud: int) -> None:
        if baud != self._serial.baudrate:
            # An adapter may lack a rate. Nothing is heard at it then, and the search moves on.
            with suppress(OSError, ValueError, termios.error):
                self._serial.baudrate = baud

    def close(self) -> None:
        with suppress(termios.error):
            self._serial.reset_output_buffer()  # or closing waits for it to drain
        with suppress(OSError):
            self._serial.close()


def _why_not_opened(path: Path, error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in _MENDS:
        return _MENDS[number]
    if os.path.isfile(path):  # noqa: PTH113 (this one never raises)
        return "is a file, not a serial port: use `phasefix replay` for logs"
    return f"can't be used as a serial port ({os.strerror(number) if number else error})"


class UrlPort(_Descriptor):
    """A pyserial URL. Its handlers block while they open and close, so a thread relays them."""

    def __init__(self, url: str, baud: int) -> None:
        self._socket, relayed = socket.socketpair()
        self._socket.setblocking(False)
        super().__init__(url, self._socket.fileno())
        self.is_up = False
        self._error = "closed"
        threading.Thread(
            target=self._relay, args=(url, baud, relayed), name="receiver", daemon=True
        ).start()

    def set_baud(self, baud: int) -> None:
        """The far end keeps the rate that it was opened with."""

    def close(self) -> None:
        self._socket.close()

    def _why_closed(self) -> str:
        return f"{self.name}: {self._error}; check receiver.port and the server"

    def _relay(self, url: str, baud: int, relayed: socket.socket) -> None:
        with relayed:
            try:
                with closing(serial.serial_for_url(url, baud, timeout=_RELAY_WAIT_S)) as remote:
                    self.is_up = True
                    # A thread for each way, or a correction would wait for the read to time out.
                    writer = threading.Thread(target=_pass_on, args=(relayed, remote), daemon=True)
                    writer.start()
                    while writer.is_alive():
                        relayed.sendall(remote.read(_MAX_READ_BYTES))
            except Exception as error:  # handlers raise all kinds; the loop sees the closed socket
                self._error = str(error).removeprefix(f"Could not open port {url}: ")
            with suppress(OSError):
                relayed.shutdown(socket.SHUT_RDWR)  # closing alone would leave the writer waiting


def _pass_on(relayed: socket.socket, remote: serial.Serial) -> None:
    with suppress(Exception):  # its end ends the relay
        while data := relayed.recv(_MAX_READ_BYTES):
            remote.write(data)
