"""Which ephemeris each satellite uses, and its orbit as a polynomial that is quick to evaluate."""

from dataclasses import replace

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.models import ephemeris_fit
from estimator.models.ephemeris_fit import RANGE_SIGMA_M, is_current, is_vouched_for
from estimator.models.orbits import orbit_state
from estimator.navigation import Ephemeris, KeplerEphemeris
from estimator.satellites import LIGHT_M_S, SATELLITE_IDS, system_of

_WILD_SIGMAS = 8.0  # a step beyond this means that a set was faulty
_AGED_EVERY_S = 10.0
_SETS_KEPT = 3
_SAME_SLOT_S = 600.0  # a fresh upload is dated slightly before the set that it replaces
_FITS_PER_EPOCH = 2  # beyond those that can't wait, so that no epoch is slow
_EARLY_S = 30.0

# Over ten minutes, six terms follow an orbit to 0.01 mm.
_HALF_SPAN_S = 300.0
_POWERS = np.arange(6)
_NODES = -np.cos(np.pi * (_POWERS + 0.5) / len(_POWERS))
_FIT = np.linalg.inv(_NODES[:, None] ** _POWERS) / _HALF_SPAN_S ** _POWERS[:, None]
_DERIVE = np.diag(_POWERS[1:], k=1)


class Ephemerides:
    def __init__(self) -> None:
        self._sets: dict[int, list[Ephemeris]] = {}
        self._in_use: dict[int, Ephemeris] = {}
        self._due_gps_s = np.zeros(SATELLITE_IDS)  # when to look at the sets again
        self._refreshed_gps_s = self._aged_gps_s = 0.0
        self._toe_gps_s, self._accuracy_m = np.zeros((2, SATELLITE_IDS))  # of the sets in use
        self._centre_gps_s, self.group_delay_m = np.zeros((2, SATELLITE_IDS))
        self.staleness = np.ones(SATELLITE_IDS)  # the error, over that of a fresh set
        self._terms = np.zeros((SATELLITE_IDS, len(_POWERS), 8))
        self.usable, self.unhealthy = np.zeros((2, SATELLITE_IDS), bool)
        self._moves_m: dict[int, tuple[Floats, float]] = {}  # of position and clock; their limit
        self._steps_m = np.zeros(SATELLITE_IDS)

    def add(self, ephemeris: Ephemeris) -> None:
        """The last word on a satellite's health holds, whatever the sets' reference times."""
        satellite = ephemeris.satellite
        sets = self._sets.setdefault(satellite, [])
        if not is_vouched_for(ephemeris):
            # What it sent before may be what is wrong, so none of that serves again.
            last = [ephemeris] if _is_plausible(ephemeris) else sets[-1:]
            sets[:] = [replace(each, healthy=False) for each in last]
            self.usable[satellite], self.unhealthy[satellite] = False, True
        elif ephemeris not in sets and _is_plausible(ephemeris):
            sets[:] = [e for e in sets if e.healthy and e.toe_gps_s != ephemeris.toe_gps_s]
            sets.append(ephemeris)
            del sets[:-_SETS_KEPT]
            self._due_gps_s[satellite], self.unhealthy[satellite] = 0.0, False

    def newest(self) -> list[Ephemeris]:
        return [sets[-1] for _, sets in sorted(self._sets.items()) if sets]

    def refresh(self, satellites: Ints, time_gps_s: float) -> None:
        """Bring these satellites up to date."""
        budget = _FITS_PER_EPOCH
        if time_gps_s < self._refreshed_gps_s:
            self._due_gps_s[:] = 0.0
        self._refreshed_gps_s = time_gps_s
        for satellite in satellites[self._due_gps_s[satellites] <= time_gps_s].tolist():
            covered = abs(time_gps_s - self._centre_gps_s[satellite]) < _HALF_SPAN_S
            if self.usable[satellite] and covered and budget <= 0:
                continue
            old, new = self._in_use.get(satellite), self._choose(satellite, time_gps_s)
            self.usable[satellite] = new is not None
            self._due_gps_s[satellite] = time_gps_s + _EARLY_S
            if new is None:
                continue
            budget -= 1
            limit_m = _WILD_SIGMAS * RANGE_SIGMA_M[satellite] * self.staleness[satellite]
            self._fit(new, time_gps_s)
            if old is not None and old != new and is_current(old, time_gps_s, _HALF_SPAN_S):
                now = np.zeros(1)
                move_m = orbit_state(new, time_gps_s, now) - orbit_state(old, time_gps_s, now)
                self._moves_m[satellite] = move_m[0], limit_m
        if budget < _FITS_PER_EPOCH or abs(time_gps_s - self._aged_gps_s) >= _AGED_EVERY_S:
            self.staleness = ephemeris_fit.staleness(time_gps_s - self._toe_gps_s, self._accuracy_m)
            self._aged_gps_s = time_gps_s

    def orbits(self, satellites: Ints, time_gps_s: float, code_m: Floats) -> Floats:
        """At transmission, a row each: ECEF x, y, z and clock in metres, then their rates.

        The code is the travel time by the two clocks, so the receiver's error drops out.
        """
        terms = self._terms.take(satellites, 0)
        sent_s = time_gps_s - self._centre_gps_s[satellites]
        sent_s -= (code_m + terms[:, 0, 3] + terms[:, 0, 7] * sent_s) / LIGHT_M_S
        powers = np.empty((len(_POWERS), len(sent_s)))
        powers[0], powers[1:] = 1.0, sent_s
        orbits: Floats = (np.multiply.accumulate(powers).T[:, None] @ terms)[:, 0]
        return orbits

    def steps_m(self, satellites: Ints, sight: Floats) -> Floats:
        """By how much new sets have raised the ranges along these unit vectors, all told.

        A wild step is left in the phase, as a slip, since nothing that was learned still holds.
        """
        for row, satellite in enumerate(satellites.tolist() if self._moves_m else ()):
            if satellite in self._moves_m:
                move_m, limit_m = self._moves_m.pop(satellite)
                step_m = sight[:, row].dot(move_m[:3]) - move_m[3]
                self._steps_m[satellite] += step_m if abs(step_m) < limit_m else 0.0
        return self._steps_m[satellites]

    def _choose(self, satellite: int, time_gps_s: float) -> Ephemeris | None:
        sets = reversed(self._sets.get(satellite, []))
        current = [e for e in sets if e.healthy and is_current(e, time_gps_s)]
        return max(current, key=lambda e: round(e.toe_gps_s / _SAME_SLOT_S), default=None)

    def _fit(self, ephemeris: Ephemeris, time_gps_s: float) -> None:
        satellite = ephemeris.satellite
        centre_gps_s = float(round(time_gps_s + _HALF_SPAN_S - _EARLY_S))
        terms = _FIT @ orbit_state(ephemeris, centre_gps_s, _NODES * _HALF_SPAN_S)
        self._terms[satellite] = np.hstack([terms, _DERIVE @ terms])
        self._centre_gps_s[satellite] = centre_gps_s
        self._due_gps_s[satellite] = min(
            centre_gps_s + _HALF_SPAN_S - _EARLY_S,
            ephemeris.toe_gps_s + ephemeris_fit.life_s(system_of(satellite))[1],
        )
        self._in_use[satellite] = ephemeris
        self._toe_gps_s[satellite] = ephemeris.toe_gps_s
        self._accuracy_m[satellite] = ephemeris_fit.stated_accuracy_m(ephemeris)
        if isinstance(ephemeris, KeplerEphemeris):
            self.group_delay_m[satellite] = LIGHT_M_S * ephemeris.group_delay_s


