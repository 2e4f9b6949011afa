"""Made-up constellations with the real ones' orbits and broadcast schedules."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from drivers.simulated.noise import generator
from drivers.simulated.scenario import Scenario
from estimator.arrays import Floats
from estimator.frames import ecef_from_geodetic, enu_from_ecef
from estimator.gpstime import GPST_MINUS_BDT_S, WEEK_S
from estimator.models.orbits import orbit_state
from estimator.navigation import Ephemeris, GlonassEphemeris, KeplerEphemeris, Triple
from estimator.satellites import LIGHT_M_S, System, number_of, satellite_id, system_of

LEAP_S = 18
HORIZON_RAD = math.radians(5)
_SHARE_IN_VIEW = 1 / 3


@dataclass(frozen=True, slots=True)
class _Constellation:
    numbers: range
    planes: int
    radius_m: float
    tilt_deg: float
    gravity_m3_s2: float
    earth_rate_rad_s: float
    behind_gps_s: int  # its time scale
    set_period_s: int
    toe_into_period_s: int
    set_error_m: float


_CONSTELLATIONS = {
    System.GPS: _Constellation(
        range(1, 33), 6, 26_560e3, 55.0, 3.986005e14, 7.2921151467e-5, 0, 7200, 7200, 0.25
    ),
    System.GALILEO: _Constellation(
        range(1, 37), 3, 29_600e3, 56.0, 3.986004418e14, 7.2921151467e-5, 0, 600, -600, 0.02
    ),
    System.BEIDOU: _Constellation(
        range(6, 47), 3, 27_906e3, 55.0, 3.986004418e14, 7.292115e-5, GPST_MINUS_BDT_S, 3600, 0, 0.2
    ),
    System.GLONASS: _Constellation(
        range(1, 25), 3, 25_510e3, 64.8, 3.9860044e14, 7.292115e-5, LEAP_S, 1800, 900, 0.6
    ),
}


class Satellite:
    """One smooth true orbit and clock, and the sets that are broadcast for it in turn."""

    def __init__(self, first: Ephemeris, scenario: Scenario) -> None:
        self.id = first.satellite
        self._first = first
        self._scenario = scenario
        self._constellation = _CONSTELLATIONS[system_of(self.id)]

    def true_set(self, time_gps_s: float) -> Ephemeris:
        toe_gps_s = _toe_gps_s(self._constellation, time_gps_s)
        if isinstance(self._first, GlonassEphemeris):
            return _glonass_at(self._first, toe_gps_s)
        return _kepler_at(self._first, toe_gps_s)

    def broadcast_set(self, time_gps_s: float) -> Ephemeris:
        true = self.true_set(time_gps_s)
        random = generator(self._scenario.seed, "ephemeris", self.id, int(true.toe_gps_s))
        sigma_m = self._constellation.set_error_m * self._scenario.errors.ephemeris
        clock_m, along_m = random.normal(0, sigma_m, 2).tolist()
        if isinstance(true, GlonassEphemeris):
            return replace(true, tau_s=true.tau_s + clock_m / LIGHT_M_S)
        return replace(
            true,
            af0_s=true.af0_s + clock_m / LIGHT_M_S,
            m0_rad=true.m0_rad + 2 * along_m / self._constellation.radius_m,
        )

    def set_number(self, time_gps_s: float) -> int:
        return _set_number(self._constellation, time_gps_s)


def launch(scenario: Scenario) -> list[Satellite]:
    """About three times as many satellites as are to be in view, in the order of their ids."""
    satellites = []
    for place, system in enumerate(sorted(scenario.systems)):
        in_view = len(range(place, scenario.satellites, len(scenario.systems)))
        constellation = _CONSTELLATIONS[system]
        random = generator(scenario.seed, "orbits", system)
        toe_gps_s = _toe_gps_s(constellation, scenario.start_gps_s)
        first_set = _first_glonass if system is System.GLONASS else _first_kepler
        slots = _slots(constellation, in_view, scenario, random).T.tolist()
        for number, (node_rad, along_rad) in zip(constellation.numbers, slots, strict=False):
            # From the start of the scenario to the first set's own time.
            ahead_s = toe_gps_s - scenario.start_gps_s
            node_rad -= constellation.earth_rate_rad_s * ahead_s
            along_rad += _mean_motion_rad_s(constellation) * ahead_s
            first = first_set(satellite_id(system, number), toe_gps_s, node_rad, along_rad, random)
            satellites.append(Satellite(first, scenario))
    return satellites


def _slots(
    c: _Constellation, in_view: int, scenario: Scenario, random: np.random.Generator
) -> Floats:
    """Longitudes of the node and angles along the orbit, of a Walker pattern at the start.

    Of many turns of the pattern, this is the one with `in_view` satellites above the horizon.
    Where the system has too few numbers for them all, some below the horizon are left out.
    """
    each_plane = max(1, round(in_view / _SHARE_IN_VIEW / c.planes))
    plane, slot = np.divmod(np.arange(each_plane * c.planes), each_plane)
    turns = random.random((2, 500, 1))
    node_rad = math.tau * (turns[0] + plane / c.planes)
    along_rad = math.tau * (turns[1] + (slot + plane / c.planes) / each_plane)
    sight_m = c.radius_m * _direction(c, node_rad, along_rad) - ecef_from_geodetic(scenario.place)
    sin_elevation = sight_m @ enu_from_ecef(scenario.place)[2] / np.linalg.norm(sight_m, axis=-1)
    # Eccentricity moves a satellite by a degree or so.
    counts = [(sin_elevation > math.sin(HORIZON_RAD + m)).sum(axis=1) for m in (-0.02, 0.02)]
    best = np.argmin(abs(counts[0] - in_view) + abs(counts[1] - in_view))
    order = random.permutation(len(plane))
    hidden = sin_elevation[best, order] < 0
    kept = order[np.sort(np.argsort(hidden, kind="stable")[: len(c.numbers)])]
    return np.array([node_rad[best, kept], along_rad[best, kept]])


def _direction(c: _Constellation, node_rad: Floats, along_rad: Floats) -> Floats:
    tilt_rad = math.radians(c.tilt_deg)
    xy = (np.cos(along_rad) + 1j * np.sin(along_rad) * math.cos(tilt_rad)) * np.exp(1j * node_rad)
    return np.stack([xy.real, xy.imag, np.sin(along_rad) * math.sin(tilt_rad)], axis=-1)


def _mean_motion_rad_s(c: _Constellation) -> float:
    return math.sqrt(c.gravity_m3_s2 / c.radius_m**3)


def _set_number(c: _Constellation, time_gps_s: float) -> int:
    return int((time_gps_s - c.behind_gps_s) // c.set_period_s)


def _toe_gps_s(c: _Constellation, time_gps_s: float) -> float:
    return float(_set_number(c, time_gps_s) * c.set_period_s + c.toe_into_period_s + c.behind_gps_s)


def _on_grid(value: float, step: float) -> float:
    """A first set holds only values that can be broadcast, so its bits lose nothing."""
    return round(value / step) * step


def _angle_rad(value_rad: float) -> float:
    return _on_grid(math.remainder(value_rad, math.tau), math.pi * 2**-31)


def _first_kepler(
    satellite: int, toe_gps_s: float, node_rad: float, along_rad: float, random: np.random.Generator
) -> KeplerEphemeris:
    c = _CONSTELLATIONS[system_of(satellite)]

    def either_way(limit: float, step: float) -> float:
        return _on_grid(random.uniform(-limit, limit), step)

    perigee_rad = _angle_rad(random.uniform(0, math.tau))
    toe_of_week_s = (toe_gps_s - c.behind_gps_s) % WEEK_S
    rate_step_rad_s = math.pi * 2**-43
    return KeplerEphemeris(
        satellite=satellite,
        issue=0,
        healthy=True,
        toe_gps_s=toe_gps_s,
        toc_gps_s=toe_gps_s,
        af0_s=either_way(4e-4, 2**-31),
        af1_s_s=either_way(1e-11, 2**-43),
        af2_s_s2=0.0,
        group_delay_s=either_way(8e-9, 1e-10 if c.behind_gps_s else 2**-31),
        accuracy_m=3.12 if system_of(satellite) is System.GALILEO else 2.4,
        sqrt_a_sqrt_m=_on_grid(math.sqrt(c.radius_m), 2**-19),
        eccentricity=0.005859375 + either_way(0.005, 2**-33),
        m0_rad=_angle_rad(along_rad - perigee_rad),
        delta_n_rad_s=12_000 * rate_step_rad_s,
        omega0_rad=_angle_rad(node_rad + c.earth_rate_rad_s * toe_of_week_s),
        omega_dot_rad_s=-20_000 * rate_step_rad_s,
        i0_rad=_angle_rad(math.radians(c.tilt_deg)),
        i_dot_rad_s=either_way(4e-10, rate_step_rad_s),
        perigee_rad=perigee_rad,
        cuc_rad=either_way(5e-6, 2**-29),
        cus_rad=either_way(9e-6, 2**-29),
        crc_m=either_way(300, 2**-5),
        crs_m=either_way(100, 2**-5),
        cic_rad=either_way(2e-7, 2**-29),
        cis_rad=either_way(2e-7, 2**-29),
    )


def _kepler_at(first: KeplerEphemeris, toe_gps_s: float) -> KeplerEphemeris:
    """The same orbit and clock, referred to another time."""
    c = _CONSTELLATIONS[system_of(first.satellite)]
    since_s = toe_gps_s - first.toe_gps_s
    weeks = (toe_gps_s - c.behind_gps_s) // WEEK_S - (first.toe_gps_s - c.behind_gps_s) // WEEK_S
    motion_rad_s = math.sqrt(c.gravity_m3_s2) / first.sqrt_a_sqrt_m**3 + first.delta_n_rad_s
    node_turn_rad = first.omega_dot_rad_s * since_s - c.earth_rate_rad_s * weeks * WEEK_S
    return replace(
        first,
        issue=1 if c.behind_gps_s else int(toe_gps_s // c.set_period_s) % 128,  # BeiDou's is an age
        toe_gps_s=toe_gps_s,
        toc_gps_s=toe_gps_s,
        af0_s=first.af0_s + first.af1_s_s * since_s,
        m0_rad=math.remainder(first.m0_rad + motion_rad_s * since_s, math.tau),
        omega0_rad=math.remainder(first.omega0_rad + node_turn_rad, math.tau),
        i0_rad=first.i0_rad + first.i_dot_rad_s * since_s,
    )


def _first_glonass(
    satellite: int, toe_gps_s: float, node_rad: float, along_rad: float, random: np.random.Generator
) -> GlonassEphemeris:
    c = _CONSTELLATIONS[System.GLONASS]
    outward, ahead = _direction(c, np.array(node_rad), along_rad + np.array([0, math.pi / 2]))
    turning_rad_s = _mean_motion_rad_s(c) * ahead - np.cross([0, 0, c.earth_rate_rad_s], outward)

    def on_grid(vector: Floats, step: float) -> Triple:
        x, y, z = (_on_grid(value, step) for value in vector.tolist())
        return x, y, z

    return GlonassEphemeris(
        satellite=satellite,
        channel=number_of(satellite) % 14 - 7,
        healthy=True,
        toe_gps_s=toe_gps_s,
        tau_s=_on_grid(random.uniform(-2e-4, 2e-4), 2**-30),
        gamma_s_s=_on_grid(random.uniform(-3e-12, 3e-12), 2**-40),
        position_ecef_m=on_grid(c.radius_m * outward, 1e3 * 2**-11),
        velocity_ecef_m_s=on_grid(c.radius_m * turning_rad_s, 1e3 * 2**-20),
        acceleration_ecef_m_s2=on_grid(random.uniform(-3e-6, 3e-6, 3), 1e3 * 2**-30),
    )


@lru_cache(maxsize=96)
def _glonass_at(first: GlonassEphemeris, toe_gps_s: float) -> GlonassEphemeris:
    """Each set is where the one before it leads."""
    if toe_gps_s == first.toe_gps_s:
        return first
    period_s = math.copysign(
        _CONSTELLATIONS[System.GLONASS].set_period_s, toe_gps_s - first.toe_gps_s
    )
    last = _glonass_at(first, toe_gps_s - period_s)
    before, now, after = orbit_state(last, toe_gps_s, np.array([-0.1, 0.0, 0.1]))[:, :3]
    return replace(
        last,
        toe_gps_s=toe_gps_s,
        tau_s=last.tau_s - last.gamma_s_s * period_s,
        position_ecef_m=tuple(now.tolist()),
        velocity_ecef_m_s=tuple(((after - before) / 0.2).tolist()),
    )
