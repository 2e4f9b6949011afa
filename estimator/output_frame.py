"""The frame in which positions are published.

The window estimates the position on the Earth, and the start as a slow state. Both improve as
the code comes in, but what is published is the fixed origin plus their difference, so that a
steering controller sees no jump.
"""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.fix import Sigma
from estimator.states import POSITION, Rows
from estimator.track import Track

_PIN_M = np.full(3, 1e-3)
_CORRECTION_M = 0.03
_CORRECTION_M_S = 0.1
_FREE_M = 1e3
_MIN_POINT_SIGMA_M = 0.5  # a slightly wrong point must not bend the track


class OutputFrame:
    def __init__(
        self,
        track: Track,
        origin_ecef_m: Floats,
        enu_from_ecef: Floats,
        point_sigma_m: float | None = None,
        relative_sigma_enu_m: Floats = _PIN_M,
    ) -> None:
        """The newest position is to be published as the origin."""
        window = track.window
        self._window, self._origin_ecef_m = window, origin_ecef_m
        self.earlier_drift_m2 = track.canyon.drift_m2
        self.point_sigma_m = point_sigma_m
        position_m = window.values[POSITION].tolist()
        self._slots = [window.add_slow(value, _FREE_M) for value in position_m]
        rows = Rows.blank(np.zeros(3), len(window.values))
        rows.current[:, POSITION], rows.current[:, self._slots] = enu_from_ecef, -enu_from_ecef
        window.amend(rows.scaled(relative_sigma_enu_m))
        self.lag_ecef_m = np.zeros(3)  # the part of a correction that is not published yet
        self._published_ecef_m, self.time_gps_s = origin_ecef_m, track.time_gps_s

    def believe_origin(self, sigma_m: float) -> None:
        """The origin is a known point, which also says where on the Earth the track lies."""
        values = self._window.values
        rows = Rows.blank(values[self._slots] - self._origin_ecef_m, len(values))
        rows.current[:, self._slots] = np.eye(3)
        self._window.amend(rows.scaled(max(sigma_m, _MIN_POINT_SIGMA_M)))

    def follow(self, time_gps_s: float, step_ecef_m: Floats | None) -> None:
        """Once an epoch. While the phase gives the step, a large correction is fed in gently.

        After an outage the code pulls the track by decimetres a second, and a robot steers by it.
        """
        self.lag_ecef_m = np.zeros(3)
        best_ecef_m = self._window.values[POSITION] + self.shift_ecef_m
        if step_ecef_m is not None:
            behind_m = self._published_ecef_m + step_ecef_m - best_ecef_m
            allowed_m = _CORRECTION_M + _CORRECTION_M_S * (time_gps_s - self.time_gps_s)
            if (length_m := math.hypot(*behind_m)) > allowed_m:
                self.lag_ecef_m = behind_m * (1 - allowed_m / length_m)
        self._published_ecef_m, self.time_gps_s = best_ecef_m + self.lag_ecef_m, time_gps_s

    def close(self) -> None:
        for slot in self._slots:
            self._window.retire(slot)

    @property
    def shift_ecef_m(self) -> Floats:
        """From the estimate on the Earth to the published position."""
        return self._origin_ecef_m - self._window.values[self._slots] + self.lag_ecef_m

    def since_start(self, enu_from_ecef: Floats) -> Floats:
        """Position minus start, in ENU, as combinations of the window's values."""
        rows = np.zeros((3, len(self._window.values)))
        rows[:, POSITION], rows[:, self._slots] = enu_from_ecef, -enu_from_ecef
        return rows


def sigma_of(covariance_enu_m2: Floats) -> Sigma:
    (east, east_north, _), (_, north, _), (_, _, up) = covariance_enu_m2.tolist()
    return Sigma(math.sqrt(east), math.sqrt(north), math.sqrt(up), east_north)
