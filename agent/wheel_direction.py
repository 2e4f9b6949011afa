"""Wheels wired backwards. The satellites can't tell: they see a robot that drives in reverse."""

from estimator.measurements import Motion, MotionSource

_STRETCH_M = 0.25  # counted only whole, so that an encoder's jitter at rest adds up to nothing
_LEAST_REVERSE_M = 15.0
_MOST_FORWARD_SHARE = 0.05


class WheelDirection:
    def __init__(self) -> None:
        self._forward_m = self._reverse_m = self._stretch_m = 0.0

    def add(self, motion: Motion) -> None:
        if motion.source != MotionSource.WHEELS or not motion.signed:
            return
        self._stretch_m += motion.forward_m
        if abs(self._stretch_m) >= _STRETCH_M:
            self._forward_m += max(self._stretch_m, 0.0)
            self._reverse_m -= min(self._stretch_m, 0.0)
            self._stretch_m = 0.0

    @property
    def problem(self) -> str | None:
        most_forward_m = _MOST_FORWARD_SHARE * (self._forward_m + self._reverse_m)
        if self._reverse_m < _LEAST_REVERSE_M or self._forward_m >= most_forward_m:
            return None
        return (
            f"the wheels count {self._reverse_m:.0f} m in reverse and {self._forward_m:.0f} m"
            " forward: if the robot drove forward, its heading is 180° wrong; change the sign of"
            " wheels.distance_scale"
        )
