"""What the stated error must allow for odometry that may have been wrong in an outage.

Until whole cycles confirm a bridge, only the code can contradict it. So three times the stated
error must reach the solution without the odometry, and some of that one's own error beyond.
"""

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.gaussian import Gaussian
from estimator.smoother.bridges import Bridges
from estimator.window.window import Window

_SHIFT_SHARE, _SPREAD_SHARE = 0.3, 0.06
_NONE = np.zeros((3, 3))


class Separation:
    """For one origin. Covariances are in east, north and up."""

    def __init__(self, window: Window, bridges: Bridges) -> None:
        self._window, self._bridges = window, bridges
        self._shift_m2 = self._spread_m2 = self._kept_m2 = _NONE

    def measure(self, now_gps_s: float, slots: Ints, by_slots: Floats) -> None:
        """Supposes the bridges, and sees what that does to this position from the origin."""

        def position() -> Gaussian:
            mean_m = by_slots @ self._window.variables.values[slots]
            return Gaussian(mean_m, self._window.covariance(slots, by_slots))

        self._shift_m2 = self._spread_m2 = _NONE
        if not (bridges := self._bridges).open:
            return
        ended, without = bridges.ended(now_gps_s), position()
        bridges.suppose([each for each in bridges.open if each not in ended])
        self._shift_m2, self._spread_m2 = _doubts_m2(without, without := position())
        if ended:  # one fault is allowed for, so the worst stands for all
            bridges.suppose(ended)
            self._kept_m2 = max(
                self._kept_m2, np.add(*_doubts_m2(without, position())), key=np.trace
            )
            bridges.settle(ended)

    def doubt_m2(self, tracking: bool) -> Floats:
        """Dead reckoning is known to rest on the odometry, and need not allow for all its faults."""
        doubt_m2: Floats = self._kept_m2 + self._shift_m2 + self._spread_m2 * tracking
        return doubt_m2


def _doubts_m2(without: Gaussian, believed: Gaussian) -> tuple[Floats, Floats]:
    shift_m = believed.mean - without.mean
    spread_m2 = without.covariance - believed.covariance
    return _SHIFT_SHARE * shift_m * shift_m[:, None], _SPREAD_SHARE * spread_m2