def _is_plausible(e: Ephemeris) -> bool:
    """Whether this could be a navigation satellite's orbit and clock. NaN fails every test."""
    if isinstance(e, KeplerEphemeris):
        limits = [
            (1_000.0, [e.sqrt_a_sqrt_m - 5_800]),
            (0.15, [e.eccentricity - 0.15]),
            (86_400.0, [e.toe_gps_s - e.toc_gps_s]),
            (0.1, [e.af0_s]),
            (1e-7, [e.af1_s_s]),
            (1e-12, [e.af2_s_s2]),
            (1e-6, [e.group_delay_s]),
            (4_096.0, [e.crc_m, e.crs_m]),
            (7.0, [e.m0_rad, e.omega0_rad, e.i0_rad, e.perigee_rad]),
            (1e-5, [e.delta_n_rad_s, e.omega_dot_rad_s, e.i_dot_rad_s]),
            (1e-3, [e.cuc_rad, e.cus_rad, e.cic_rad, e.cis_rad]),
        ]
    else:
        limits = [
            (1e6, [sum(x * x for x in e.position_ecef_m) ** 0.5 - 25.5e6]),
            (1e10, [e.toe_gps_s]),
            (0.01, [e.tau_s]),
            (1e-8, [e.gamma_s_s]),
            (5e3, [*e.velocity_ecef_m_s]),
            (1e-3, [*e.acceleration_ecef_m_s2]),
        ]
    return all(abs(value) <= limit for limit, values in limits for value in values)
