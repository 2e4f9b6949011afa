"""A TCP listener that gives every client the same sentences."""

import socket
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from drivers.nmea.sinks.base import Tally
from drivers.nmea.sinks.channel import Channel, TwoWaySink

MOST_CLIENTS = 16
_SEND_BUFFER_BYTES = 4096  # small, since what the kernel holds can't be dropped when it is old


@dataclass(slots=True)
class _Client:
    connection: socket.socket
    channel: Channel
    talks: bool = True  # one that has shut its sending side may be gone, or may still listen


class TcpSink(TwoWaySink):
    slow_words = "a client is too slow, and loses old sentences"

    def __init__(self, host: str, port: int, tally: Tally, keeps_input: bool = False) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._listener = socket.create_server((host, port), family=family)
        self._listener.setblocking(False)
        self._tally, self._keeps_input = tally, keeps_input
        self._clients: list[_Client] = []

    def send(self, sentences: Sequence[bytes], now_mono_s: float) -> None:
        for client in self._clients.copy():
            try:
                client.channel.send(sentences, now_mono_s)
            except OSError:
                self._remove(client)

    def poll(self, now_mono_s: float) -> None:
        for client in self._clients.copy():
            try:
                client.talks = client.channel.drain()
                client.channel.flush(now_mono_s)
            except OSError:
                self._remove(client)
        self._accept()

    def channels(self) -> list[Channel]:
        return [client.channel for client in self._clients]

    def filenos(self) -> list[int]:
        return [self._listener.fileno(), *super().filenos()]  # a new client may write at once

    def read(self, readable: set[int]) -> dict[Hashable, bytes]:
        written = super().read(readable)
        if self._listener.fileno() in readable:
            self._accept()
        return written

    def readers(self) -> int:
        return len(self._clients)

    def close(self) -> None:
        for client in self._clients.copy():
            self._remove(client)
        self._listener.close()

    def _accept(self) -> None:
        for _ in range(MOST_CLIENTS):
            try:
                connection, _ = self._listener.accept()
            except (BlockingIOError, ConnectionError):
                return
            self._admit(connection)

    def _admit(self, connection: socket.socket) -> None:
        if len(self._clients) == MOST_CLIENTS:
            # Connections left behind by a crashed or unplugged reader must not lock it out.
            idle = [c for c in self._clients if c.channel.stalled or not c.talks]
            if not idle:
                connection.close()
                return
            self._remove(idle[0])
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        channel = Channel(connection.fileno(), self._tally, self._keeps_input)
        self._clients.append(_Client(connection, channel))

    def _remove(self, client: _Client) -> None:
        self._clients.remove(client)
        client.connection.close()
