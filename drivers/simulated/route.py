"""Routes: legs of steady speed and turn rate, and the smooth path that they make on a plane."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats, Ints

Plane = NDArray[np.complex128]  # east + i north, so that a turn is a product

_ACCELERATION_M_S2 = 1.5
_SHORTEST_RAMP_S = 1.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True, slots=True)
class Leg:
    duration_s: float
    speed_m_s: float = 0.0
    turn_rad_s: float = 0.0  # to the left

    def __post_init__(self) -> None:
        if not 0 < self.duration_s < math.inf:
            raise ValueError(f"a leg must take some time, not {self.duration_s} s")


def stand(duration_s: float) -> Leg:
    return Leg(duration_s)


def straight(distance_m: float, speed_m_s: float = 1.0) -> Leg:
    return Leg(distance_m / speed_m_s, speed_m_s)


def reverse(distance_m: float, speed_m_s: float = 1.0) -> Leg:
    return Leg(distance_m / speed_m_s, -speed_m_s)


def creep(duration_s: float, speed_m_s: float = 0.02) -> Leg:
    return Leg(duration_s, speed_m_s)


def arc(left_deg: float, radius_m: float, speed_m_s: float = 1.0) -> Leg:
    duration_s = abs(math.radians(left_deg) * radius_m / speed_m_s)
    return Leg(duration_s, speed_m_s, math.radians(left_deg) / duration_s)


def turn(left_deg: float, rate_deg_s: float = 30.0) -> Leg:
    """On the spot."""
    return Leg(abs(left_deg) / rate_deg_s, 0.0, math.copysign(math.radians(rate_deg_s), left_deg))


def field(duration_s: float, row_m: float = 40.0, speed_m_s: float = 1.5) -> Iterator[Leg]:
    """Six rows about 4 m apart, back along the headland, and round again with a pause each time."""
    row = straight(row_m, speed_m_s)
    left, right, corner = (arc(angle, 2.0, speed_m_s / 1.5) for angle in (180, -180, 90))

    def legs(gap_m: complex) -> list[Leg]:
        first, back = straight(row_m - gap_m.real, speed_m_s), straight(16 + gap_m.imag, speed_m_s)
        return [stand(5.0), first, *[left, row, right, row] * 2, left, row, corner, back, corner]

    # Easing into a turn widens it. Two straights make up for that, so that the lap closes.
    (gap_m,), _ = Path(legs(0j), 0.0).pose(np.array([math.inf]))
    lap = legs(complex(gap_m))
    laps = math.ceil(duration_s / sum(leg.duration_s for leg in lap))
    return itertools.chain.from_iterable(itertools.repeat(lap, laps))


def errands(duration_s: float) -> list[Leg]:
    """Every 90 s: 50 s in its dock, and a loop that ends there, facing the same way."""
    about = arc(180, 2.0)
    quarter_m = (40.0 - 2 * about.duration_s) / 4
    out = straight(quarter_m)
    # The two turns ease in and out alike, so the loop closes.
    lap = [stand(50.0), out, about, straight(2 * quarter_m), about, out]
    return lap * math.ceil(duration_s / 90)


def road(distance_m: float, speed_m_s: float = 15.0) -> list[Leg]:
    """Away from the start, with a gentle S-bend in each kilometre."""
    bends = [arc(20, 200.0, speed_m_s), arc(-20, 200.0, speed_m_s)]
    kilometre = [straight(1000 - 400 * math.radians(20), speed_m_s), *bends]
    return [stand(5.0), *kilometre * math.ceil(distance_m / 1000)]


def duration_s(legs: Iterable[Leg]) -> float:
    """Without the ramp to a stop at the end."""
    return sum(leg.duration_s for leg in legs)


class Path:
    """The robot stands before its legs and after them.

    Speed and turn rate are the legs' own, averaged over the last second (or longer, to keep
    the acceleration down). That keeps the total distance and turn, and makes both linear between
    knots.
    """

    def __init__(self, legs: Sequence[Leg], yaw_rad: float) -> None:
        table = np.array([(0, 0, 0), *((g.duration_s, g.speed_m_s, g.turn_rad_s) for g in legs)])
        ends_s = np.cumsum(table[:, 0])
        largest_change_m_s = np.abs(np.diff(table[:, 1], append=0)).max()
        ramp_s = max(_SHORTEST_RAMP_S, largest_change_m_s / _ACCELERATION_M_S2)

        def averaged(rates: Floats, at_s: Floats) -> Floats:
            totals = np.cumsum(table[:, 0] * rates)
            change = np.interp(at_s, ends_s, totals) - np.interp(at_s - ramp_s, ends_s, totals)
            rounded: Floats = np.round(change / ramp_s, 9)  # so that a stop is exactly 0
            return rounded

        # More knots, at each radian of a turn, keep the quadrature exact.
        turned_rad = np.cumsum(table[:, 0] * np.abs(table[:, 2]))
        radians_s = np.interp(np.arange(0.5, turned_rad[-1]), turned_rad, ends_s)
        knots_s = np.concatenate([ends_s, ends_s + ramp_s, radians_s, [ends_s[-1] + 2 * ramp_s]])
        self._knots_s = np.unique(np.round(knots_s, 6))
        self._speed_m_s = averaged(table[:, 1], self._knots_s)
        self._turn_rad_s = averaged(table[:, 2], self._knots_s)

        spans_s = np.diff(self._knots_s)
        self._speed_m_s2 = np.diff(self._speed_m_s) / spans_s
        self._turn_rad_s2 = np.diff(self._turn_rad_s) / spans_s
        turns_rad = (self._turn_rad_s[1:] + self._turn_rad_s[:-1]) / 2 * spans_s
        self._yaw_rad = yaw_rad + np.append(0, np.cumsum(turns_rad))
        self._place_m = np.append(0, np.cumsum(self._travel_m(np.arange(len(spans_s)), spans_s)))

    def rates(self, elapsed_s: Floats) -> tuple[Floats, Floats]:
        """Speed in m/s and turn rate in rad/s."""
        return (
            np.interp(elapsed_s, self._knots_s, self._speed_m_s),
            np.interp(elapsed_s, self._knots_s, self._turn_rad_s),
        )

    def pose(self, elapsed_s: Floats) -> tuple[Plane, Floats]:
        """Place in metres, and yaw: anticlockwise from east, counting whole turns."""
        within_s = np.clip(elapsed_s, 0, self._knots_s[-2])
        knot = np.searchsorted(self._knots_s, within_s, side="right") - 1
        since_s = within_s - self._knots_s[knot]
        return self._place_m[knot] + self._travel_m(knot, since_s), self._yaw(knot, since_s)

    def _yaw(self, knot: Ints, since_s: Floats) -> Floats:
        mean_rad_s = self._turn_rad_s[knot] + self._turn_rad_s2[knot] * since_s / 2
        yaw_rad: Floats = self._yaw_rad[knot] + mean_rad_s * since_s
        return yaw_rad

    def _travel_m(self, knot: Ints, since_s: Floats) -> Plane:
        at_s = np.outer((_NODES + 1) / 2, since_s)
        speed_m_s = self._speed_m_s[knot] + self._speed_m_s2[knot] * at_s
        travel_m: Plane = _WEIGHTS @ (speed_m_s * np.exp(1j * self._yaw(knot, at_s))) * since_s / 2
        return travel_m
