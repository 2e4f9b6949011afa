"""`rtk.corrections` at work: from the source to the receiver, with nothing that is not RTCM 3."""

import math
from collections import deque
from dataclasses import dataclass

from drivers.clocks import GnssClock
from drivers.corrections.rtcm import hides_command
from drivers.corrections.settings import RtkSettings
from drivers.corrections.source import Source
from drivers.corrections.whereabouts import Whereabouts
from drivers.corrections.written_back import WrittenBack
from drivers.nmea.outputs import Outputs
from drivers.receiver.link import Receiver
from estimator.fix import Fix

# Sound frames look like commands now and then, so only several in a short time are worth a word.
_COMMANDS, _COMMANDS_S = 3, 120.0


@dataclass(frozen=True, slots=True)
class RelayStatus:
    source: str
    age_s: float | None  # since a frame came
    passed: int  # frames written to the receiver's port
    dropped: int
    problem: str | None
    is_waiting: bool  # the way is open, and nothing wrong has come


class Relay:
    """Poll it when one of `filenos` is readable, and several times a second in any case."""

    def __init__(
        self, settings: RtkSettings, receiver: Receiver, outputs: Outputs, clock: GnssClock
    ) -> None:
        self._receiver = receiver
        self._whereabouts = Whereabouts(clock) if settings.tells_position else None
        self._source: Source
        if server := settings.server():
            from drivers.corrections.client import Client  # ssl is heavy

            self._source = Client(server, settings, clock, self._whereabouts)
        else:
            self._source = WrittenBack(outputs)
        self._is_wanted = server is None
        self._heard_mono_s: float | None = None
        self._commands = 0
        self._commands_mono_s = deque([-math.inf] * _COMMANDS, maxlen=_COMMANDS)

    def filenos(self) -> list[int]:
        return self._source.filenos()

    def poll(self, now_mono_s: float) -> None:
        # A caster may allow one connection for a login, and another agent may have the receiver.
        self._is_wanted |= self._receiver.fileno() is not None
        for frame in self._source.read(now_mono_s) if self._is_wanted else ():
            if hides_command(frame):
                self._commands += 1
                self._commands_mono_s.append(now_mono_s)
            else:
                self._heard_mono_s = now_mono_s
                self._receiver.send_correction(frame, now_mono_s)

    def locate(self, fix: Fix | None, from_receiver: bytes) -> None:
        """Takes the newest fix and all of the receiver's bytes, for a caster's sake."""
        if self._whereabouts is not None:
            self._whereabouts.observe(fix, from_receiver)

    def status(self, now_mono_s: float) -> RelayStatus:
        source, outbox = self._source, self._receiver.outbox
        problem = source.problem(now_mono_s) or outbox.problem(now_mono_s)
        if problem is None and now_mono_s - self._commands_mono_s[0] < _COMMANDS_S:
            problem = (
                f"messages from {source.name} hold commands for the receiver, and are dropped:"
                " find out who sends them"
            )
        age_s = None if self._heard_mono_s is None else round(now_mono_s - self._heard_mono_s, 1)
        dropped = source.dropped + self._commands + outbox.dropped
        return RelayStatus(source.name, age_s, outbox.passed, dropped, problem, source.is_waiting)

    def close(self) -> None:
        self._source.close()
