"""The delay in the neutral atmosphere."""

import math

from estimator.arrays import Floats
from estimator.frames import Geodetic

SCALE_HEIGHT_M = 7_500.0
_HUMIDITY = 0.7


def zenith_delay_m(at: Geodetic) -> float:
    """Saastamoinen's, in a standard atmosphere."""
    height_m = min(max(at.height_m, -1_000.0), 11_000.0)
    pressure_hpa = 1013.25 * math.pow(1 - 2.2557e-5 * height_m, 5.2568)
    temperature_k = 288.15 - 6.5e-3 * height_m
    saturation_hpa = 6.108 * math.exp((17.15 * temperature_k - 4684) / (temperature_k - 38.45))
    gravity = 1 - 0.00266 * math.cos(2 * math.radians(at.lat_deg)) - 2.8e-7 * height_m
    wet_m = 0.002277 * (1255 / temperature_k + 0.05) * saturation_hpa * _HUMIDITY
    return 0.0022768 * pressure_hpa / gravity + wet_m


def mapping(sin_elevation: Floats) -> Floats:
    """Black and Eisner's: unlike 1 / sin, it allows for the Earth's curve."""
    return 1.001 / (0.002001 + sin_elevation * sin_elevation) ** 0.5
