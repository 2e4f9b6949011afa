"""Odometry that is set up wrongly, told from its disagreement with the phase track.

It needs no yaw, and no fault that it names could be learned away as a scale.
"""

import cmath
from collections import deque
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from estimator.fix import OdometryState

_LEG_M = 1.0
_LEGS = 12
_MIN_LEGS = 6
_SCALES = (0.7, 1.4)
_STANDING_SCALE = 0.3  # one wheel's sign is flipped: driving straight reads as turning on the spot
_MIN_TURNING_RAD2 = 0.1
_MAX_BEND_RAD = 1.6  # more is a reversal
_MIN_SHARE = 0.85  # a leg that the odometry covers less of went sideways, or back and forth
_MAX_LEG_S = 30.0
_STRAIGHT_RAD = 0.3  # in a tighter bend, an offset antenna goes further than the axle


class _Leg(NamedTuple):
    scale: float  # the odometry's length over the ground's
    spin_rad: float
    bend_rad: float  # from the leg before
    odometry_bend_rad: float


class Wiring:
    def __init__(self) -> None:
        self.fault: OdometryState | None = None
        self._legs: deque[_Leg] = deque(maxlen=_LEGS)
        self.interrupt()

    def interrupt(self) -> None:
        """The odometry or the phase track has a gap here."""
        self._before: tuple[complex, float] | None = None
        self._begin_leg()

    def add(self, odometry_m: complex, turn_rad: float, ground_m: complex, span_s: float) -> None:
        self._ground_m += ground_m
        self._odometry_m += odometry_m
        self._turn_rad += turn_rad
        self._span_s += span_s
        if self._span_s > _MAX_LEG_S:
            self.interrupt()
        elif abs(self._ground_m) >= _LEG_M:
            bend_rad = odometry_bend_rad = 0.0
            if self._before:
                bend_rad = cmath.phase(self._ground_m / self._before[0])
                odometry_bend_rad = (self._turn_rad + self._before[1]) / 2
            scale = abs(self._odometry_m) / abs(self._ground_m)
            self._legs.append(_Leg(scale, abs(self._turn_rad), bend_rad, odometry_bend_rad))
            self._before = self._ground_m, self._turn_rad
            self._begin_leg()
            self._judge()

    def _begin_leg(self) -> None:
        self._ground_m = self._odometry_m = 0j
        self._turn_rad = self._span_s = 0.0

    def _judge(self) -> None:
        legs = self._legs
        if len(legs) < _MIN_LEGS:
            return
        straight = [leg for leg in legs if abs(leg.bend_rad) < _STRAIGHT_RAD]
        scale = median(leg.scale for leg in straight) if len(straight) >= _MIN_LEGS else None
        shortest = _MIN_SHARE * median(leg.scale for leg in legs)
        full = [leg for before, leg in pairwise(legs) if min(before.scale, leg.scale) > shortest]
        bends = [leg for leg in full if abs(leg.bend_rad) < _MAX_BEND_RAD]
        agreement = sum(leg.bend_rad * leg.odometry_bend_rad for leg in bends)
        ground = sum(leg.bend_rad**2 for leg in bends)
        odometry = sum(leg.odometry_bend_rad**2 for leg in bends)
        turned = min(ground, odometry) > _MIN_TURNING_RAD2
        flipped = scale is not None and scale < _STANDING_SCALE
        if flipped and median(leg.spin_rad for leg in straight) > 1:
            self.fault = OdometryState.MISWIRED
        elif scale is not None and not _SCALES[0] < scale < _SCALES[1]:
            self.fault = OdometryState.WRONG_SCALE
        elif turned and agreement < -0.7 * (ground * odometry) ** 0.5:
            self.fault = OdometryState.MISWIRED
        elif scale and (self.fault is OdometryState.WRONG_SCALE or (turned and agreement > 0)):
            self.fault = None
