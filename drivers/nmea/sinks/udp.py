"""UDP datagrams. The first look-up of a name may block."""

import socket
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from drivers.nmea.sinks.base import Sink, Tally

_LOOK_UP_S = 60.0  # a laptop's address changes


def look_up(host: str, port: int) -> tuple[socket.AddressFamily, tuple[Any, ...]]:
    found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    # IPv4 first: most listeners for NMEA have nothing else.
    found.sort(key=lambda entry: entry[0] != socket.AF_INET)
    return found[0][0], found[0][4]


class UdpSink(Sink):
    def __init__(self, host: str, port: int, tally: Tally) -> None:
        self._host, self._port, self._tally = host, port, tally
        family, self._address = look_up(host, port)
        self._looked_up_mono_s: float | None = None
        self._look_up: threading.Thread | None = None
        # Not connected, so that a listener that is away causes no errors.
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)

    def send(self, sentences: Sequence[bytes], now_mono_s: float) -> None:
        for sentence in sentences:  # ROS reads only the last line of a datagram
            self._socket.sendto(sentence, self._address)
            self._tally.sent += 1
        if self._looked_up_mono_s is None:
            self._looked_up_mono_s = now_mono_s
        elif now_mono_s - self._looked_up_mono_s > _LOOK_UP_S:
            self._looked_up_mono_s = now_mono_s
            if self._look_up is None or not self._look_up.is_alive():
                self._look_up = threading.Thread(target=self._follow_name, daemon=True)
                self._look_up.start()

    def close(self) -> None:
        self._socket.close()

    def _follow_name(self) -> None:
        """A name server may take seconds, or be away. The old address serves meanwhile."""
        with suppress(OSError):
            self._address = socket.getaddrinfo(self._host, self._port, self._socket.family)[0][4]
