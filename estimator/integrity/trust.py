"""What a source of odometry owes for its errors, and a check of it that needs no yaw."""

import math
from cmath import rect

_DEBT_S_PER_M, _MOST_PER_S = 10.0, 2.5
_DOUBTED_S, _DISCREDITED_S, _MOST_S = 1.5, 4.0, 30.0
_AT_REST = 0.3  # of the time counts: a dead encoder is right while the robot stands
_LEAK_S = 1.0
_SLACK_M, _SLACK_SHARE = 0.12, 0.3


class Trust:
    """It is earned back by agreeing with the satellites, for longer the worse it was."""

    def __init__(self) -> None:
        self._debt_s, self.discredited = 0.0, False  # so far that another source should take over

    @property
    def doubted(self) -> bool:
        return self._debt_s > _DOUBTED_S

    def wrong(self, miss_m: float, span_s: float) -> None:
        added_s = min(_DEBT_S_PER_M * miss_m, _MOST_PER_S * span_s)
        self._debt_s = min(self._debt_s + added_s, _MOST_S)
        self.discredited |= self._debt_s > _DISCREDITED_S

    def right(self, span_s: float, moving: bool) -> None:
        self._debt_s = max(self._debt_s - span_s * (1.0 if moving else _AT_REST), 0.0)
        self.discredited &= self._debt_s > 0


class Pace:
    """The way of about the last second, whose length any two sources must agree on."""

    def __init__(self) -> None:
        self._way_m, self._turn_rad = 0j, 0.0

    def add(self, span_s: float, chord_m: complex, turn_rad: float = 0.0) -> None:
        kept, half_turn = math.exp(-span_s / _LEAK_S), rect(1, -turn_rad / 2)
        self._way_m = (self._way_m * kept * half_turn + chord_m) * half_turn
        self._turn_rad = self._turn_rad * kept + abs(turn_rad)

    def miss_m(self, other: "Pace", lever_m: float, span_s: float) -> float:
        """In the newest interval; 0 if scale, delay and the antenna's swing could explain it."""
        short_m, long_m = sorted((abs(self._way_m), abs(other._way_m)))
        swing_m = (lever_m + _SLACK_M) * max(self._turn_rad, other._turn_rad)
        if long_m - short_m < _SLACK_M + _SLACK_SHARE * long_m + swing_m:
            return 0.0
        return (long_m - short_m) * (1 - math.exp(-span_s / _LEAK_S))
