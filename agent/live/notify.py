"""READY, WATCHDOG and STATUS for systemd."""

import os
import socket
from contextlib import suppress

_LONGEST_PAUSE_S = 5.0


class Notifier:
    """Does nothing unless systemd started the process."""

    def __init__(self) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        limit_us = os.environ.get("WATCHDOG_USEC", "")
        limit_s = int(limit_us) / 1e6 if limit_us.isdecimal() else float("inf")
        self._pause_s = min(limit_s / 4, _LONGEST_PAUSE_S)
        self._due_mono_s = 0.0
        self._status = ""

    def ready(self) -> None:
        self._send("READY=1")

    def feed_watchdog(self, now_mono_s: float) -> None:
        if now_mono_s >= self._due_mono_s:
            self._due_mono_s = now_mono_s + self._pause_s
            self._send("WATCHDOG=1")

    def tell(self, status: str) -> None:
        """The line that `systemctl status` shows."""
        if status != self._status:
            self._status = status
            self._send("STATUS=" + " ".join(status.split()))  # a new line would be a new command

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> None:
        if self._address:
            with suppress(OSError):
                _notify(self._address, message)


def _plain_notify(address: str, message: str) -> None:
    """sd_notify(3): one datagram; `@` stands for the abstract namespace."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sender:
        target = "\0" + address[1:] if address.startswith("@") else address
        sender.sendto(message.encode(errors="replace"), target)


try:
    from systemd.daemon import notify
except ImportError:
    _notify = _plain_notify
else:

    def _notify(address: str, message: str) -> None:
        notify(message)
