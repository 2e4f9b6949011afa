"""Keeps a log's epochs in time order, however its parts were joined."""

import logging
import math
from collections import deque
from collections.abc import Iterable, Iterator

from drivers.errors import InputError
from drivers.ubx.decoder import Message
from drivers.words import duration_words, time_words
from estimator.measurements import Epoch

GAP_S = 60.0  # the slowest logs have an epoch every 30 s
_JUMP_S = 2.0
_MAX_GAPS = 1000
_MAX_STRAYS = 3  # in a row; more are another log, not damage

log = logging.getLogger(__name__)


class Chronology:
    """Leaves out what a log repeats, and single epochs with a wrong time."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._newest_gps_s = -math.inf
        # A receiver that hears nothing may only be guessing the time, so such epochs bind no other.
        self._heard_gps_s = -math.inf
        self._gaps_gps_s: deque[tuple[float, float]] = deque(maxlen=_MAX_GAPS)
        self._strays = self._left_out = 0
        self._first_step = ""

    def ordered(self, messages: Iterable[Message]) -> Iterator[Message]:
        """Raises `InputError` at a stretch that belongs before what has already gone out."""
        jumped: Epoch | None = None  # waits for the next epoch to bear it out
        behind: list[Message] = []
        for message in messages:
            if not isinstance(message, Epoch):
                if jumped:
                    behind.append(message)
                else:
                    yield message
                continue
            if jumped and self._heard_gps_s < message.time_gps_s < jumped.time_gps_s:
                self._leave_out(jumped.time_gps_s, message.time_gps_s)
            elif jumped:
                yield self._taken(jumped)
            yield from behind
            jumped, behind = None, []
            if not self._is_later(message):
                continue
            if message.time_gps_s > self._newest_gps_s + _JUMP_S:
                jumped = message
            else:
                yield self._taken(message)
        if jumped:
            yield self._taken(jumped)
        yield from behind
        if self._left_out:
            log.warning(
                "%s goes back in time %s, as where logs overlap; "
                "epochs left out to keep the track in order: %d",
                self._name,
                self._first_step,
                self._left_out,
            )

    def _is_later(self, epoch: Epoch) -> bool:
        time_gps_s, heard = epoch.time_gps_s, len(epoch.satellite) > 0
        if time_gps_s > (self._heard_gps_s if heard else self._newest_gps_s):
            self._strays = 0
            return True
        is_stray = heard and any(start < time_gps_s < end for start, end in self._gaps_gps_s)
        self._strays = self._strays + 1 if is_stray else 0
        if self._strays > _MAX_STRAYS:
            raise InputError(
                f"{self._name} goes back in time {_step_words(self._heard_gps_s, time_gps_s)}, "
                "and the track ends there: join the logs in time order, or replay each alone"
            )
        self._leave_out(self._newest_gps_s, time_gps_s)
        return False

    def _taken(self, epoch: Epoch) -> Epoch:
        self._newest_gps_s = epoch.time_gps_s
        if len(epoch.satellite):
            if epoch.time_gps_s > self._heard_gps_s + GAP_S:
                self._gaps_gps_s.append((self._heard_gps_s, epoch.time_gps_s))
            self._heard_gps_s = epoch.time_gps_s
        return epoch

    def _leave_out(self, from_gps_s: float, to_gps_s: float) -> None:
        self._left_out += 1
        self._first_step = self._first_step or _step_words(from_gps_s, to_gps_s)


def _step_words(from_gps_s: float, to_gps_s: float) -> str:
    return f"by {duration_words(from_gps_s - to_gps_s)} at {time_words(from_gps_s)}"
