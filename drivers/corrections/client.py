"""Corrections from a caster or a plain server: keeps a connection up, and says why it can't."""

import math
import time
from concurrent.futures import Future
from functools import partial

from drivers.clocks import GnssClock
from drivers.corrections.addresses import Caster, Server
from drivers.corrections.connection import Connection, dial
from drivers.corrections.rtcm import Framer
from drivers.corrections.settings import RtkSettings
from drivers.corrections.source import SILENT_S, Source
from drivers.corrections.whereabouts import Whereabouts
from drivers.network.dialling import Backoff, dial_aside
from drivers.network.peer import LinkError
from estimator.gpstime import assumed_leap_s, unix_from_gps

_FIRST_FRAME_S = 30.0  # a network takes a while to make a base for us
_LONGEST_PAUSE_S = 30.0
_REFUSED_PAUSE_S = 10.0  # public casters ban clients that insist
_PROVEN_S = 10.0  # of frames, after which a loss counts as the first
_FOREIGN_BYTES = 300  # more than the headers that may follow `ICY 200 OK`
_SLICE_S, _SLICE_BYTES = 0.1, 16_384  # the most that is read: a hundred times what a base sends


class Client(Source):
    def __init__(
        self,
        server: Server,
        settings: RtkSettings,
        clock: GnssClock,
        whereabouts: Whereabouts | None,
    ) -> None:
        self.name = server.url
        self._server, self._settings = server, settings
        self._clock, self._whereabouts = clock, whereabouts
        self._backoff = Backoff(_LONGEST_PAUSE_S)
        self._dialling: Future[Connection] | None = None
        self._connection: Connection | None = None
        self._framer = Framer()
        self._version = 2  # of NTRIP
        self._has_delivered = False  # on this connection
        self._fault: str | None = None  # it stands until a frame comes
        self._dial_mono_s = self._slice_end_mono_s = -math.inf
        self._opened_mono_s = self._heard_mono_s = self._give_up_mono_s = -math.inf
        self._most_bytes = 0  # that the connection may have received by the slice's end

    @property
    def is_waiting(self) -> bool:
        """Whether the server has accepted us, and sent nothing wrong."""
        return (
            self._connection is not None and self._connection.is_accepted and not self._is_foreign
        )

    @property
    def _is_foreign(self) -> bool:
        return self._framer.skipped_bytes > _FOREIGN_BYTES

    def filenos(self) -> list[int]:
        link = self._connection
        return [link.fileno()] if link and link.received_bytes < self._most_bytes else []

    def read(self, now_mono_s: float) -> list[bytes]:
        try:
            if self._connection is None:
                self._connect(now_mono_s)
                return []
            return self._exchange(self._connection, now_mono_s)
        except LinkError as error:
            is_refused = self._connection is not None and not self._connection.is_accepted
            if self._connection is not None and not self._connection.is_understood:
                self._version = 3 - self._version  # old casters hang up on HTTP/1.1
            pause_s = max(self._backoff.next_s(), _REFUSED_PAUSE_S * is_refused)
            self._fault, self._dial_mono_s = str(error), now_mono_s + pause_s
            self.close()
            return []

    def problem(self, now_mono_s: float) -> str | None:
        if self._connection is not None and now_mono_s - self._heard_mono_s > SILENT_S:
            return self._why_silent(self._connection)
        return self._fault

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
        if self._dialling is not None:
            self._dialling.add_done_callback(_hang_up)
        self._connection = self._dialling = None

    def _connect(self, now_mono_s: float) -> None:
        if self._dialling is None and now_mono_s >= self._dial_mono_s:
            error_s = self._clock_error_s(now_mono_s)
            self._dialling = dial_aside(partial(dial, self._server, self._settings, error_s))
        if self._dialling is not None and self._dialling.done():
            dialled, self._dialling = self._dialling, None
            if (error := dialled.exception()) and not isinstance(error, LinkError):
                raise LinkError(f"can't connect to {self.name} ({type(error).__name__})")
            self._connection, self._framer, self._has_delivered = dialled.result(), Framer(), False
            self._connection.ask(self._gga(now_mono_s), self._version)
            self._opened_mono_s = self._heard_mono_s = now_mono_s
            self._give_up_mono_s, self._most_bytes = now_mono_s + _FIRST_FRAME_S, _SLICE_BYTES

    def _exchange(self, link: Connection, now_mono_s: float) -> list[bytes]:
        if now_mono_s >= self._slice_end_mono_s:
            self._slice_end_mono_s = now_mono_s + _SLICE_S
            self._most_bytes = link.received_bytes + _SLICE_BYTES
        data = link.read() if link.received_bytes < self._most_bytes else b""
        if data is None:
            raise LinkError(self._why_ended(link))
        frames, damaged = self._framer.feed(data) if data else ([], 0)
        self.dropped += damaged
        if frames:
            self._fault, self._has_delivered, self._heard_mono_s = None, True, now_mono_s
            self._give_up_mono_s = now_mono_s + SILENT_S
            if now_mono_s - self._opened_mono_s >= _PROVEN_S:
                self._backoff.reset()
        elif now_mono_s > self._give_up_mono_s:
            raise LinkError(self._why_silent(link))
        if link.wants_position(now_mono_s) and (gga := self._gga(now_mono_s)):
            link.tell_position(gga, now_mono_s)
        return frames

    def _gga(self, now_mono_s: float) -> bytes | None:
        return self._whereabouts.gga(now_mono_s) if self._whereabouts else None

    def _clock_error_s(self, now_mono_s: float) -> float | None:
        if (now_gps_s := self._clock.gps_s(now_mono_s)) is None:
            return None
        return time.time() - unix_from_gps(now_gps_s, assumed_leap_s(now_gps_s))

    def _why_ended(self, link: Connection) -> str:
        server = self._server
        if not link.is_accepted:
            mend = "check the port" if server.tls else "if this port speaks TLS, use ntrips://"
            return f"the caster at {server} hung up before it answered: {mend}"
        if not self._has_delivered:
            return self._why_silent(link, "hung up before it sent any corrections")
        rival = ", and that nobody else uses this login" * isinstance(server, Caster)
        return f"lost the connection to {self.name}: check the network{rival}"

    def _why_silent(self, link: Connection, what: str = "is silent") -> str:
        if not link.is_accepted:
            return f"{self._server} takes the connection but does not answer: check the port"
        if self._is_foreign:
            return f"{self.name} sends something other than RTCM 3: choose a stream with RTCM 3"
        if self._has_delivered:
            mend = "check the network, and that its base is running"
        elif not isinstance(self._server, Caster):
            mend = "check that its base is running, and use ntrip:// if it is a caster"
        elif link.has_told_position:
            mend = "check that its base is running, and that its network covers this place"
        elif self._whereabouts:
            mend = "a network mount waits for the robot's position, which needs a view of the sky"
        else:
            mend = "check that its base is running; a network mount needs rtk.send_position"
        return f"{self.name} {what}: {mend}"


def _hang_up(dialled: Future[Connection]) -> None:
    if dialled.exception() is None:
        dialled.result().close()
