"""Questions to a receiver, one at a time, with no I/O.

A script is a generator that yields a `Request` and is sent the `Reply`, so it reads from top to
bottom and yet never waits.
"""

from collections.abc import Generator
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeVar

from drivers.ubx.frames import Frame, Framer, Kind

ANSWER_S = 1.1  # a receiver answers within a second
_CFG_CLASS = 0x06


@dataclass(frozen=True, slots=True)
class Request:
    frame: bytes = b""  # empty: only listen
    answer_start: bytes | None = None  # how a poll's answer begins; None if an ACK is all
    wait_s: float = ANSWER_S


class Outcome(Enum):
    ANSWERED = auto()
    REFUSED = auto()
    IGNORED = auto()  # no answer, among other good UBX or NMEA
    SILENCE = auto()


@dataclass(frozen=True, slots=True)
class Reply:
    outcome: Outcome
    payload: bytes = b""


T = TypeVar("T")
Script = Generator[Request, Reply, T]


class Exchange:
    """Runs a script: bytes from the receiver and the time go in, bytes to send come out."""

    def __init__(self, script: Script[None]) -> None:
        self._script = script
        self._open: _OpenRequest | None = None
        self.finished = False

    def step(self, data: bytes, now_mono_s: float) -> bytes:
        try:
            if self._open is None:
                request = next(self._script)
            elif (reply := self._open.reply(data, now_mono_s)) is not None:
                request = self._script.send(reply)
            else:
                return b""
        except StopIteration:
            self.finished = True
            return b""
        self._open = _OpenRequest(request, now_mono_s + request.wait_s)
        return request.frame


class _OpenRequest:
    def __init__(self, request: Request, deadline_mono_s: float) -> None:
        self._subject = request.frame[2:4]  # class and id, which is all that an ACK names
        self._answer_start = request.answer_start
        self._deadline_mono_s = deadline_mono_s
        self._framer = Framer()  # a new one, so that noise from another baud rate holds nothing up
        self._payload = b""

    def reply(self, data: bytes, now_mono_s: float) -> Reply | None:
        frames = self._framer.feed(data)
        is_late = now_mono_s >= self._deadline_mono_s
        if is_late:
            frames += self._framer.finish()
        for frame in frames:
            if (outcome := self._outcome(frame)) is not None:
                return Reply(outcome, self._payload)
        if not is_late:
            return None
        if self._payload:
            return Reply(Outcome.ANSWERED, self._payload)
        heard = self._framer.frames or self._framer.nmea_sentences
        return Reply(Outcome.IGNORED if heard else Outcome.SILENCE)

    def _outcome(self, frame: Frame) -> Outcome | None:
        """A late answer to an earlier poll, and its ACK, are not taken for this one's."""
        start = self._answer_start
        if start is not None and frame.kind.to_bytes(2) == self._subject:
            if frame.payload and frame.payload.startswith(start):
                self._payload = frame.payload
            is_acknowledged = self._subject[0] == _CFG_CLASS
            return Outcome.ANSWERED if self._payload and not is_acknowledged else None
        if frame.payload != self._subject:
            return None
        if frame.kind == Kind.ACK_NAK:
            return Outcome.REFUSED
        is_complete = start is None or self._payload
        return Outcome.ANSWERED if frame.kind == Kind.ACK_ACK and is_complete else None
