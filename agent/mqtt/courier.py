"""The thread that does all of the publisher's waiting, for the network and for the disk."""

import contextlib
import logging
import select
import socket
import threading
import time
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Literal

import msgspec

from agent.mqtt.backlog import PAUSE_S, Tries
from agent.mqtt.connection import Connection, dial
from agent.mqtt.faults import BrokerError, EvictedError
from agent.mqtt.names import client_id, parse_broker
from agent.mqtt.rivals import Evictions, claim
from agent.mqtt.session import Session, last_will
from agent.mqtt.settings import MqttSettings
from agent.mqtt.spool import Spool
from agent.mqtt.upgrade import Upgrade
from agent.payloads import StatusPayload, utc_text
from drivers.network.dialling import Backoff, dial_aside
from estimator.gpstime import unix_from_gps

_log = logging.getLogger(__name__)
_INBOX_LETTERS = 2048
_IDLE_S = 0.5
_FAREWELL_S = 0.6
_UNRETAINED_STATUS_S = 60.0  # a late subscriber would never hear it otherwise


@dataclass(frozen=True, slots=True)
class Letter:
    kind: str  # the topic's last part
    payload: bytes
    fresh_until_mono_s: float
    in_track: bool = False


class Courier(threading.Thread):
    """The loop calls `post` and `stop`, sets `gnss_time`, and reads the other public values."""

    def __init__(self, settings: MqttSettings, robot: str, track_directory: Path | None) -> None:
        super().__init__(name="mqtt", daemon=True)
        self.gnss_time: tuple[float, int, float] | None = None  # time_gps_s, leap_s, mono_s
        self.connected = False
        self.problem: str | None = f"connecting to the broker at {parse_broker(settings.url)}"
        self.sent = self.dropped = self.overflowed = self.connections = 0
        self.spool: Spool | None = None
        self._settings, self._robot, self._track_directory = settings, robot, track_directory
        self._inbox: deque[Letter] = deque(maxlen=_INBOX_LETTERS)
        self._newest: dict[str, Letter] = {}  # by kind, of what could not be sent
        self._bell, self._bell_push = socket.socketpair()
        self._bell.setblocking(False)
        self._bell_push.setblocking(False)
        self._stopping = False
        self._session: Session | None = None
        self._dialling: Future[Connection] | None = None
        self._backoff = Backoff()
        self._dial_mono_s = self._began_mono_s = self._online_mono_s = 0.0
        self._claim: socket.socket | None = None
        self._evictions = Evictions(robot)
        self._upgrade = Upgrade(settings)
        self._tries = Tries()
        self._release = ""

    def post(self, letters: list[Letter]) -> None:
        self.overflowed += max(0, len(self._inbox) + len(letters) - _INBOX_LETTERS)
        self._inbox.extend(letters)
        self._ring()

    def stop(self) -> None:
        self._stopping = True
        self._ring()

    def run(self) -> None:
        self._release = version("phasefix")
        if self._track_directory is not None and self._settings.track_max_mb > 0:
            self.spool = Spool(self._track_directory, round(self._settings.track_max_mb * 1e6))
        while not self._stopping:
            try:
                self._work()
            except EvictedError as error:
                self._evictions.note(time.monotonic() - self._began_mono_s)
                if self._tries.is_barred():  # it is the track that the broker objects to
                    self._evictions.forget()
                self._hang_up(self._evictions.problem() or str(error))
            except BrokerError as error:
                self._evictions.forget()
                self._hang_up(str(error))
            except Exception as error:  # whatever a broker's bytes may provoke in paho
                _log.exception("MQTT failed")
                self._hang_up(f"MQTT failed ({type(error).__name__}), and starts again")
            with contextlib.suppress(BlockingIOError):
                self._bell.recv(4096)
        with contextlib.suppress(BrokerError):
            self._say_farewell()
        self._hang_up("stopped")
        self._deliver()
        if self._claim is not None:
            self._claim.close()
        self._bell.close()
        self._bell_push.close()

    def _work(self) -> None:
        if self._session is None:
            self._connect()
        session = self._session
        if session is None:
            self._deliver()
            poller = select.poll()
            poller.register(self._bell, select.POLLIN)
            poller.poll(_IDLE_S * 1000)
            return
        self._deliver()
        now_mono_s = time.monotonic()
        session.advance(now_mono_s)
        session.send_track(now_mono_s)
        if session.proven:
            rival = self._evictions.problem(now_mono_s - self._began_mono_s)
            if rival is None:
                self._backoff.reset()
            self.problem = session.problem(now_mono_s) or rival
            self.connected = not session.is_stalled(now_mono_s)
        terms = session.connection.terms
        is_due = not terms.retain and now_mono_s - self._online_mono_s > _UNRETAINED_STATUS_S
        if is_due and session.takes_more(now_mono_s):
            self._say_online(session)
        if self._upgrade.is_offered(terms.mqtt5, now_mono_s):
            # Not politely: if the link now fails for good, the will must have said "offline".
            raise BrokerError(f"connecting anew to {session.connection.broker}, with MQTT 5")
        is_busy = self.spool is not None and self.spool.has_unsent()
        session.connection.exchange(PAUSE_S if is_busy else _IDLE_S, self._bell)

    def _deliver(self) -> None:
        """Sends what is fresh, or else keeps the newest of each kind, and the track."""
        session = self._session
        for _ in range(len(self._inbox)):
            letter = self._inbox.popleft()
            self.dropped += self._newest.pop(letter.kind, None) is not None
            if self._try_to_send(letter, letter.in_track):
                continue
            self._newest[letter.kind] = letter
            if letter.in_track and self.spool is not None:
                if session is not None:
                    session.save_unconfirmed()  # the older fixes go first
                self.spool.append(letter.payload)
        for kind in sorted(self._newest):  # fix, health, nmea
            if self._try_to_send(self._newest[kind], in_track=False):
                del self._newest[kind]

    def _try_to_send(self, letter: Letter, in_track: bool) -> bool:
        session, now_mono_s = self._session, time.monotonic()
        if session is None or now_mono_s > letter.fresh_until_mono_s:
            return False
        if not (
            session.takes_more(now_mono_s) and session.send(letter.kind, letter.payload, in_track)
        ):
            return False
        self.sent += 1
        return True

    def _connect(self) -> None:
        if self._dialling is None and time.monotonic() >= self._dial_mono_s:
            self._claim = self._claim or claim(self._robot, parse_broker(self._settings.url))
            self._dialling = dial_aside(self._dial)
            self._dialling.add_done_callback(lambda _: self._ring())
        if self._dialling is not None and self._dialling.done():
            dialled, self._dialling = self._dialling, None
            connection = dialled.result()
            self._deliver()  # what came before the connection is history, but for the newest
            self.connections += 1
            self._began_mono_s = time.monotonic()
            self._session = Session(
                connection, self._settings, self._robot, self.spool, self._tries
            )
            self._say_online(self._session)

    def _dial(self) -> Connection:
        will = last_will(self._settings, self._robot, self.connections + 1, self._release)
        now = self._gnss_now()
        clock_error_s = None if now is None else time.time() - unix_from_gps(*now)
        return dial(
            self._settings,
            client_id(self._robot),
            will,
            clock_error_s=clock_error_s,
            only_mqtt5=self._upgrade.take(),
        )

    def _hang_up(self, why: str) -> None:
        session, self._session = self._session, None
        self.connected, self.problem = False, why
        self._dial_mono_s = time.monotonic() + self._backoff.next_s()
        if session is not None:
            session.connection.abort()
            session.save_unconfirmed()

    def _say_online(self, session: Session) -> None:
        self._online_mono_s = time.monotonic()
        session.send("status", self._status("online", None))

    def _say_farewell(self) -> None:
        """A clean disconnect drops the will, so it must wait until "offline" has arrived."""
        if (session := self._session) is None:
            return
        self._deliver()
        session.send("status", self._status("offline", "stopped"))
        deadline_s = time.monotonic() + _FAREWELL_S
        while session.ask_receipt(now_mono_s := time.monotonic()):
            if now_mono_s >= deadline_s:
                return
            session.connection.exchange(deadline_s - now_mono_s)
            session.advance(now_mono_s)
        session.connection.close()

    def _status(self, state: Literal["online", "offline"], reason: str | None) -> bytes:
        now = self._gnss_now()
        status = StatusPayload(
            seq=self.connections,
            time=None if now is None else utc_text(*now),
            state=state,
            reason=reason,
            version=self._release,
        )
        return msgspec.json.encode(status)

    def _gnss_now(self) -> tuple[float, int] | None:
        if self.gnss_time is None:
            return None
        time_gps_s, leap_s, then_mono_s = self.gnss_time
        return time_gps_s + time.monotonic() - then_mono_s, leap_s

    def _ring(self) -> None:
        with contextlib.suppress(OSError):  # rung enough already, or stopped
            self._bell_push.send(b"!")
