"""The delay in the neutral atmosphere."""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.frames import Geodetic
from estimator.gpstime import DAY_S

SCALE_HEIGHT_M = 7_500.0
_HUMIDITY = 0.7
# Niell's mapping (1996). Above 10° only the first term of the dry air's needs the place and season.
_LATITUDES_DEG = (15.0, 30.0, 45.0, 60.0, 75.0)
_DRY_MEAN = (1.2770e-3, 1.2683e-3, 1.2465e-3, 1.2196e-3, 1.2046e-3)
_DRY_SWING = (0.0, 1.271e-5, 2.652e-5, 3.400e-5, 4.120e-5)
_DRY_PER_M = -2.53e-8
_WET, _SECOND, _THIRD = 5.8e-4, np.array([[2.91e-3], [1.46e-3]]), np.array([[0.063], [0.045]])
_MIDWINTER_GPS_S, _YEAR_S = 22 * DAY_S, 365.25 * DAY_S  # 28 January
_MIN_SIN_ELEVATION = 0.01


class Mapping:
    """The shape of the atmosphere over a place. Pairs are for its dry air and its vapour."""

    def __init__(self, at: Geodetic, time_gps_s: float) -> None:
        winter = math.cos(math.tau * (time_gps_s - _MIDWINTER_GPS_S) / _YEAR_S)
        mean, swing = (
            np.interp(abs(at.lat_deg), _LATITUDES_DEG, x) for x in (_DRY_MEAN, _DRY_SWING)
        )
        dry = mean - swing * (winter if at.lat_deg > 0 else -winter) + _DRY_PER_M * at.height_m
        self._first = np.array([[dry], [_WET]])
        self._at_zenith = 1 + self._first / (1 + _SECOND / (1 + _THIRD))

    def at(self, sin_elevation: Floats) -> Floats:
        """Two rows: the slant delays for each metre of the zenith's."""
        sine = np.maximum(sin_elevation, _MIN_SIN_ELEVATION)
        mappings: Floats = self._at_zenith / (
            sine + self._first / (sine + _SECOND / (sine + _THIRD))
        )
        return mappings


def zenith_delays_m(at: Geodetic) -> Floats:
    """Saastamoinen's."""
    height_m = min(max(at.height_m, -1_000.0), 11_000.0)
    pressure_hpa = 1013.25 * math.pow(1 - 2.2557e-5 * height_m, 5.2568)
    temperature_k = 288.15 - 6.5e-3 * height_m
    saturation_hpa = 6.108 * math.exp((17.15 * temperature_k - 4684) / (temperature_k - 38.45))
    gravity = 1 - 0.00266 * math.cos(2 * math.radians(at.lat_deg)) - 2.8e-7 * height_m
    wet_m = 0.002277 * (1255 / temperature_k + 0.05) * saturation_hpa * _HUMIDITY
    return np.array([0.0022768 * pressure_hpa / gravity, wet_m])
