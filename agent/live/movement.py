"""Whether the robot moves, by more than noise could make of a robot at rest."""

import math

from estimator.fix import Fix
from estimator.measurements import Motion, MotionSource

_REST_M_S, _SIGMAS = 0.05, 4.0
# On the spot the antenna may hardly move. Summed with this memory, 3° is a turn of 6° a second.
_TURN_RAD, _TURN_MEMORY_S = math.radians(3), 0.5
_SETTLE_S = 0.5  # a robot that changes direction passes through zero speed


class Movement:
    def __init__(self) -> None:
        self._turned_rad = 0.0
        self._moved_gps_s, self._how = -math.inf, ""

    def add_fix(self, fix: Fix) -> None:
        now = fix.solution
        if now and now.speed_m_s > _REST_M_S + _SIGMAS * now.speed_sigma_m_s:
            self._moved_gps_s, self._how = fix.time_gps_s, f"{now.speed_m_s:.2f} m/s"

    def add_motion(self, motion: Motion) -> None:
        """Poses are left out: they may jump while the robot stands."""
        if motion.source != MotionSource.WHEELS or motion.turn_rad is None:
            return
        kept = math.exp(-abs(motion.end_gps_s - motion.start_gps_s) / _TURN_MEMORY_S)
        self._turned_rad = kept * self._turned_rad + motion.turn_rad
        if abs(self._turned_rad) > _TURN_RAD:
            self._moved_gps_s, self._how = motion.end_gps_s, "turning, by its wheels"

    def how(self, fix: Fix) -> str | None:
        """None if the robot is at rest at this, the newest fix."""
        return self._how if fix.time_gps_s - self._moved_gps_s < _SETTLE_S else None
