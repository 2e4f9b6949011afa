"""Prefit residuals: the measurements less their models, linear about a position.

    code    = ρ + clock − satellite's clock + T + I + group delay
    λ phase = ρ + clock − satellite's clock + T − I + ambiguity
    −λ Doppler = the rate of ρ + the clock's − the satellite's clock's

ρ is the range while the Earth turns under the signal, T and I the troposphere's and the
ionosphere's delays. What is left is the clock, the ambiguity, and the errors of the position and
the models. An error of 30 m in the position leaves under half a millimetre unexplained.
"""

import math
from functools import lru_cache

import numpy as np

from estimator.arrays import Bools, Floats, Ints, median
from estimator.frames import Geodetic, ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from estimator.models import tides, troposphere
from estimator.models.broadcast import Signals
from estimator.models.orbits import EARTH_RATE_RAD_S
from estimator.satellites import L1_HZ, LIGHT_M_S, SATELLITE_IDS

_MIN_SIN_ELEVATION = math.sin(math.radians(10.0))
_MAX_SATELLITES = 36  # the highest: more would cost much time, and tell no more
MAX_PHASE_CN0_VARIANCE = 15.9  # 28 dB-Hz
_UNKNOWN_CN0_DBHZ = 42.0  # assumed where a file gives no signal strength
_TURN = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 0]]) * (EARTH_RATE_RAD_S / LIGHT_M_S)
_SUM, _NO_ROWS = np.ones(3), np.full(SATELLITE_IDS, -1)


class Prefit:
    """Arrays have a row for each of the `Signals`."""

    def __init__(self, signals: Signals, position_ecef_m: Floats) -> None:
        epoch, rows, code_m, orbits, broadcast = signals
        self.epoch, self.rows, self.satellite = epoch, rows, epoch.satellite[rows]
        here, ephemerides = geodetic_from_ecef(position_ecef_m), broadcast.ephemerides
        self.position_ecef_m, self.enu_from_ecef = position_ecef_m, enu_from_ecef(here)
        about = round(here.lat_deg, 1), round(here.lon_deg, 1), round(here.height_m, -1)
        tide_ecef_m, air = _surroundings(*about, round(epoch.time_gps_s, -1))
        sight, range_m = lines_of_sight(orbits[:, :3], position_ecef_m + tide_ecef_m)
        self.sight_enu = sight_enu = self.enu_from_ecef.dot(sight)
        self.wavelength_m = wavelength_m = LIGHT_M_S / epoch.frequency_hz[rows]

        ionosphere = broadcast.ionosphere
        slant = ionosphere.slant(epoch.time_gps_s, position_ecef_m, self.satellite, orbits)
        slant *= (wavelength_m * wavelength_m) * -((L1_HZ / LIGHT_M_S) ** 2)  # as a phase has it
        mappings = air.at(sight_enu[2])
        troposphere_m = troposphere.zenith_delays_m(here).dot(mappings)
        model_m = range_m - orbits[:, 3] + troposphere_m
        self.ionosphere_m, self.group_delay_m = -slant[0], ephemerides.group_delay_m[self.satellite]
        self.code_m = code_m - model_m + slant[0] - self.group_delay_m
        self.code_clock_m = median(self.code_m) if len(rows) else None  # enough to time the epoch
        # A new ephemeris steps, and the satellite does not: the phase's residual stays continuous.
        self.steps_m = ephemerides.steps_m(self.satellite, sight)
        self.phase_m = epoch.phase_cyc[rows] * wavelength_m - model_m - slant[0] + self.steps_m
        self.staleness = ephemerides.staleness[self.satellite]
        away_m_s = _SUM.dot((sight - _TURN.dot(position_ecef_m)[:, None]) * orbits[:, 4:7].T)
        self.range_rate_m_s = orbits[:, 7] - away_m_s - epoch.doppler_hz[rows] * wavelength_m

        design = np.empty((8, len(rows)))
        design[:3], design[3], design[4:7], design[7] = -sight_enu, 1.0, slant[1:4], mappings[1]
        design[2] -= troposphere_m / troposphere.SCALE_HEIGHT_M  # the air thins with height
        self.geometry = design[:4].T  # G: how a range changes with east, north, up and the clock
        self.delays = design[4:].T  # D: how a phase changes with the atmosphere's four variables

        self.cn0_variance = cn0_variance(epoch.cn0_dbhz[rows])
        self.sin_elevation = np.maximum(sight_enu[2], _MIN_SIN_ELEVATION)
        mask = np.sort(sight_enu[2])[-_MAX_SATELLITES] if len(rows) > _MAX_SATELLITES else 0.0
        self.is_high = self.has_code = high = sight_enu[2] >= max(mask, _MIN_SIN_ELEVATION)
        strong = self.cn0_variance <= MAX_PHASE_CN0_VARIANCE
        # A phase that is heard is watched, even while it is left out.
        self.hears_phase = self.has_phase = high & epoch.has_phase[rows] & strong
        self.has_doppler = high & epoch.has_doppler[rows]

    def leave_out(self, left_out: Bools) -> None:
        self.has_code, self.has_phase = self.has_code > left_out, self.has_phase > left_out
        self.has_doppler = self.has_doppler > left_out

    def rows_of(self, satellite: Ints) -> Ints:
        """In these arrays; -1 for a satellite that is not here."""
        row = _NO_ROWS.copy()
        row[self.satellite] = np.arange(len(self.satellite))
        return row[satellite]

    def explained_m(self, position_ecef_m: Floats, atmosphere_m: Floats) -> Floats:
        """The part of `phase_m` that is due to this position and atmosphere."""
        moved_m = self.enu_from_ecef.dot(position_ecef_m - self.position_ecef_m)
        explained_m: Floats = self.geometry[:, :3].dot(moved_m) + self.delays.dot(atmosphere_m)
        return explained_m

    def by_position(self, used: Bools | Ints) -> Floats:
        """The derivatives of that."""
        jacobian: Floats = self.geometry[:, :3].dot(self.enu_from_ecef)[used]
        return jacobian


def cn0_variance(cn0_dbhz: Floats) -> Floats:
    """Of a measurement, against one at 40 dB-Hz."""
    known_dbhz = np.where(cn0_dbhz > 0, cn0_dbhz, _UNKNOWN_CN0_DBHZ)
    variance: Floats = np.exp((40 - known_dbhz) * (math.log(10) / 10))
    return variance


@lru_cache(maxsize=2)
def _surroundings(
    lat_deg: float, lon_deg: float, height_m: float, time_gps_s: float
) -> tuple[Floats, troposphere.Mapping]:
    """What changes by under half a millimetre in 10 s, 0.1° and 10 m of height."""
    at = Geodetic(lat_deg, lon_deg, height_m)
    tide_ecef_m = tides.displacement_ecef_m(time_gps_s, ecef_from_geodetic(at))
    return tide_ecef_m, troposphere.Mapping(at, time_gps_s)


def lines_of_sight(satellite_ecef_m: Floats, position_ecef_m: Floats) -> tuple[Floats, Floats]:
    """Unit vectors in columns, and the ranges with Sagnac's correction."""
    lines_m = (satellite_ecef_m - position_ecef_m).T
    range_m = np.sqrt(_SUM.dot(lines_m * lines_m))
    return lines_m / range_m, range_m - satellite_ecef_m.dot(_TURN.dot(position_ecef_m))
