"""A fix's quality. It falls at once, and after repeated falls it rises only when steady."""

import math

from estimator.fix import Quality, Reason

_REPEAT_S = 10.0
_STEADY_S = 5.0
_USELESS_M = 15.0  # a code fix that is less sure of its place in the frame is no fix


class QualityGate:
    def __init__(self, dead_reckoning_limit_m: float) -> None:
        self._limit_m = dead_reckoning_limit_m
        self.steady = False  # the phase is tracked, and that may be claimed
        self._tracking = self._flapping = False
        self._fell_gps_s = self._rose_gps_s = -math.inf
        self._sighted_error_m = 0.0

    def follow(self, time_gps_s: float, tracking: bool) -> None:
        if self._tracking and not tracking:
            self._flapping = abs(time_gps_s - self._fell_gps_s) < _REPEAT_S
            self._fell_gps_s = time_gps_s
        elif tracking and not self._tracking:
            self._rose_gps_s = time_gps_s
        settling = self._flapping and 0 <= time_gps_s - self._rose_gps_s < _STEADY_S
        self._tracking, self.steady = tracking, tracking and not settling

    def grade(
        self, has_code: bool, reckoning: bool, error_m: float, in_frame: bool, lacks_point: bool
    ) -> tuple[Quality, Reason | None]:
        """The first line that holds."""
        if self._tracking or has_code:
            self._sighted_error_m = error_m
        near = error_m <= math.hypot(self._sighted_error_m, self._limit_m)
        table = (
            (self.steady and lacks_point, Quality.CODE, Reason.FRAME_LOST),
            (self.steady, Quality.PHASE, None),
            (self._tracking, Quality.CODE, Reason.SETTLING),
            (has_code and not (in_frame and error_m > _USELESS_M), Quality.CODE, Reason.NO_PHASE),
            (has_code, Quality.NONE, Reason.NO_PHASE),
            (reckoning and near, Quality.DEAD_RECKONING, Reason.NO_SIGNALS),
        )
        return next((row[1:] for row in table if row[0]), (Quality.NONE, Reason.NO_SIGNALS))
