"""The shifts of a track. All are counted, and the largest are kept."""

import heapq
from typing import NamedTuple

from agent.payloads import FixPayload
from agent.shifts import Shift, is_shift, shift_between

MOST_KEPT = 50


class Jump(NamedTuple):
    horizontal_m: float
    before: int  # the track's epochs on either side
    after: int
    shift: Shift


class ShiftTally:
    def __init__(self) -> None:
        self.count = 0
        self._largest: list[Jump] = []
        self._placed: tuple[int, FixPayload] | None = None

    def add(self, epoch: int, fix: FixPayload) -> None:
        if not fix.quality:
            return
        if self._placed and is_shift(self._placed[1], fix):
            shift = shift_between(self._placed[1], fix)
            keep = heapq.heappush if self.count < MOST_KEPT else heapq.heappushpop
            keep(self._largest, Jump(shift.horizontal_m, self._placed[0], epoch, shift))
            self.count += 1
        self._placed = epoch, fix

    @property
    def kept(self) -> list[Jump]:
        """In the order of time."""
        return sorted(self._largest, key=lambda jump: jump.after)

    def figures(self) -> dict[str, float]:
        largest = {"largest_shift": max(self._largest).horizontal_m} if self.count else {}
        return {"frame_shifts": self.count, **largest}
