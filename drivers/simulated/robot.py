"""The truth: a route laid on the Earth's hills, and the antenna that rides along it."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.simulated.noise import Swell, generator
from drivers.simulated.route import Path, Plane, field
from drivers.simulated.scenario import Scenario
from estimator.arrays import Floats
from estimator.frames import Geodetic, ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef

_RADIUS_M = 6_378_137.0
_E2 = 6.694379990141e-3
_HILL_EAST_M, _HILL_NORTH_M = 17.0, 23.0  # for each radian of the ground's waves
_SWAY_PERIOD_S = 1.2
_INSTANT_S = 1e-3


@dataclass(frozen=True, slots=True)
class Truth:
    """Of the antenna, at one instant."""

    time_gps_s: float
    ecef_m: Floats
    velocity_enu_m_s: Floats
    heading_deg: float  # of the nose, clockwise from true north

    @property
    def position(self) -> Geodetic:
        return geodetic_from_ecef(self.ecef_m)

    def error_enu_m(self, estimate: Geodetic) -> Floats:
        return enu_from_ecef(estimate) @ (ecef_from_geodetic(estimate) - self.ecef_m)


@dataclass(frozen=True, slots=True)
class Antenna:
    """A row for each instant."""

    ecef_m: Floats
    up: Floats  # a unit vector in ECEF
    yaw_rad: Floats


class Robot:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        legs = field(scenario.duration_s) if scenario.route is None else scenario.route
        self.path = Path(list(legs), math.radians(90 - scenario.heading_deg))
        self._axes = enu_from_ecef(scenario.place)
        random = generator(scenario.seed, "sway")
        self._sway = Swell(random, _SWAY_PERIOD_S), Swell(random, _SWAY_PERIOD_S)

    def ground(self, place_m: Plane) -> tuple[Floats, Plane]:
        """Height above the start, and its gradient."""
        east, north = place_m.real / _HILL_EAST_M, place_m.imag / _HILL_NORTH_M
        slope = np.cos(east) / _HILL_EAST_M + 1j * np.cos(north) / _HILL_NORTH_M
        half_m = self._scenario.hills_m / 2
        return half_m * (np.sin(east) + np.sin(north)), half_m * slope

    def antenna(self, elapsed_s: Floats) -> Antenna:
        axle_m, yaw_rad = self.path.pose(elapsed_s)
        forward_m, left_m, mast_m = self._scenario.antenna_offset_m
        sway = (self._sway[0].at(elapsed_s) + 1j * self._sway[1].at(elapsed_s)) / math.sqrt(2)
        arm_m = (forward_m + 1j * left_m + self._scenario.sway_m * sway) * np.exp(1j * yaw_rad)
        height_m, slope = self.ground(axle_m)
        height_m = height_m + (arm_m * slope.conj()).real + mast_m
        place_m = axle_m + arm_m - mast_m * slope  # the mast leans downhill
        return Antenna(*self._on_earth(place_m, height_m), yaw_rad)

    def truths(self, elapsed_s: Floats) -> list[Truth]:
        now = self.antenna(elapsed_s)
        after, before = (self.antenna(elapsed_s + step) for step in (_INSTANT_S, -_INSTANT_S))
        velocity_m_s = (after.ecef_m - before.ecef_m) / (2 * _INSTANT_S)
        velocity_enu_m_s = np.einsum("aij,ij->ia", level_axes(now.up), velocity_m_s)
        nose = np.column_stack([np.cos(now.yaw_rad), np.sin(now.yaw_rad)]) @ self._axes[:2]
        east, north, _ = np.einsum("aij,ij->ai", level_axes(now.up), nose)
        heading_deg = np.degrees(np.arctan2(east, north)) % 360
        times_gps_s = (self._scenario.start_gps_s + elapsed_s).tolist()
        return list(map(Truth, times_gps_s, now.ecef_m, velocity_enu_m_s, heading_deg.tolist()))

    def _on_earth(self, place_m: Plane, rise_m: Floats) -> tuple[Floats, Floats]:
        """Travel tilts the vertical. Unlike latitude and longitude, that works at the poles."""
        start = self._scenario.place
        flat = 1 - _E2 * self._axes[2, 2] ** 2
        east_radius_m = _RADIUS_M / math.sqrt(flat) + start.height_m
        north_radius_m = _RADIUS_M * (1 - _E2) / flat**1.5 + start.height_m
        tilts = [place_m.real / east_radius_m, place_m.imag / north_radius_m, np.ones(len(rise_m))]
        up = np.column_stack(tilts) @ self._axes
        up /= np.linalg.norm(up, axis=1, keepdims=True)
        normal_m = _RADIUS_M / np.sqrt(1 - _E2 * up[:, 2:] ** 2)
        return up * (normal_m * [1, 1, 1 - _E2] + start.height_m + rise_m[:, None]), up


def level_axes(up: Floats) -> Floats:
    """East, north and up, each with a row of ECEF for each row of `up`."""
    east = np.column_stack([-up[:, 1], up[:, 0], np.zeros(len(up))])
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    return np.stack([east, np.cross(up, east), up])
