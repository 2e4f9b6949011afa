"""The solid Earth's tide: twice a day the ground rises by up to 30 cm, and moves 5 cm sideways.

The second degree alone, with a Sun and a Moon good to half a degree, comes within 2 cm.
"""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.gpstime import DAY_S

_J2000_GPS_S = 630_763_213.0  # at noon UTC
_LOVE, _SHIDA = 0.6078, 0.0847
_EARTH_RADIUS_M = 6_378_137.0
_SUN_EARTHS, _MOON_EARTHS = 332_946.0, 0.0123  # masses
_OBLIQUITY_RAD = math.radians(23.437)


def displacement_ecef_m(time_gps_s: float, position_ecef_m: Floats) -> Floats:
    """From the place on the map to where the ground is now."""
    days = (time_gps_s - _J2000_GPS_S) / DAY_S
    up, total_m = position_ecef_m / math.hypot(*position_ecef_m.tolist()), np.zeros(3)
    for mass, (lon_rad, lat_rad, far_m) in ((_SUN_EARTHS, _sun(days)), (_MOON_EARTHS, _moon(days))):
        toward = _direction_ecef(lon_rad, lat_rad, days)
        cosine, size_m = toward.dot(up), mass * _EARTH_RADIUS_M**4 / far_m**3
        total_m += size_m * _LOVE * (1.5 * cosine**2 - 0.5) * up
        total_m += size_m * 3 * _SHIDA * cosine * (toward - cosine * up)
    return total_m


def _sun(days: float) -> tuple[float, float, float]:
    """Ecliptic longitude and latitude, and distance."""
    anomaly = math.radians(357.529 + 0.98560028 * days)
    lon_deg = 280.459 + 0.98564736 * days + 1.915 * math.sin(anomaly)
    return math.radians(lon_deg), 0.0, 1.496e11 * (1 - 0.0167 * math.cos(anomaly))


def _moon(days: float) -> tuple[float, float, float]:
    """Likewise, with the ellipse, the evection and the variation."""
    anomaly = math.radians(134.963 + 13.064993 * days)
    twice_from_sun = 2 * math.radians(297.850 + 12.190749 * days)
    angles = np.array([anomaly, twice_from_sun - anomaly, twice_from_sun])
    lon_deg = 218.316 + 13.176396 * days + np.sin(angles).dot([6.289, 1.274, 0.658])
    lat_deg = 5.128 * math.sin(math.radians(93.272 + 13.229350 * days))
    far_m = 385_001e3 - float(np.cos(angles).dot([20_905e3, 3_699e3, 2_956e3]))
    return math.radians(lon_deg), math.radians(lat_deg), far_m


def _direction_ecef(lon_rad: float, lat_rad: float, days: float) -> Floats:
    # y + iz, and then x + iy, so that each turn is a product.
    yz = complex(math.cos(lat_rad) * math.sin(lon_rad), math.sin(lat_rad))
    yz *= np.exp(1j * _OBLIQUITY_RAD)
    sidereal_rad = math.radians(280.4606 + 360.98564737 * days)
    xy = complex(math.cos(lat_rad) * math.cos(lon_rad), yz.real) * np.exp(-1j * sidereal_rad)
    return np.array([xy.real, xy.imag, yz.imag])
