"""Counts the outages of the carrier phase, and judges whether the newest has been healed.

It is healed once the position is known against the last one before it: to a decimetre with whole
cycles recovered, or to half of that without, as when the robot stood still.
"""

import math

import numpy as np

from estimator.arrays import Ints
from estimator.models.state import State
from estimator.smoother.recovery import EVIDENCE_S, PROBATION_S, Recovery
from estimator.window.window import Window

_HEALED_M = 0.05  # horizontal RMS
_QUORUM = 5
_FLICKER_S = 10.0  # a loss so soon after the return belongs to the same outage
_CHANGE = np.eye(3, 6) - np.eye(3, 6, 3)


class Outages:
    """Outlives a track."""

    def __init__(self) -> None:
        self._count = self._healed_before = self._fixed = 0
        self._tracking = self._healed = self._watched = False
        self._began_gps_s, self._lost_gps_s = -math.inf, -math.inf
        self._earlier: dict[tuple[float, float], bool] = {}  # by their ends: healed on probation
        self._before: Ints | None = None  # the slots of the last position before it

    @property
    def counts(self) -> tuple[int, int]:
        """Healed, and not."""
        healed = self._healed_before + self._healed
        return healed, self._count - healed

    @property
    def is_open(self) -> bool:
        """The newest may yet be healed."""
        return self._watched and not self._healed

    @property
    def is_recent(self) -> bool:
        """Its whole cycles are still on probation, if they were found."""
        return self._watched

    def follow(self, time_gps_s: float, tracking: bool) -> None:
        """Once an epoch."""
        since_s = time_gps_s - self._lost_gps_s
        if not tracking and (self._tracking or self._watched):
            if self._tracking and not (self.is_open and since_s < _FLICKER_S):
                if self._watched and self._healed and self._fixed >= _QUORUM:
                    self._earlier[self._began_gps_s, self._lost_gps_s] = True
                self._count, self._healed_before = self._count + 1, self.counts[0]
                self._watched, self._healed, self._before = True, False, None
                self._began_gps_s, self._fixed = time_gps_s, 0
            self._lost_gps_s = time_gps_s
        elif since_s > EVIDENCE_S + 2 * PROBATION_S:
            self._watched = False
        self._tracking = tracking

    def resume(self) -> None:
        """A track goes on from a saved place, where the phase was tracked."""
        self._tracking = True

    def end_track(self, time_gps_s: float) -> None:
        self.follow(time_gps_s, tracking=False)
        self._watched, self._earlier = False, {}

    def see_keyframe(self, position: Ints) -> None:
        """The slots of the newest, before an epoch's own is added."""
        if self._before is None:
            self._before = position

    def keep(self, window: Window, now_gps_s: float) -> None:
        """Before a solution."""
        if self._watched and self._before is not None:
            window.variables.keep(self._before, now_gps_s + 1)

    def judge(self, recovery: Recovery, position: Ints, state: State) -> None:
        """After it."""
        window, since_gps_s = recovery.window, state.time_gps_s - EVIDENCE_S
        self._earlier = {ends: was for ends, was in self._earlier.items() if ends[1] > since_gps_s}
        for ends, was in self._earlier.items():
            self._earlier[ends] = recovery.fixed_across(ends[0]) >= _QUORUM
            self._healed_before += self._earlier[ends] - was
        if self._before is None or not window.variables.live[self._before].all():
            self._watched = False
        elif self._watched and self._tracking:
            slots = np.concatenate([position, self._before])
            variance_m2 = window.covariance(slots, state.enu_from_ecef[:2] @ _CHANGE).trace()
            self._fixed = max(self._fixed, recovery.fixed_across(self._began_gps_s))
            # A healed track drifts on as any other, and must be far less sure to count as undone.
            limit_m = _HEALED_M * (1 + (self._fixed >= _QUORUM)) * (1 + self._healed)
            self._healed = bool(variance_m2 < limit_m**2)
