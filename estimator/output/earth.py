"""The best estimate on the Earth: the window's, and the place where the robot was parked.

That place is no factor, since the robot may have been moved while it was off. Both cases are kept,
each with its probability. So the stated error grows as soon as the satellites cast doubt on the
place, and nothing of it stays once they have refuted it.
"""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.gaussian import Gaussian, inverse
from estimator.navigation import Triple
from estimator.smoother.smoother import Smoother

_MOVED_ODDS, _MOVED_M2 = 0.05, np.diag([2.0, 2.0, 0.3]) ** 2
_ZERO, _EYE = np.zeros(3), np.eye(3)


class Earth:
    """Shifts are from the window's position."""

    def __init__(self, datum_enu_m: Triple) -> None:
        self._datum_enu_m = np.array(datum_enu_m, float)
        self.parked: Gaussian | None = None  # where the smoother's origin is; ECEF, and ENU
        self.best_ecef_m = self.datum_ecef_m = _ZERO  # to the best estimate; from there to the map
        self._gained_m2, self._origin_ecef_m = np.zeros((3, 3)), _ZERO

    def follow(self, smoother: Smoother) -> None:
        state = smoother.state
        if state.origin_ecef_m is self._origin_ecef_m:  # the window has not been solved since
            return
        self._origin_ecef_m, rotation = state.origin_ecef_m, state.enu_from_ecef
        self.datum_ecef_m = self._datum_enu_m.dot(rotation)
        self.best_ecef_m, self._gained_m2 = _ZERO, np.zeros((3, 3))
        if self.parked is None:
            return
        nlos_m2 = _EYE * smoother.nlos.code_m2
        off_m = rotation.dot(self.parked.mean - state.origin_ecef_m)
        off_m2 = state.origin_m2 + nlos_m2 + self.parked.covariance
        surprise = _log_density(off_m, off_m2 + _MOVED_M2) - _log_density(off_m, off_m2)
        stayed = 1 / (1 + _MOVED_ODDS * math.exp(min(surprise, 100.0)))
        shared_m2 = state.with_origin_m2 + nlos_m2
        gain = shared_m2.dot(inverse(off_m2))
        pull_m = gain.dot(off_m)
        self.best_ecef_m = stayed * pull_m.dot(rotation)
        doubt_m2 = (1 - stayed) * pull_m * pull_m[:, None]
        self._gained_m2 = stayed * (gain.dot(shared_m2.T) - doubt_m2)

    def covariance_m2(self, smoother: Smoother) -> Floats:
        """Of the best estimate, in east, north and up."""
        own_m2 = smoother.state.position_m2 + _EYE * smoother.nlos.code_m2
        covariance_m2: Floats = own_m2 - self._gained_m2
        return covariance_m2


def _log_density(off_m: Floats, covariance_m2: Floats) -> float:
    return (
        -float(off_m.dot(inverse(covariance_m2)).dot(off_m) + np.linalg.slogdet(covariance_m2)[1])
        / 2
    )
