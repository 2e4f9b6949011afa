"""A fix's quality. It falls at once, and after repeated falls it rises only when steady."""

import math

from estimator.fix import Quality, Reason

_REPEAT_S = 10.0
_STEADY_S = 5.0
_USELESS_M = 15.0  # a code fix that is less sure of its place in the frame is no fix


class QualityGate:
    def __init__(self, dead_reckoning_limit_m: float) -> None:
        self._limit_m = dead_reckoning_limit_m
        self._tracking = False
        self._fell_gps_s = -math.inf
        self._flapping = False
        self._steady_since_gps_s = -math.inf
        self._sighted_error_m = 0.0

    def grade(
        self, time_gps_s: float, tracking: bool, has_code: bool, reckoning: bool
    ) -> tuple[Quality, Reason | None]:
        """By what the position rests on."""
        if self._tracking and not tracking:
            self._flapping = abs(time_gps_s - self._fell_gps_s) < _REPEAT_S
            self._fell_gps_s = time_gps_s
        elif tracking and not self._tracking:
            self._steady_since_gps_s = time_gps_s
        self._tracking = tracking

        if tracking and self._flapping and 0 <= time_gps_s - self._steady_since_gps_s < _STEADY_S:
            return Quality.CODE, Reason.SETTLING
        if tracking:
            return Quality.PHASE, None
        if has_code:
            return Quality.CODE, Reason.NO_PHASE
        return Quality.DEAD_RECKONING if reckoning else Quality.NONE, Reason.NO_SIGNALS

    def too_unsure(self, quality: Quality, relative_error_m: float, in_frame: bool) -> bool:
        """By the error that it claims."""
        if quality is Quality.DEAD_RECKONING:
            return relative_error_m > math.hypot(self._sighted_error_m, self._limit_m)
        if quality is not Quality.NONE:
            self._sighted_error_m = relative_error_m
        return in_frame and not self._tracking and relative_error_m > _USELESS_M
