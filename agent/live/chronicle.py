"""Logs what changes from one fix to the next: the frame, and which satellites are left out."""

import logging

from agent.frame_words import frame_words
from agent.payloads import fix_payload
from agent.shifts import Shift, is_shift, shift_between
from estimator.fix import USE_WORDS, Fix, Satellites, SatelliteUse
from estimator.satellites import satellite_name

_log = logging.getLogger(__name__)


class Chronicle:
    def __init__(self) -> None:
        self.last_shift: Shift | None = None
        self._placed: Fix | None = None  # the newest with a position
        self._drifting: set[int] = set()

    def add(self, fix: Fix) -> None:
        self._tell_drifting(fix.satellites)
        if fix.solution is not None:
            if fix.frame:
                self._tell_frame(self._placed, fix)
            self._placed = fix

    def _tell_frame(self, before: Fix | None, fix: Fix) -> None:
        """The Earth frame takes a large correction unasked, and only this tells of it."""
        if before is not None and _frame(before) == _frame(fix):
            return
        payload, how = fix_payload(fix, 0), "positions are in"
        if before is not None and is_shift(before, fix):
            self.last_shift = shift_between(fix_payload(before, 0), payload)
            how = f"the track has shifted by {self.last_shift.words} to"
        _log.info("%s frame %s", how, frame_words(payload))

    def _tell_drifting(self, satellites: Satellites) -> None:
        """One that is merely hidden for a while is not told of again."""
        numbers, uses = satellites.satellite, satellites.use
        for number in set(numbers[uses == SatelliteUse.DRIFTING].tolist()) - self._drifting:
            self._drifting.add(number)
            _log.warning("%s is %s", satellite_name(number), USE_WORDS[SatelliteUse.DRIFTING])
        if self._drifting:
            for number in self._drifting & set(numbers[uses == SatelliteUse.HOLD].tolist()):
                self._drifting.remove(number)
                _log.info("%s is used again", satellite_name(number))


def _frame(fix: Fix) -> tuple[int, bool, bool, bool]:
    return fix.frame, fix.frame_known, fix.frame_earth, fix.frame_rtk
