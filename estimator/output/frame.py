"""The frame in which positions are published.

The window estimates both the position and the frame's origin on the Earth. Both improve as the
code comes in, but what is published is a fixed origin plus their difference, so that a steering
controller sees no jump. In the Earth frame, that origin creeps toward the best estimate.
"""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.models.state import State
from estimator.saved import SavedBase
from estimator.smoother.smoother import Smoother

# After an outage the code pulls the track by decimetres a second, and a robot steers by it.
_CORRECTION_M, _CORRECTION_S, _CORRECTION_M_S = 0.01, 10.0, (0.02, 0.1)
_MAX_RECKONED_M = 2.0  # a track that is further off jumps, before it claims the phase again
_MAX_FED_M = 1.5  # of the correction of a fault
# Within the estimate's own error there is no hurry, and a steady frame keeps the passes together.
_CREEP_M_S, _NEAR_M, _NEAR_S = 0.025, 0.25, 1_000.0
_EYE = np.eye(3)


class Frame:
    def __init__(self, smoother: Smoother, origin_ecef_m: Floats, point_sigma_m: float | None):
        """The smoother's origin, which has just been set, is to be published as this."""
        self.point_sigma_m, self.earlier_drift_m2 = point_sigma_m, smoother.nlos.drift_m2
        self.base: SavedBase | None = None  # if it is an RTK base's: what was known at its start
        self.lag_ecef_m: Floats | None = None  # the part of a correction that is still to come
        self._to_rtk_ecef_m: Floats | None = None  # from the window's position
        self._origin_ecef_m = self._published_ecef_m = origin_ecef_m
        self._time_gps_s, self._rate_m_s = smoother.state.time_gps_s, 0.0

    def follow(
        self, state: State, step_ecef_m: Floats | None, tracking: bool, rtk_ecef_m: Floats | None
    ) -> None:
        """Once an epoch. While the step is known, a correction is fed in gently.

        It leads to RTK's position where there is one, and else to the window's.
        """
        if (span_s := state.time_gps_s - self._time_gps_s) <= 0:
            return
        least_m_s, most_m_s = _CORRECTION_M_S
        if self.lag_ecef_m is not None:  # a correction ends as fast as it began
            least_m_s = self._rate_m_s
        self.lag_ecef_m = self._to_rtk_ecef_m = None
        published_ecef_m = state.position_ecef_m + self.shift_ecef_m(state)
        if rtk_ecef_m is not None:
            self._to_rtk_ecef_m, published_ecef_m = rtk_ecef_m - published_ecef_m, rtk_ecef_m.copy()
        if step_ecef_m is not None:
            behind_m = self._published_ecef_m + step_ecef_m - published_ecef_m
            behind_enu_m = state.enu_from_ecef.dot(behind_m)
            east_m, north_m, up_m = behind_enu_m.tolist()
            across_m, up_m = math.hypot(east_m, north_m), abs(up_m)
            length_m = max(across_m, up_m)
            self._rate_m_s = min(max(length_m / _CORRECTION_S, least_m_s), most_m_s)
            allowed_m = _CORRECTION_M + self._rate_m_s * span_s
            if length_m > allowed_m and (tracking or across_m < _MAX_RECKONED_M):
                across, up = (1 - allowed_m / max(each, allowed_m) for each in (across_m, up_m))
                lag_m = behind_enu_m * (across, across, up)
                self.lag_ecef_m = lag_m.dot(state.enu_from_ecef)
                published_ecef_m += self.lag_ecef_m
        self._published_ecef_m, self._time_gps_s = published_ecef_m, state.time_gps_s

    def catch_up(self, state: State, axes: int) -> bool:
        """Jumps, if the rest of a correction would take too long on the first `axes`."""
        if (lag_ecef_m := self.lag_ecef_m) is None:
            return False
        if far := math.hypot(*state.enu_from_ecef[:axes].dot(lag_ecef_m)) > _MAX_FED_M:
            self._published_ecef_m, self.lag_ecef_m = self._published_ecef_m - lag_ecef_m, None
        return far

    def creep(self, state: State, wanted_ecef_m: Floats, at_once: bool) -> None:
        """Before `follow`: toward this shift, across and in height each at the limited rate."""
        off_m = state.enu_from_ecef.dot(wanted_ecef_m - self._origin_ecef_m + state.origin_ecef_m)
        if not at_once:
            # After a gap in the fixes the robot is no better prepared for a jump.
            span_s = min(max(state.time_gps_s - self._time_gps_s, 0.0), 1.0)
            east_m, north_m, up_m = off_m.tolist()
            across, up = _creep_hz(math.hypot(east_m, north_m)), _creep_hz(abs(up_m))
            off_m *= (across * span_s, across * span_s, up * span_s)
        self._origin_ecef_m = self._origin_ecef_m + off_m.dot(state.enu_from_ecef)
        if at_once:
            self._published_ecef_m, self.lag_ecef_m = state.position_ecef_m + wanted_ecef_m, None

    def retie(self, smoother: Smoother, origin_ecef_m: Floats) -> None:
        """To the smoother's new origin. What that moves is fed in like any correction."""
        self._origin_ecef_m, self.earlier_drift_m2 = origin_ecef_m, smoother.nlos.drift_m2

    def from_origin_enu_m(self, state: State, place_ecef_m: Floats) -> Floats:
        from_origin_m: Floats = state.enu_from_ecef.dot(place_ecef_m - self._origin_ecef_m)
        return from_origin_m

    def miss_enu_m(self, state: State, place_ecef_m: Floats) -> Floats:
        """From the window's position to a place in this frame."""
        track_m = state.position_ecef_m - state.origin_ecef_m
        miss_m: Floats = state.enu_from_ecef.dot(place_ecef_m - self._origin_ecef_m - track_m)
        return miss_m

    def drift_m2(self, smoother: Smoother) -> Floats:
        """Of the track in this frame, with no fault; in east, north and up."""
        return smoother.state.relative_m2 + _EYE * (smoother.nlos.drift_m2 - self.earlier_drift_m2)

    def shift_ecef_m(self, state: State) -> Floats:
        """From the estimate on the Earth to the published position."""
        shift_m = self._origin_ecef_m - state.origin_ecef_m
        for more_m in (self._to_rtk_ecef_m, self.lag_ecef_m):
            shift_m = shift_m if more_m is None else shift_m + more_m
        return shift_m


def _creep_hz(off_m: float) -> float:
    """The share of it that is fed in each second."""
    rate_m_s = off_m / _NEAR_S + max(off_m - _NEAR_M, 0.0) / _CORRECTION_S
    return min(rate_m_s, _CREEP_M_S) / off_m if off_m else 0.0
