"""The track's last steps. They bring a fix of some earlier time to the newest epoch, so that no
epoch waits for its solution.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from estimator.arrays import Floats
from estimator.frames import ecef_from_geodetic
from estimator.gaussian import Gaussian
from estimator.measurements import RtkPosition
from estimator.models.state import State

_KEPT = 64
_NEAR_S, _ACCELERATION_M_S2 = 0.13, 2.0  # from a fix to the epoch that it is joined to
_SHARED_S = 1.0  # within which the phase's noise cancels in the sum of its steps
_LEAST_SIGMA_M = np.array([0.012, 0.012, 0.025])  # a u-blox states less than its multipath
_EYE = np.eye(3)


class _Mark(NamedTuple):
    time_gps_s: float
    way_ecef_m: Floats  # the sum of all steps
    way_m2: Floats
    rates: Gaussian


class Sighting(NamedTuple):
    """An RTK fix against the trail. Covariances are in east, north and up."""

    time_gps_s: float
    start_ecef_m: Floats  # where it puts the trail's start
    noise_m2: Floats
    way_m2: Floats  # of the trail by then
    station: int | None


class Trail:
    def __init__(self) -> None:
        self._marks = deque[_Mark](maxlen=_KEPT)

    def extend(self, state: State, change: Gaussian, tracking: bool) -> None:
        """Once an epoch, with its step."""
        way_m, way_m2 = np.zeros(3), np.zeros((3, 3))
        if self._marks:
            last = self._marks[-1]
            share = min((state.time_gps_s - last.time_gps_s) / _SHARED_S, 1.0) if tracking else 1.0
            way_m = last.way_ecef_m + change.mean[:3].dot(state.enu_from_ecef)
            way_m2 = last.way_m2 + change.covariance[:3, :3] * share
        self._marks.append(_Mark(state.time_gps_s, way_m, way_m2, state.rates))

    def sight(self, fix: RtkPosition, enu_from_ecef: Floats) -> Sighting | None:
        """None if there is no epoch near its time."""
        mark = self._marks[-1]
        for earlier in reversed(self._marks):
            if abs(earlier.time_gps_s - fix.time_gps_s) > abs(mark.time_gps_s - fix.time_gps_s):
                break
            mark = earlier
        if abs(after_s := fix.time_gps_s - mark.time_gps_s) > _NEAR_S or not fix.position:
            return None
        way_m = mark.way_ecef_m + (mark.rates.mean[:3] * after_s).dot(enu_from_ecef)
        noise_m2 = rtk_noise_m2(fix) + mark.rates.covariance[:3, :3] * after_s**2
        noise_m2 += _EYE * (_ACCELERATION_M_S2 * after_s**2 / 2) ** 2
        start_ecef_m = ecef_from_geodetic(fix.position) - way_m
        return Sighting(fix.time_gps_s, start_ecef_m, noise_m2, mark.way_m2, fix.station)

    def carried(self, sighting: Sighting) -> Gaussian:
        """Where it puts the antenna now, in ECEF."""
        now = self._marks[-1]
        covariance_m2 = sighting.noise_m2 + (now.way_m2 - sighting.way_m2)
        return Gaussian(sighting.start_ecef_m + now.way_ecef_m, covariance_m2)


def rtk_noise_m2(fix: RtkPosition) -> Floats:
    across_m = fix.horizontal_sigma_m * 0.5**0.5
    return np.diag(np.maximum([across_m, across_m, fix.vertical_sigma_m], _LEAST_SIGMA_M) ** 2)
