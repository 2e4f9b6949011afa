"""The delay in the ionosphere, continuous in place and time: a step would be one in the track."""

import math

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.frames import Geodetic, enu_from_ecef, geodetic_from_ecef
from estimator.gpstime import DAY_S
from estimator.navigation import Klobuchar
from estimator.satellites import LIGHT_M_S, SATELLITE_IDS

_NIGHT_DELAY_S = 5e-9
_GRADIENT_REACH_RAD = 0.15  # a gradient state is the change of delay over this Earth angle
_LINEAR_S, _LINEAR_M = 30.0, 200.0  # within these, a straight line follows the delay to 1 mm


def obliquity(elevation_rad: Floats) -> Floats:
    """Slant delay for each metre of vertical delay."""
    to_zenith = 0.53 - elevation_rad / math.pi
    return 1 + 16 * to_zenith * to_zenith * to_zenith


def pierce_angle_rad(elevation_rad: Floats) -> Floats:
    """The Earth angle from the receiver to where the signal crosses the ionosphere."""
    return math.pi * (0.0137 / (elevation_rad / math.pi + 0.11) - 0.022)


def vertical_delay_m(
    model: Klobuchar | None, gps_s: float, at: Geodetic, elevation_rad: Floats, azimuth_rad: Floats
) -> Floats:
    """Klobuchar's delay on L1, above each pierce point. Without a model, its night value."""
    if model is None:
        return np.full(len(elevation_rad), LIGHT_M_S * _NIGHT_DELAY_S)
    reach = pierce_angle_rad(elevation_rad) / math.pi  # semicircles, as are lat and lon
    lat = np.minimum(np.maximum(at.lat_deg / 180 + reach * np.cos(azimuth_rad), -0.416), 0.416)
    lon = at.lon_deg / 180 + reach * np.sin(azimuth_rad) / np.cos(math.pi * lat)
    magnetic = lat + 0.064 * np.cos(math.pi * (lon - 1.617))
    amplitude_s, period_s = np.array([model.alpha, model.beta]) @ np.vander(magnetic, 4, True).T
    from_peak_s = (DAY_S / 2 * lon + gps_s % DAY_S) % DAY_S - 50_400
    x2 = np.minimum((2 * math.pi * from_peak_s / np.maximum(period_s, 72_000)) ** 2, 4.0)
    # The standard cuts the day's bump off at 2 % of its height; here it runs down to zero.
    bump = np.maximum(1 + x2 * (x2 / 24 - 0.5), 0.0)
    delay_m: Floats = LIGHT_M_S * (_NIGHT_DELAY_S + np.maximum(amplitude_s, 0.0) * bump)
    return delay_m


class Ionosphere:
    """The model is slow to evaluate and slow to change, so each satellite keeps a line in time."""

    def __init__(self) -> None:
        self.model: Klobuchar | None = None
        self._lines = np.zeros((SATELLITE_IDS, 8))  # what `slant` gives at time 0, and its rates
        self._from_gps_s = np.zeros(SATELLITE_IDS)
        self._drawn_for: tuple[Klobuchar | None, list[float]] = None, [0.0, 0.0, 0.0]

    def slant(self, time_gps_s: float, ecef_m: Floats, satellite: Ints, orbits: Floats) -> Floats:
        """Four rows, on L1: the delay, and its derivatives by the zenith delay and by its
        gradients to the east and north.
        """
        model, place = self.model, ecef_m.tolist()
        if model is not self._drawn_for[0] or math.dist(place, self._drawn_for[1]) > _LINEAR_M:
            self._drawn_for, self._from_gps_s[:] = (model, place), 0.0
        if np.count_nonzero(abs(self._from_gps_s[satellite] - time_gps_s) > _LINEAR_S):
            sight_m, at = orbits[:, :3] - ecef_m, geodetic_from_ecef(ecef_m)
            now = _slant(model, time_gps_s, at, sight_m)
            later = _slant(model, time_gps_s + _LINEAR_S, at, sight_m + orbits[:, 4:7] * _LINEAR_S)
            self._lines[satellite, 4:] = rate = (later - now) / _LINEAR_S
            self._lines[satellite, :4] = now - rate * time_gps_s
            self._from_gps_s[satellite] = time_gps_s
        lines = self._lines.take(satellite, 0).T
        return lines[:4] + lines[4:] * time_gps_s


def _slant(model: Klobuchar | None, time_gps_s: float, at: Geodetic, sight_m: Floats) -> Floats:
    east, north, up = enu_from_ecef(at).dot(sight_m.T)
    elevation_rad = np.maximum(np.arctan2(up, np.hypot(east, north)), 0.0)
    azimuth_rad, slant = np.arctan2(east, north), obliquity(elevation_rad)
    delay_m = slant * vertical_delay_m(model, time_gps_s, at, elevation_rad, azimuth_rad)
    reach = slant * pierce_angle_rad(elevation_rad) / _GRADIENT_REACH_RAD
    return np.array([delay_m, slant, reach * np.sin(azimuth_rad), reach * np.cos(azimuth_rad)]).T
