"""The parts of a long recording in which the robot last drove, found from its wheels alone."""

import math
from collections import deque
from collections.abc import Iterable

from agent.tracker import Input
from estimator.measurements import Motion, MotionSource

_MOVING_M, _MOVING_RAD = 0.02, 0.02  # in a second; an encoder's jitter adds up to less
_LEAD_S = 30  # for the estimator to take up the phase again
_TRAIL_S = 5


def driven_seconds(inputs: Iterable[Input], most: int) -> list[int]:
    """The last whole seconds of GPS time in which the wheels travelled or turned."""
    seconds = deque[int](maxlen=most)
    second, travel_m, turn_rad = 0, 0j, 0.0
    for item in inputs:
        if not isinstance(item, Motion) or item.source is not MotionSource.WHEELS:
            continue
        if (now := math.floor(item.end_gps_s)) != second:
            second, travel_m, turn_rad = now, 0j, 0.0
        travel_m += complex(item.forward_m, item.left_m)
        turn_rad += item.turn_rad or 0.0
        moves = abs(travel_m) > _MOVING_M or abs(turn_rad) > _MOVING_RAD
        if moves and not (seconds and seconds[-1] == second):
            seconds.append(second)
    return list(seconds)


def with_margins(seconds: list[int]) -> set[int]:
    return {near for second in seconds for near in range(second - _LEAD_S, second + _TRAIL_S + 1)}
