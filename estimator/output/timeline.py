"""Keeps the fixes' times rising, without letting one wild epoch silence all that follow."""

import math

_BACKWARD_EPOCHS = 10  # after so many in order, it was the later time that was wrong
_CLOCK_ERROR_S = 0.025


class Timeline:
    def __init__(self) -> None:
        self.stamp_gps_s = self._epoch_gps_s = -math.inf  # of the last fix, and the last epoch
        self._backward = 0

    def admits(self, epoch_gps_s: float) -> bool:
        rising, self._epoch_gps_s = epoch_gps_s > self._epoch_gps_s, epoch_gps_s
        if rising and epoch_gps_s > self.stamp_gps_s - _CLOCK_ERROR_S:
            self._backward = 0
            return True
        self._backward = self._backward + 1 if rising else 0
        if self._backward < _BACKWARD_EPOCHS:
            return False
        self.stamp_gps_s, self._backward = -math.inf, 0
        return True

    def advances(self, stamp_gps_s: float) -> bool:
        later = stamp_gps_s > self.stamp_gps_s
        self.stamp_gps_s = max(stamp_gps_s, self.stamp_gps_s)
        return later
