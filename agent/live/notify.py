"""READY, WATCHDOG and STATUS for systemd."""

import os
import select
import socket

try:
    from systemd.daemon import notify
except ImportError:
    notify = None

_LONGEST_PAUSE_S = 5.0


class Notifier:
    """Does nothing unless systemd started the process. What it can't take now is sent later."""

    def __init__(self) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        limit_us = os.environ.get("WATCHDOG_USEC", "")
        limit_s = int(limit_us) / 1e6 if limit_us.isdecimal() else float("inf")
        self._pause_s = min(limit_s / 4, _LONGEST_PAUSE_S)
        self._due_mono_s = 0.0
        self._status = ""
        self._owed: dict[str, str] = {}

    def ready(self) -> None:
        self._send(READY="1")

    def feed_watchdog(self, now_mono_s: float) -> None:
        if now_mono_s >= self._due_mono_s:
            self._due_mono_s = now_mono_s + self._pause_s
            self._owed["WATCHDOG"] = "1"
        self._send()

    def tell(self, status: str) -> None:
        """The line that `systemctl status` shows."""
        if status != self._status:
            self._status = status
            self._send(STATUS=" ".join(status.split()))  # a new line would be a new command

    def stopping(self) -> None:
        self._send(STOPPING="1")

    def _send(self, **news: str) -> None:
        self._owed |= news
        for name, value in list(self._owed.items()):
            if self._address and not _offer(self._address, f"{name}={value}"):
                return
            del self._owed[name]


def _offer(address: str, message: str) -> bool:
    """Whether it was taken. sd_notify(3): one datagram; `@` stands for the abstract namespace."""
    data = message.encode(errors="replace")
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sender:
            sender.connect("\0" + address[1:] if address.startswith("@") else address)
            # libsystemd would wait for room in systemd's queue, with every thread of ours held.
            room = select.poll()
            room.register(sender, select.POLLOUT)
            if not room.poll(0):
                return False
            return bool(notify(data.decode()) if notify else sender.send(data))
    except OSError:
        return False
