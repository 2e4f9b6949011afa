"""One connection to a caster or a plain server. Only `dial` blocks. Faults are `LinkError`s."""

import math
import socket
import ssl
from contextlib import suppress

from drivers.corrections import ntrip
from drivers.corrections.addresses import Caster, Server
from drivers.corrections.settings import RtkSettings
from drivers.network.credentials import read_password, verifying_context
from drivers.network.faults import explain_unreached, is_hang_up
from drivers.network.peer import LinkError

_DIAL_S = 10.0
_READ_BYTES = 16_384  # a whole TLS record, so that nothing waits where `poll` can't see it
_MOST_PASSWORD_BYTES = 1_024
_TELL_S = 10.0


class Connection:
    """Made by `dial`."""

    def __init__(self, link: socket.socket, server: Server, password: str | None) -> None:
        self._link, self._server, self._password = link, server, password
        self._reply = ntrip.Reply(server, bool(password)) if isinstance(server, Caster) else None
        self._tell_mono_s = -math.inf
        self.has_told_position = False
        self.received_bytes = 0

    @property
    def is_accepted(self) -> bool:
        return self._reply is None or self._reply.is_accepted

    @property
    def is_understood(self) -> bool:
        return self._reply is None or self._reply.is_understood

    def fileno(self) -> int:
        return self._link.fileno()

    def ask(self, gga: bytes | None, version: int) -> None:
        if isinstance(self._server, Caster):
            self._send(ntrip.request(self._server, self._password, gga, version))

    def wants_position(self, now_mono_s: float) -> bool:
        return self.is_accepted and now_mono_s >= self._tell_mono_s

    def tell_position(self, gga: bytes, now_mono_s: float) -> None:
        """A caster that has let its buffer fill does not read, and is told no more."""
        self._tell_mono_s = now_mono_s + _TELL_S if self._send(gga) else math.inf
        self.has_told_position = True

    def read(self) -> bytes | None:
        """The stream's next bytes, or None at its end."""
        if self._reply is not None and self._reply.has_ended:
            return None
        try:
            data = self._link.recv(_READ_BYTES)
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            return b""
        except OSError:
            return None
        if not data:
            return None
        self.received_bytes += len(data)
        return data if self._reply is None else self._reply.feed(data)

    def close(self) -> None:
        self._link.close()

    def _send(self, data: bytes) -> bool:
        with suppress(OSError):  # a broken link shows in `read`
            return self._link.send(data) == len(data)
        return False


def dial(server: Server, settings: RtkSettings, clock_error_s: float | None) -> Connection:
    password = _password(server, settings) if isinstance(server, Caster) else None
    context = verifying_context(settings.ca_file, "ntrip-ca") if server.tls else None
    try:
        link = socket.create_connection((server.host, server.port), _DIAL_S)
        if context is not None:
            with link:  # the wrapper takes the descriptor over
                link = context.wrap_socket(link, server_hostname=server.host)
    except OSError as error:
        if server.tls and is_hang_up(error):
            mend = "check that this port speaks TLS, or use ntrip://"
            raise LinkError(f"TLS with the caster at {server} failed: {mend}") from None
        raise LinkError(explain_unreached(error, server, clock_error_s)) from None
    link.setblocking(False)
    return Connection(link, server, password)


def _password(caster: Caster, settings: RtkSettings) -> str | None:
    if caster.user:
        return read_password(settings.password_file, "ntrip-password", _MOST_PASSWORD_BYTES)
    if settings.password_file:  # no fault of the configuration: a recording's has lost its user
        raise LinkError("rtk.password_file is given, but no user: put USER@ before the host")
    return None
