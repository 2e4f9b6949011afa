"""The delays in the ionosphere and the troposphere: the standard models, and the day's weather."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.simulated.constellations import HORIZON_RAD
from drivers.simulated.noise import SmoothWander, Swell, generator
from drivers.simulated.robot import Antenna
from drivers.simulated.scenario import Scenario
from drivers.simulated.sky import KLOBUCHAR, View
from estimator.arrays import Floats
from estimator.frames import geodetic_from_ecef
from estimator.models import ionosphere, troposphere

# The zenith delay and its slopes to the east and north.
_IONOSPHERE_M = np.array([1.0, 0.35, 0.35])
_LOW_RAD = np.radians([10.0])  # where the slopes have that size
_TROPOSPHERE_M = 0.07
_WEATHER_PERIOD_S = 24 * 3600.0

# The vertical delay that each satellite has beyond that field.
_OWN_M, _OWN_WALK_M_SQRT_S, _OWN_SMOOTH_S = 0.4, 3.2e-3, 60.0
_OWN_LEAST_SINE = math.sin(math.radians(10))


@dataclass(frozen=True, slots=True)
class Delays:
    """Along each line of sight."""

    ionosphere_m: Floats  # on L1
    troposphere_m: Floats


class Atmosphere:
    def __init__(self, scenario: Scenario, satellites: int) -> None:
        self._scenario = scenario
        random = generator(scenario.seed, "atmosphere")
        self._weather = [Swell(random, _WEATHER_PERIOD_S) for _ in range(4)]
        memory_s = 2 * (_OWN_M / _OWN_WALK_M_SQRT_S) ** 2
        self._own = SmoothWander(random, satellites, memory_s, _OWN_SMOOTH_S)

    def next(self, elapsed_s: Floats, antenna: Antenna, view: View) -> Delays:
        """For the epochs of the next block. The models change slowly, so its two ends give them."""
        errors, start_gps_s = self._scenario.errors, self._scenario.start_gps_s
        elevation_rad = np.maximum(view.elevation_rad, HORIZON_RAD)
        sin_elevation = np.sin(elevation_rad)
        ends = [(row, geodetic_from_ecef(antenna.ecef_m[row])) for row in (0, -1)]
        share = np.linspace(0, 1, len(elapsed_s))
        blend = np.column_stack([1 - share, share])
        klobuchar_m = blend @ [
            ionosphere.vertical_delay_m(
                KLOBUCHAR,
                start_gps_s + elapsed_s[row],
                at,
                elevation_rad[row],
                view.azimuth_rad[row],
            )
            for row, at in ends
        ]
        dry_m, usual_wet_m = (blend @ [troposphere.zenith_delays_m(at) for _, at in ends]).T[
            ..., None
        ]
        mapping = troposphere.Mapping(ends[0][1], start_gps_s + elapsed_s[0])
        dry, wet = mapping.at(sin_elevation.ravel()).reshape(2, *elevation_rad.shape)

        weather = np.array([swell.at(elapsed_s) for swell in self._weather])[:, :, None]
        zenith_m, east_m, north_m = errors.ionosphere * _IONOSPHERE_M[:, None, None] * weather[:3]
        reach = ionosphere.pierce_angle_rad(elevation_rad) / ionosphere.pierce_angle_rad(_LOW_RAD)
        slope_m = east_m * np.sin(view.azimuth_rad) + north_m * np.cos(view.azimuth_rad)
        field_m = (klobuchar_m + zenith_m + reach * slope_m) * ionosphere.obliquity(elevation_rad)
        own = self._own.next(len(elapsed_s), 1 / self._scenario.rate_hz)
        own_m = errors.ionosphere * _OWN_M * own / np.maximum(sin_elevation, _OWN_LEAST_SINE)
        wet_m = errors.troposphere * _TROPOSPHERE_M * weather[3]
        return Delays(field_m + own_m, dry_m * dry + (usual_wet_m + wet_m) * wet)
