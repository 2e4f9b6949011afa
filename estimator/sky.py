"""An epoch's measurements as seen from a position: less their models, and linear about it."""

import math
from dataclasses import dataclass

import numpy as np

from estimator import atmosphere, noise
from estimator.arrays import Bools, Floats, Ints
from estimator.ephemerides import Transmitters
from estimator.frames import enu_from_ecef, geodetic_from_ecef
from estimator.measurements import Epoch
from estimator.navigation import Klobuchar
from estimator.orbits import EARTH_RATE_RAD_S
from estimator.satellites import L1_HZ, LIGHT_M_S
from estimator.states import ATMOSPHERE, CLOCK, POSITION

_MIN_SIN_ELEVATION = math.sin(math.radians(noise.MIN_ELEVATION_DEG))
_GRADIENT_REACH_RAD = 0.15  # a gradient state is the change of delay over this Earth angle
_TURN = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 0]]) * (EARTH_RATE_RAD_S / LIGHT_M_S)


@dataclass(frozen=True, slots=True)
class Signals:
    """The satellites of an epoch that have a usable ephemeris."""

    epoch: Epoch
    index: Ints  # into the epoch's arrays
    transmitters: Transmitters
    klobuchar: Klobuchar | None


@dataclass(frozen=True, slots=True)
class Sky:
    """For each of the `Signals`. Measurements have range, clock and delays taken off."""

    signals: Signals
    position_ecef_m: Floats
    enu_from_ecef: Floats
    satellite: Ints
    elevation_rad: Floats
    azimuth_rad: Floats
    sin_elevation: Floats
    weakness: Floats
    wavelength_m: Floats
    ionosphere_m: Floats
    geometry: Floats  # how a range changes with the receiver's position and clock
    delays: Floats  # how a phase changes with the states of the atmosphere
    code_m: Floats
    phase_m: Floats
    range_rate_m_s: Floats
    has_code: Bools
    has_phase: Bools
    has_doppler: Bools

    def explained_m(self, state: Floats, values: Floats) -> Floats:
        """The part of `phase_m` that is due to an epoch's state and the atmosphere."""
        moved_m = self.geometry[:, :3] @ (state[POSITION] - self.position_ecef_m)
        explained_m: Floats = moved_m + state[CLOCK] + self.delays @ values[ATMOSPHERE]
        return explained_m


def sight_lines(satellite_ecef_m: Floats, position_ecef_m: Floats) -> tuple[Floats, Floats]:
    """Unit vectors to the satellites, and the ranges while the Earth turns under the signal."""
    lines_m = satellite_ecef_m - position_ecef_m
    range_m = np.sqrt(np.einsum("ij,ij->i", lines_m, lines_m))
    return lines_m / range_m[:, None], range_m - satellite_ecef_m @ (_TURN @ position_ecef_m)


def look(signals: Signals, position_ecef_m: Floats) -> Sky:
    epoch, index, sent = signals.epoch, signals.index, signals.transmitters
    here = geodetic_from_ecef(position_ecef_m)
    rotation = enu_from_ecef(here)
    unit, range_m = sight_lines(sent.state_m[:, :3], position_ecef_m)
    east, north, up = rotation @ unit.T
    elevation_rad, azimuth_rad = np.arcsin(np.minimum(up, 1.0)), np.arctan2(east, north)
    above_rad = np.maximum(elevation_rad, 0.0)

    frequency_hz = epoch.frequency_hz[index]
    ionosphere_slant = atmosphere.ionosphere_slant(above_rad) * (L1_HZ / frequency_hz) ** 2
    ionosphere_m = ionosphere_slant * atmosphere.vertical_ionosphere_m(
        signals.klobuchar, epoch.time_gps_s, here, above_rad, azimuth_rad
    )
    troposphere_slant = atmosphere.troposphere_slant(up)
    troposphere_m = troposphere_slant * atmosphere.zenith_troposphere_m(here)
    model_m = range_m - sent.state_m[:, 3] + troposphere_m

    geometry = np.ones((len(index), 4))
    thinning = troposphere_m / atmosphere.TROPOSPHERE_SCALE_HEIGHT_M
    geometry[:, :3] = -unit - thinning[:, None] * rotation[2]
    reach = ionosphere_slant * atmosphere.pierce_angle_rad(above_rad) / -_GRADIENT_REACH_RAD
    delays = np.array(
        [
            -ionosphere_slant,
            reach * np.sin(azimuth_rad),
            reach * np.cos(azimuth_rad),
            troposphere_slant,
        ]
    ).T

    cn0_dbhz = epoch.cn0_dbhz[index]
    cn0_dbhz[cn0_dbhz <= 0] = noise.UNKNOWN_CN0_DBHZ
    wavelength_m = LIGHT_M_S / frequency_hz
    approach_m_s = sent.rate_m_s[:, 3] - np.einsum("ij,ij->i", unit, sent.rate_m_s[:, :3])
    approach_m_s += sent.rate_m_s[:, :3] @ (_TURN @ position_ecef_m)
    high = up >= _MIN_SIN_ELEVATION
    return Sky(
        signals=signals,
        position_ecef_m=position_ecef_m,
        enu_from_ecef=rotation,
        satellite=epoch.satellite[index],
        elevation_rad=elevation_rad,
        azimuth_rad=azimuth_rad,
        sin_elevation=np.maximum(up, _MIN_SIN_ELEVATION),
        weakness=noise.weakness(cn0_dbhz),
        wavelength_m=wavelength_m,
        ionosphere_m=ionosphere_m,
        geometry=geometry,
        delays=delays,
        code_m=epoch.code_m[index] - model_m - ionosphere_m - sent.group_delay_m,
        phase_m=epoch.phase_cyc[index] * wavelength_m - model_m + ionosphere_m,
        range_rate_m_s=approach_m_s - epoch.doppler_hz[index] * wavelength_m,
        has_code=high,
        has_phase=high & epoch.has_phase[index] & (cn0_dbhz >= noise.MIN_PHASE_CN0_DBHZ),
        has_doppler=high & epoch.has_doppler[index],
    )
