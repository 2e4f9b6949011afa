"""What the atmosphere, the surroundings and the satellites do to a signal."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.simulated.constellations import HORIZON_RAD
from drivers.simulated.noise import Swell, Total, Wander, generator
from drivers.simulated.robot import Antenna
from drivers.simulated.scenario import Scenario
from drivers.simulated.sky import KLOBUCHAR, Sky, View
from estimator.arrays import Floats
from estimator.frames import geodetic_from_ecef
from estimator.models import ionosphere, troposphere
from estimator.satellites import IDS_PER_SYSTEM, L1_HZ

# In the order of `System`: GPS, Galileo, BeiDou, QZSS, GLONASS.
_WALK_M_SQRT_S = np.array([2.5, 0.8, 1.6, 1.2, 5.0]) / 1000
_RATE_M_S = np.array([0.1, 0.1, 0.1, 0.1, 0.7]) / 1000
_CODE_BIAS_M = np.array([0.6, 0.5, 0.8, 0.6, 2.0])
_SYSTEM_BIAS_M = 3.0
_WALK_MEMORY_S = 3 * 3600.0  # a walk without end would reach metres in a day
_RATE_MEMORY_S = 1500.0

# The zenith delay and its slopes to the east and north.
_IONOSPHERE_M = np.array([1.0, 0.35, 0.35])
_LOW_RAD = np.radians([10.0])  # where the slopes have that size
_TROPOSPHERE_M = 0.07
_WEATHER_PERIOD_S = 24 * 3600.0

# White noise at 45 dB-Hz, and multipath at the zenith.
_CODE_NOISE_M, _PHASE_NOISE_M, _DOPPLER_NOISE_M_S = 0.25, 0.001, 0.012
_CODE_MULTIPATH_M, _PHASE_MULTIPATH_M = 0.5, 0.002
_MULTIPATH_MEMORY_S = 20.0


@dataclass(frozen=True, slots=True)
class Impaired:
    code_m: Floats
    phase_m: Floats
    rate_m_s: Floats
    cn0_dbhz: Floats


class Impairments:
    def __init__(self, scenario: Scenario, sky: Sky) -> None:
        self._scenario = scenario
        self._step_s = 1 / scenario.rate_hz
        self._system = sky.ids // IDS_PER_SYSTEM
        self._dispersion = (L1_HZ / sky.frequency_hz) ** 2
        random = self._random = generator(scenario.seed, "signals")
        count = len(sky.ids)
        self._system_bias_m = random.normal(0, _SYSTEM_BIAS_M, len(_RATE_M_S))[self._system]
        self._gain_db = random.normal(0, 1.5, count)
        self._fading, self._code_echo, self._phase_echo = (
            Wander(random, count, _MULTIPATH_MEMORY_S) for _ in range(3)
        )
        self._code_bias = Wander(random, count, 3 * 3600.0)
        self._walk = Wander(random, count, _WALK_MEMORY_S)
        self._rate = Wander(random, count, _RATE_MEMORY_S)
        self._drift_m = Total()
        self._weather = [Swell(random, _WEATHER_PERIOD_S) for _ in range(4)]

    def next(self, elapsed_s: Floats, antenna: Antenna, view: View) -> Impaired:
        """For the epochs of the next block."""
        errors, rows, step_s = self._scenario.errors, len(elapsed_s), self._step_s
        elevation_rad = np.maximum(view.elevation_rad, HORIZON_RAD)
        sin_elevation = np.sin(elevation_rad)
        echo = errors.multipath / np.sqrt(sin_elevation)
        cn0_dbhz = 33 + 15 * sin_elevation**0.7 + self._gain_db
        cn0_dbhz = np.round(cn0_dbhz + 0.8 * echo * self._fading.next(rows, step_s))
        white = errors.noise * 10 ** ((45 - cn0_dbhz) / 20)
        code_noise, phase_noise, rate_noise = white * self._random.normal(size=(3, *white.shape))

        ionosphere_m, troposphere_m = self._atmosphere(elapsed_s, antenna, view, elevation_rad)
        shared_m = troposphere_m + errors.range_drift * self._range_drift_m(view, sin_elevation)
        bias_m = self._system_bias_m + _CODE_BIAS_M[self._system] * self._code_bias.next(
            rows, step_s
        )
        code_m = _CODE_MULTIPATH_M * echo * self._code_echo.next(rows, step_s)
        code_m += _CODE_NOISE_M * code_noise + errors.code_bias * bias_m
        phase_m = _PHASE_MULTIPATH_M * echo * self._phase_echo.next(rows, step_s)
        phase_m += _PHASE_NOISE_M * phase_noise
        air_m_s = np.gradient(troposphere_m - ionosphere_m, step_s, axis=0)
        return Impaired(
            code_m=code_m + shared_m + ionosphere_m,
            phase_m=phase_m + shared_m - ionosphere_m,
            rate_m_s=air_m_s + _DOPPLER_NOISE_M_S * rate_noise,
            cn0_dbhz=cn0_dbhz,
        )

    def _range_drift_m(self, view: View, sin_elevation: Floats) -> Floats:
        rows = len(sin_elevation)
        rate_m_s = _RATE_M_S[self._system] * self._rate.next(rows, self._step_s)
        drift_m = self._drift_m.add(self._step_s * rate_m_s / np.sqrt(sin_elevation))
        # Each pass starts afresh, or the drift would grow without bound.
        self._drift_m = Total(drift_m[-1] * (view.elevation_rad[-1] > 0))
        walk_sigma_m = _WALK_M_SQRT_S[self._system] * math.sqrt(_WALK_MEMORY_S / 2)
        total_m: Floats = drift_m + walk_sigma_m * self._walk.next(rows, self._step_s)
        return total_m

    def _atmosphere(
        self, elapsed_s: Floats, antenna: Antenna, view: View, elevation_rad: Floats
    ) -> tuple[Floats, Floats]:
        """Slant delays. The vertical ones change slowly, so the block's two ends give them."""
        errors, start_gps_s = self._scenario.errors, self._scenario.start_gps_s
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
        dry, wet = mapping.at(np.sin(elevation_rad).ravel()).reshape(2, *elevation_rad.shape)

        weather = np.array([swell.at(elapsed_s) for swell in self._weather])[:, :, None]
        zenith_m, east_m, north_m = errors.ionosphere * _IONOSPHERE_M[:, None, None] * weather[:3]
        reach = ionosphere.pierce_angle_rad(elevation_rad) / ionosphere.pierce_angle_rad(_LOW_RAD)
        slope_m = east_m * np.sin(view.azimuth_rad) + north_m * np.cos(view.azimuth_rad)
        vertical_m = klobuchar_m + zenith_m + reach * slope_m
        wet_m = errors.troposphere * _TROPOSPHERE_M * weather[3]
        return (
            vertical_m * ionosphere.obliquity(elevation_rad) * self._dispersion,
            dry_m * dry + (usual_wet_m + wet_m) * wet,
        )
