"""The window's states, told as a `Solution`."""

import math

import numpy as np

from estimator.arrays import Bools, Floats
from estimator.fix import Solution
from estimator.frames import geodetic_from_ecef
from estimator.linear import inverse
from estimator.output_frame import OutputFrame, sigma_of
from estimator.sky import Sky
from estimator.states import POSITION, VELOCITY, YAW
from estimator.track import Track

_MAX_DOP = 99.9
_MAX_HEADING_SIGMA_RAD = math.radians(10)
_REST_M_S = 0.05
_FLOOR_M2 = np.diag([0.008, 0.008, 0.015]) ** 2  # the multipath of this epoch and of the first
_NO_RANK_LOSS = 1e-6 * np.eye(4)  # with under four satellites, the dilution is just large
_EYE = np.eye(3)
_CODE_SHARE = 0.5  # the window distrusts the code on purpose, and more than its errors warrant
_SHIFT_SHARE = 0.65  # a known offset widens the 95 % circle less than a random one of its size


class Reporter:
    def __init__(self) -> None:
        self._course_deg = 0.0

    def solution(self, track: Track, frame: OutputFrame | None, sky: Sky, used: Bools) -> Solution:
        """For the very instant of the track's stamp."""
        window, canyon = track.window, track.canyon
        values, rotation = window.values, sky.enu_from_ecef
        wanted = np.zeros((10, len(values)))
        wanted[:3, POSITION] = wanted[3:6, VELOCITY] = rotation
        wanted[6, YAW] = 1.0
        if frame:
            wanted[7:] = frame.since_start(rotation)
        covariance = window.covariance(wanted)
        position_ecef_m = values[POSITION] + values[VELOCITY] * (
            track.stamp_gps_s - track.time_gps_s
        )
        relative_m2 = absolute_m2 = covariance[:3, :3] * _CODE_SHARE + _EYE * canyon.code_m2
        if frame:
            shift_m = frame.shift_ecef_m
            position_ecef_m += shift_m
            relative_m2 = covariance[7:, 7:] + _FLOOR_M2
            relative_m2 += _EYE * (canyon.drift_m2 - frame.earlier_drift_m2)
            lag_m = rotation @ frame.lag_ecef_m
            relative_m2 += lag_m * lag_m[:, None]
            if frame.point_sigma_m is None:
                shift_m = rotation @ shift_m
                absolute_m2 = absolute_m2 + _SHIFT_SHARE * shift_m * shift_m[:, None]
            else:
                absolute_m2 = relative_m2 + _EYE * (frame.point_sigma_m**2 / 2)

        east, north, up = (rotation @ values[VELOCITY]).tolist()
        speed_m_s = math.hypot(east, north)
        speed_sigma_m_s = math.sqrt((covariance[3, 3] + covariance[4, 4]) / 2)
        if track.standstill.holding or speed_m_s < min(2.5 * speed_sigma_m_s, _REST_M_S):
            east = north = up = speed_m_s = 0.0
        else:
            self._course_deg = math.degrees(math.atan2(east, north)) % 360

        heading_deg = heading_sigma_deg = None
        heading_rad = track.heading_rad
        if heading_rad is not None and covariance[6, 6] < _MAX_HEADING_SIGMA_RAD**2:
            heading_deg = (90 - math.degrees(heading_rad)) % 360
            heading_sigma_deg = math.degrees(math.sqrt(covariance[6, 6]))
        hdop, vdop = _dilution(sky.geometry[used], rotation[2])
        return Solution(
            position=geodetic_from_ecef(position_ecef_m),
            relative=sigma_of(relative_m2),
            absolute=sigma_of(absolute_m2),
            velocity_enu_m_s=(east, north, up),
            speed_m_s=speed_m_s,
            speed_sigma_m_s=speed_sigma_m_s,
            course_deg=self._course_deg,
            heading_deg=heading_deg,
            heading_sigma_deg=heading_sigma_deg,
            satellites_used=int(np.count_nonzero(used)),
            hdop=hdop,
            vdop=vdop,
        )


def _dilution(geometry: Floats, up: Floats) -> tuple[float, float]:
    spread = inverse(geometry.T @ geometry + _NO_RANK_LOSS)[:3, :3]
    vertical = float(up @ spread @ up)
    horizontal = abs(float(spread.trace()) - vertical)
    return min(math.sqrt(horizontal), _MAX_DOP), min(math.sqrt(vertical), _MAX_DOP)
