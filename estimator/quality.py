"""A fix's quality. It falls at once, and after repeated falls it rises only when steady."""

import math

from estimator.fix import Quality, Reason

_REPEAT_S = 10.0
_STEADY_S = 5.0


class QualityGate:
    def __init__(self) -> None:
        self._tracking = False
        self._fell_gps_s = -math.inf
        self._flapping = False
        self._steady_since_gps_s = -math.inf

    def grade(
        self, time_gps_s: float, tracking: bool, has_code: bool, reckoning: bool
    ) -> tuple[Quality, Reason | None]:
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
