"""Motions summed into the travel between two epochs.

A vector in the plane is a complex number, forward + i left, so that turning it is a product.
"""

from cmath import rect
from collections import deque
from typing import NamedTuple

from estimator.measurements import Motion

_MAX_MOTIONS = 16_384  # minutes of driving with no epoch
_MAX_HOLE_S = 0.005
_MAX_LAG_S = 0.6  # beyond the last motion, or 1.5 times its length if that is more
_MAX_MOTION_S = 5.0
_MAX_SPEED_M_S = 100.0
_MAX_TURN_RAD_S = 50.0
_SMOOTHING_S = 0.09  # a single step of a coarse counter says little about the speed


class Rates(NamedTuple):
    velocity_m_s: complex = 0j
    climb_m_s: float = 0.0
    turn_rad_s: float = 0.0


class Travel(NamedTuple):
    span_s: float
    chord_m: complex = 0j  # seen from the heading half way through the turn
    up_m: float = 0.0
    turn_rad: float = 0.0  # as the odometry claims it
    path_m: float = 0.0
    turning_s: float = 0.0  # for so long a gyro's bias could have acted
    start: Rates = Rates()
    end: Rates = Rates()
    lag_s: float = 0.0  # so much of the end is carried on from the last motion
    has_turn: bool = False
    signed: bool = False

    def then(self, later: "Travel", turn_scale: float) -> "Travel":
        chord_m = self.chord_m * rect(1, -turn_scale * later.turn_rad / 2)
        chord_m += later.chord_m * rect(1, turn_scale * self.turn_rad / 2)
        sums = (a + b for a, b in zip(self[2:6], later[2:6], strict=True))
        return Travel._make((self.span_s + later.span_s, chord_m, *sums, self.start, *later[7:]))


class Integrator:
    def __init__(self) -> None:
        self._motions: deque[Motion] = deque(maxlen=_MAX_MOTIONS)
        self._rates = Rates()

    def add(self, motion: Motion) -> None:
        span_s = motion.end_gps_s - motion.start_gps_s
        length_m = abs(motion.forward_m) + abs(motion.left_m) + abs(motion.up_m)
        possible = 0 < span_s <= _MAX_MOTION_S and length_m <= _MAX_SPEED_M_S * span_s
        if not (possible and abs(motion.turn_rad or 0.0) <= _MAX_TURN_RAD_S * span_s):
            return
        motions = self._motions
        while motions and motions[-1].start_gps_s >= motion.start_gps_s:
            motions.pop()  # the source's clock went back
        motions.append(motion)

    def covers(self, time_gps_s: float) -> bool:
        return bool(self._motions) and _reaches(self._motions[-1], time_gps_s)

    def distance_m(self, until_gps_s: float) -> float:
        """How far the motions that are not used up lead, by that time."""
        position_m, turn_rad = 0j, 0.0
        for motion in self._motions:
            if motion.end_gps_s <= until_gps_s:
                position_m += complex(motion.forward_m, motion.left_m) * rect(1, turn_rad)
                turn_rad += motion.turn_rad or 0.0
        return abs(position_m)

    def travel(self, start_gps_s: float, end_gps_s: float, turn_scale: float) -> Travel | None:
        """None if part of the interval is unknown. Uses up the motions before its end."""
        motions, past = self._motions, []
        while motions and motions[0].start_gps_s < end_gps_s:
            past.append(motions.popleft())
        if not past:
            return None
        last = past[-1]
        since_s = min(last.end_gps_s, end_gps_s) - _SMOOTHING_S
        recent = [motion for motion in past if motion.end_gps_s > since_s]
        motions.extendleft(reversed(recent))
        before, self._rates = self._rates, _mean_rates(recent)

        position_m, up_m, turn_rad, path_m, reached_s = 0j, 0.0, 0.0, 0.0, start_gps_s
        for motion in past:
            if (until_s := motion.end_gps_s) <= reached_s:
                continue
            if motion.start_gps_s > reached_s + _MAX_HOLE_S:
                return None
            own_s, own_rad = until_s - motion.start_gps_s, motion.turn_rad or 0.0
            until_s = until_s if until_s < end_gps_s else end_gps_s
            share = (until_s - reached_s) / own_s
            heading_rad = turn_scale * (turn_rad + own_rad * share / 2) - own_rad / 2
            step_m = (motion.forward_m + 1j * motion.left_m) * rect(share, heading_rad)
            position_m += step_m
            up_m += motion.up_m * share
            turn_rad += own_rad * share
            path_m += abs(step_m)
            reached_s = until_s
        if not _reaches(last, end_gps_s):
            return None

        span_s, rest_s, rates = end_gps_s - start_gps_s, end_gps_s - reached_s, self._rates
        heading_rad = turn_scale * (turn_rad + rates.turn_rad_s * rest_s / 2)
        position_m += rates.velocity_m_s * rect(rest_s, heading_rad)
        turn_rad += rates.turn_rad_s * rest_s
        path_m += abs(rates.velocity_m_s) * rest_s
        return Travel(
            span_s=span_s,
            chord_m=position_m * rect(1, -turn_scale * turn_rad / 2),
            up_m=up_m + rates.climb_m_s * rest_s,
            turn_rad=turn_rad,
            path_m=path_m,
            turning_s=span_s if path_m or turn_rad else 0.0,
            start=before,
            end=rates,
            lag_s=max(end_gps_s - last.end_gps_s, 0.0),
            has_turn=last.turn_rad is not None,
            signed=last.signed,
        )


def _reaches(motion: Motion, time_gps_s: float) -> bool:
    lag_s = time_gps_s - motion.end_gps_s
    return lag_s <= max(_MAX_LAG_S, 1.5 * (motion.end_gps_s - motion.start_gps_s))


def _mean_rates(motions: list[Motion]) -> Rates:
    span_s, chord_m, up_m, turn_rad = 0.0, 0j, 0.0, 0.0
    for motion in motions:
        span_s += motion.end_gps_s - motion.start_gps_s
        chord_m += (motion.forward_m + 1j * motion.left_m) * rect(1, (motion.turn_rad or 0.0) / -2)
        up_m += motion.up_m
        turn_rad += motion.turn_rad or 0.0
    return Rates(chord_m / span_s, up_m / span_s, turn_rad / span_s)
