"""WGS 84 coordinates: geodetic, Earth-fixed (ECEF) and east-north-up (ENU)."""

import math
from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats

_RADIUS_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_POLAR_RADIUS_M = _RADIUS_M * (1 - _FLATTENING)
_E2 = _FLATTENING * (2 - _FLATTENING)


@dataclass(frozen=True, slots=True)
class Geodetic:
    lat_deg: float
    lon_deg: float
    height_m: float  # above the ellipsoid


def ecef_from_geodetic(point: Geodetic) -> Floats:
    lat, lon = math.radians(point.lat_deg), math.radians(point.lon_deg)
    normal_m = _RADIUS_M / math.sqrt(1 - _E2 * math.sin(lat) ** 2)
    across_m = (normal_m + point.height_m) * math.cos(lat)
    z_m = (normal_m * (1 - _E2) + point.height_m) * math.sin(lat)
    return np.array([across_m * math.cos(lon), across_m * math.sin(lon), z_m])


def geodetic_from_ecef(ecef_m: Floats) -> Geodetic:
    """Bowring's closed form: good to a micrometre within 10 km of the surface, poles included."""
    x, y, z = ecef_m.tolist()
    across_m = math.hypot(x, y)
    reduced = math.atan2(z * _RADIUS_M, across_m * _POLAR_RADIUS_M)
    lat = math.atan2(
        z + _E2 / (1 - _E2) * _POLAR_RADIUS_M * math.sin(reduced) ** 3,
        across_m - _E2 * _RADIUS_M * math.cos(reduced) ** 3,
    )
    surface_m = _RADIUS_M * math.sqrt(1 - _E2 * math.sin(lat) ** 2)
    height_m = across_m * math.cos(lat) + z * math.sin(lat) - surface_m
    return Geodetic(math.degrees(lat), math.degrees(math.atan2(y, x)), height_m)


def enu_from_ecef(at: Geodetic) -> Floats:
    """The rotation whose rows are east, north and up."""
    lat, lon = math.radians(at.lat_deg), math.radians(at.lon_deg)
    sin_lat, cos_lat, sin_lon, cos_lon = math.sin(lat), math.cos(lat), math.sin(lon), math.cos(lon)
    return np.array(
        [
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )


def way_enu_m(start: Geodetic, end: Geodetic) -> Floats:
    """On the axes at the start."""
    return enu_from_ecef(start) @ (ecef_from_geodetic(end) - ecef_from_geodetic(start))


def across_m2(covariance_enu_m2: Floats) -> float:
    """The horizontal variance."""
    return float(covariance_enu_m2[0, 0] + covariance_enu_m2[1, 1])
