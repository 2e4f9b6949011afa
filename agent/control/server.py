"""The agent's end. It never waits for a client."""

import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from agent.control.protocol import (
    MAX_REQUEST_BYTES,
    SOCKET_NAME,
    Reply,
    Request,
    parse_request,
    socket_address,
)
from agent.state.files import encode

Answer = Callable[[Reply], None]  # may be called later, and from another thread

_MOST_CLIENTS = 8
_PATIENCE_S = 5.0
_RETRY_S = 10.0


@dataclass(slots=True)
class _Client:
    connection: socket.socket
    until_mono_s: float
    received: bytes = b""
    unsent: bytes = b""
    asked: bool = False
    replies: list[Reply] = field(default_factory=list)


class ControlServer:
    """The caller must hold the state directory's lock: an old socket file is replaced."""

    def __init__(self, directory: Path, handle: Callable[[Request, Answer], None]) -> None:
        self._path = directory / SOCKET_NAME
        self._handle = handle
        self._listener: socket.socket | None = None
        self._clients: deque[_Client] = deque()
        self._retry_mono_s = 0.0
        self.problem: str | None = None

    def filenos(self) -> list[int]:
        reading = [client.connection.fileno() for client in self._clients if not client.asked]
        return [self._listener.fileno(), *reading] if self._listener else reading

    def poll(self, now_mono_s: float, readable: set[int]) -> None:
        if self._listener is None:
            if now_mono_s >= self._retry_mono_s:
                self._retry_mono_s = now_mono_s + _RETRY_S
                self._listen()
        elif self._listener.fileno() in readable:
            self._accept(self._listener, now_mono_s)
        for client in list(self._clients):
            if self._serve(client) or now_mono_s > client.until_mono_s:
                self._clients.remove(client)
                client.connection.close()

    def close(self) -> None:
        while self._clients:
            self._clients.pop().connection.close()
        if self._listener:
            self._listener.close()
            with suppress(OSError):
                self._path.unlink()

    def _listen(self) -> None:
        listener = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        try:
            self._path.unlink(missing_ok=True)
            with socket_address(self._path.parent) as address:
                listener.bind(address)
            self._path.chmod(0o600)  # nobody can connect before `listen`
            listener.listen(_MOST_CLIENTS)
        except OSError as error:
            listener.close()
            self.problem = f"can't make {self._path}, for status and commands: {error.strerror}"
        else:
            self._listener, self.problem = listener, None

    def _accept(self, listener: socket.socket, now_mono_s: float) -> None:
        with suppress(OSError):
            connection, _ = listener.accept()
            connection.setblocking(False)
            if len(self._clients) >= _MOST_CLIENTS:
                self._clients.popleft().connection.close()
            self._clients.append(_Client(connection, now_mono_s + _PATIENCE_S))

    def _serve(self, client: _Client) -> bool:
        """True when the client is done with."""
        if not client.asked:
            try:
                data = client.connection.recv(MAX_REQUEST_BYTES + 1)
            except OSError as error:
                return not isinstance(error, BlockingIOError)
            client.received += data
            if data and b"\n" not in data and len(client.received) <= MAX_REQUEST_BYTES:
                return False
            client.asked = True
            try:
                request = parse_request(client.received.partition(b"\n")[0])
            except ValueError as error:
                client.replies.append(Reply(False, str(error)))
            else:
                self._handle(request, client.replies.append)
        if not client.replies:
            return False
        # With many known points, a status is more than the socket's buffer takes at once.
        unsent = client.unsent or encode(client.replies[0]) + b"\n"
        try:
            client.unsent = unsent[client.connection.send(unsent) :]
        except OSError as error:
            return not isinstance(error, BlockingIOError)
        return not client.unsent
