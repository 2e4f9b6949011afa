"""A satellite's position and clock from its broadcast ephemeris."""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.gpstime import GPST_MINUS_BDT_S, WEEK_S
from estimator.navigation import Ephemeris, GlonassEphemeris, KeplerEphemeris
from estimator.satellites import LIGHT_M_S, System, number_of, system_of

EARTH_RATE_RAD_S = 7.2921151467e-5

# Each system fits its orbits with its own gravity (m³/s²) and Earth rate (rad/s).
_CONSTANTS = {
    System.GPS: (3.986005e14, EARTH_RATE_RAD_S),
    System.QZSS: (3.986005e14, EARTH_RATE_RAD_S),
    System.GALILEO: (3.986004418e14, EARTH_RATE_RAD_S),
    System.BEIDOU: (3.986004418e14, 7.292115e-5),
    System.GLONASS: (3.9860044e14, 7.292115e-5),
}
_BEIDOU_GEO_TILT_RAD = math.radians(-5)
_PZ90_J2_M2 = 1.0826257e-3 * 6_378_136.0**2
_GLONASS_STEP_S = 60.0


def orbit_state(ephemeris: Ephemeris, time_gps_s: float, offsets_s: Floats) -> Floats:
    """A row of ECEF x, y, z and clock, in metres, for each offset from the time.

    The clock includes relativity, and not the group delay.
    """
    since_toe_s = time_gps_s - ephemeris.toe_gps_s + offsets_s
    if isinstance(ephemeris, GlonassEphemeris):
        return _glonass_state(ephemeris, since_toe_s)
    return _kepler_state(ephemeris, since_toe_s)


def _kepler_state(e: KeplerEphemeris, since_toe_s: Floats) -> Floats:
    system = system_of(e.satellite)
    gravity, earth_rate = _CONSTANTS[system]
    axis_m = e.sqrt_a_sqrt_m**2
    mean = e.m0_rad + (math.sqrt(gravity / axis_m**3) + e.delta_n_rad_s) * since_toe_s
    eccentric = mean + e.eccentricity * np.sin(mean)
    for _ in range(4):  # Newton's method: enough up to an eccentricity of 0.3
        excess = eccentric - e.eccentricity * np.sin(eccentric) - mean
        eccentric = eccentric - excess / (1 - e.eccentricity * np.cos(eccentric))
    sin_e, cos_e = np.sin(eccentric), np.cos(eccentric)
    true = np.arctan2(math.sqrt(1 - e.eccentricity**2) * sin_e, cos_e - e.eccentricity)

    latitude = true + e.perigee_rad
    sin_2, cos_2 = np.sin(2 * latitude), np.cos(2 * latitude)
    latitude = latitude + e.cus_rad * sin_2 + e.cuc_rad * cos_2
    radius_m = axis_m * (1 - e.eccentricity * cos_e) + e.crs_m * sin_2 + e.crc_m * cos_2
    tilt = e.i0_rad + e.i_dot_rad_s * since_toe_s + e.cis_rad * sin_2 + e.cic_rad * cos_2

    beidou = system is System.BEIDOU
    toe_of_week_s = (e.toe_gps_s - GPST_MINUS_BDT_S * beidou) % WEEK_S
    node = e.omega0_rad + e.omega_dot_rad_s * since_toe_s - earth_rate * toe_of_week_s
    across_m = radius_m * np.sin(latitude)
    # x + iy, so that a turn about the pole is a product.
    xy_m = (radius_m * np.cos(latitude) + 1j * across_m * np.cos(tilt)) * np.exp(1j * node)
    z_m = across_m * np.sin(tilt)
    if beidou and not 5 < number_of(e.satellite) < 59:
        yz_m = (xy_m.imag + 1j * z_m) * np.exp(-1j * _BEIDOU_GEO_TILT_RAD)
        xy_m, z_m = xy_m.real + 1j * yz_m.real, yz_m.imag
    xy_m = xy_m * np.exp(-1j * earth_rate * since_toe_s)

    since_toc_s = since_toe_s + (e.toe_gps_s - e.toc_gps_s)
    clock_s = e.af0_s + (e.af1_s_s + e.af2_s_s2 * since_toc_s) * since_toc_s
    relativity_m = -2 * math.sqrt(gravity * axis_m) * e.eccentricity * sin_e / LIGHT_M_S
    return np.column_stack([xy_m.real, xy_m.imag, z_m, LIGHT_M_S * clock_s + relativity_m])


def _glonass_state(e: GlonassEphemeris, since_toe_s: Floats) -> Floats:
    state = [*e.position_ecef_m, *e.velocity_ecef_m_s]
    rows, reached_s = [], 0.0
    for target_s in since_toe_s.tolist():
        steps = math.ceil(abs(target_s - reached_s) / _GLONASS_STEP_S)
        for _ in range(steps):
            state = _runge_kutta(e, state, (target_s - reached_s) / steps)
        reached_s = target_s
        rows.append([*state[:3], LIGHT_M_S * (e.gamma_s_s * target_s - e.tau_s)])
    return np.array(rows)


def _runge_kutta(e: GlonassEphemeris, state: list[float], step_s: float) -> list[float]:
    def ahead(rates: list[float], span_s: float) -> list[float]:
        return [value + rate * span_s for value, rate in zip(state, rates, strict=True)]

    k1 = _glonass_rates(e, state)
    k2 = _glonass_rates(e, ahead(k1, step_s / 2))
    k3 = _glonass_rates(e, ahead(k2, step_s / 2))
    k4 = _glonass_rates(e, ahead(k3, step_s))
    mean = [(a + 2 * (b + c) + d) / 6 for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
    return ahead(mean, step_s)


def _glonass_rates(e: GlonassEphemeris, state: list[float]) -> list[float]:
    """Central gravity, the Earth's bulge, the turning frame, and the broadcast Sun and Moon."""
    gravity, earth_rate = _CONSTANTS[System.GLONASS]
    x, y, z, vx, vy, vz = state
    ax, ay, az = e.acceleration_ecef_m_s2
    r2 = x * x + y * y + z * z
    central = gravity / (r2 * math.sqrt(r2))
    bulge = 1.5 * _PZ90_J2_M2 * central / r2
    pull = -central - bulge * (1 - 5 * z * z / r2)
    outward = pull + earth_rate**2
    ax, ay = outward * x + 2 * earth_rate * vy + ax, outward * y - 2 * earth_rate * vx + ay
    return [vx, vy, vz, ax, ay, (pull - 2 * bulge) * z + az]
