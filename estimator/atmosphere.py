"""Signal delays in the ionosphere and the troposphere.

Both models are continuous in place and time: a step in a model would be a step in the track.
"""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.frames import Geodetic
from estimator.gpstime import DAY_S
from estimator.navigation import Klobuchar
from estimator.satellites import LIGHT_M_S

TROPOSPHERE_SCALE_HEIGHT_M = 7_500.0
_NIGHT_DELAY_S = 5e-9
_HUMIDITY = 0.7


def ionosphere_slant(elevation_rad: Floats) -> Floats:
    """Slant delay for each metre of vertical delay."""
    to_zenith = 0.53 - elevation_rad / math.pi
    return 1 + 16 * to_zenith * to_zenith * to_zenith


def pierce_angle_rad(elevation_rad: Floats) -> Floats:
    """The Earth angle from the receiver to where the signal crosses the ionosphere."""
    return math.pi * (0.0137 / (elevation_rad / math.pi + 0.11) - 0.022)


def vertical_ionosphere_m(
    model: Klobuchar | None,
    time_gps_s: float,
    at: Geodetic,
    elevation_rad: Floats,
    azimuth_rad: Floats,
) -> Floats:
    """Klobuchar's delay on L1, above each pierce point. Without a model, its night value."""
    if model is None:
        return np.full(len(elevation_rad), LIGHT_M_S * _NIGHT_DELAY_S)
    reach = pierce_angle_rad(elevation_rad) / math.pi  # semicircles, as are lat and lon
    lat = np.minimum(np.maximum(at.lat_deg / 180 + reach * np.cos(azimuth_rad), -0.416), 0.416)
    lon = at.lon_deg / 180 + reach * np.sin(azimuth_rad) / np.cos(math.pi * lat)
    magnetic = lat + 0.064 * np.cos(math.pi * (lon - 1.617))
    amplitude_s, period_s = np.array([model.alpha, model.beta]) @ np.vander(magnetic, 4, True).T
    from_peak_s = (DAY_S / 2 * lon + time_gps_s % DAY_S) % DAY_S - 50_400
    x2 = np.minimum((2 * math.pi * from_peak_s / np.maximum(period_s, 72_000)) ** 2, 4.0)
    # The standard cuts the day's bump off at 2 % of its height; here it runs down to zero.
    bump = np.maximum(1 + x2 * (x2 / 24 - 0.5), 0.0)
    delay_m: Floats = LIGHT_M_S * (_NIGHT_DELAY_S + np.maximum(amplitude_s, 0.0) * bump)
    return delay_m


def zenith_troposphere_m(at: Geodetic) -> float:
    """Saastamoinen's delay in a standard atmosphere."""
    height_m = min(max(at.height_m, -1_000.0), 11_000.0)
    pressure_hpa = 1013.25 * math.pow(1 - 2.2557e-5 * height_m, 5.2568)
    temperature_k = 288.15 - 6.5e-3 * height_m
    vapour_hpa = (
        6.108 * _HUMIDITY * math.exp((17.15 * temperature_k - 4684) / (temperature_k - 38.45))
    )
    gravity = 1 - 0.00266 * math.cos(2 * math.radians(at.lat_deg)) - 2.8e-7 * height_m
    return (
        0.0022768 * pressure_hpa / gravity + 0.002277 * (1255 / temperature_k + 0.05) * vapour_hpa
    )


def troposphere_slant(sin_elevation: Floats) -> Floats:
    """Black and Eisner's mapping: unlike 1 / sin, it allows for the Earth's curve."""
    return 1.001 / np.sqrt(0.002001 + sin_elevation * sin_elevation)
