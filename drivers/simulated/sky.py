"""True ranges to all satellites. Arrays have a row for each instant and a column for each one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.simulated.constellations import LEAP_S, launch
from drivers.simulated.robot import Antenna, level_axes
from drivers.simulated.scenario import BLOCK_S, Scenario
from estimator.arrays import Floats
from estimator.models.orbits import EARTH_RATE_RAD_S, orbit_state
from estimator.models.tides import displacement_ecef_m
from estimator.navigation import (
    Ephemeris,
    GlonassEphemeris,
    KeplerEphemeris,
    Klobuchar,
    LeapSeconds,
)
from estimator.satellites import B1I_HZ, L1_HZ, LIGHT_M_S, System, glonass_l1_hz, system_of

KLOBUCHAR = Klobuchar(
    (12 * 2**-30, 2**-27, -(2**-24), -(2**-24)), (44 * 2.0**11, 2.0**14, -3 * 2.0**16, -(2.0**16))
)
LEAP_SECONDS = LeapSeconds(LEAP_S, LEAP_S, 0.0)

# A polynomial follows each orbit for five minutes, to a micrometre.
_SPAN_S = 10 * BLOCK_S
_POWERS = np.arange(7)
_NODES = np.polynomial.chebyshev.chebpts1(len(_POWERS))
_USUAL_FLIGHT_S = 0.08


@dataclass(frozen=True, slots=True)
class View:
    range_m: Floats  # less the satellite's clock
    elevation_rad: Floats
    azimuth_rad: Floats


class Sky:
    def __init__(self, scenario: Scenario) -> None:
        self._start_gps_s = scenario.start_gps_s
        self.satellites = {satellite.id: satellite for satellite in launch(scenario)}
        sets = [satellite.true_set(scenario.start_gps_s) for satellite in self.satellites.values()]
        self.ids = np.array(list(self.satellites), dtype=np.intp)
        self.frequency_hz = np.array([_frequency_hz(one) for one in sets])
        self.group_delay_m = LIGHT_M_S * np.array(
            [one.group_delay_s if isinstance(one, KeplerEphemeris) else 0.0 for one in sets]
        )
        self._middle_s = -1.0
        self._polynomials: NDArray[np.floating] = np.empty(0)

    def view(self, elapsed_s: Floats, antenna: Antenna) -> View:
        """For the instants of one block."""
        self._fit(float(elapsed_s[len(elapsed_s) // 2]))
        scaled = (elapsed_s[:, None] - _USUAL_FLIGHT_S - self._middle_s) / (_SPAN_S / 2)
        rate_terms = _POWERS * scaled ** np.maximum(_POWERS - 1, 0) / (_SPAN_S / 2)
        state, rate = scaled**_POWERS @ self._polynomials, rate_terms @ self._polynomials
        here_m = (antenna.ecef_m + self._tide_ecef_m(elapsed_s, antenna)).T[:, :, None]
        range_m = np.full(state.shape[1:], _USUAL_FLIGHT_S * LIGHT_M_S)
        for _ in range(3):
            flight_s = range_m / LIGHT_M_S
            x, y, z, clock_m = state - rate * (flight_s - _USUAL_FLIGHT_S)
            turn_rad = EARTH_RATE_RAD_S * flight_s
            sight_m = np.stack([x + turn_rad * y, y - turn_rad * x, z]) - here_m
            range_m = np.sqrt(np.einsum("cis,cis->is", sight_m, sight_m))
        east, north, up = np.einsum("aic,cis->ais", level_axes(antenna.up), sight_m)
        return View(range_m - clock_m, np.arcsin(up / range_m), np.arctan2(east, north))

    def _tide_ecef_m(self, elapsed_s: Floats, antenna: Antenna) -> Floats:
        """The ranges feel it, and the truth does not: that is the place on the map."""
        first_m, last_m = (
            displacement_ecef_m(self._start_gps_s + elapsed_s[row], antenna.ecef_m[row])
            for row in (0, -1)
        )
        return np.linspace(first_m, last_m, len(elapsed_s))

    def _fit(self, elapsed_s: float) -> None:
        middle_s = (elapsed_s // _SPAN_S + 0.5) * _SPAN_S
        if middle_s == self._middle_s:
            return
        middle_gps_s = self._start_gps_s + middle_s
        states = [
            orbit_state(satellite.true_set(middle_gps_s), middle_gps_s, _NODES * _SPAN_S / 2)
            for satellite in self.satellites.values()
        ]
        self._polynomials = np.linalg.solve(_NODES[:, None] ** _POWERS, np.transpose(states))
        self._middle_s = middle_s


def _frequency_hz(ephemeris: Ephemeris) -> float:
    if isinstance(ephemeris, GlonassEphemeris):
        return glonass_l1_hz(ephemeris.channel)
    return B1I_HZ if system_of(ephemeris.satellite) is System.BEIDOU else L1_HZ
