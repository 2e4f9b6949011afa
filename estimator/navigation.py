"""What the satellites broadcast: orbits, clocks, the ionosphere and UTC."""

from dataclasses import dataclass

Triple = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class KeplerEphemeris:
    """GPS, Galileo, BeiDou or QZSS. Times are full GPS times, BeiDou's too."""

    satellite: int
    issue: int  # IODE, IODnav or AODE
    healthy: bool  # for the L1-band signal
    toe_gps_s: float
    toc_gps_s: float
    af0_s: float
    af1_s_s: float
    af2_s_s2: float
    group_delay_s: float  # TGD, BGD(E1,E5b) or TGD1
    accuracy_m: float
    sqrt_a_sqrt_m: float
    eccentricity: float
    m0_rad: float
    delta_n_rad_s: float
    omega0_rad: float
    omega_dot_rad_s: float
    i0_rad: float
    i_dot_rad_s: float
    perigee_rad: float
    cuc_rad: float
    cus_rad: float
    crc_m: float
    crs_m: float
    cic_rad: float
    cis_rad: float


@dataclass(frozen=True, slots=True)
class GlonassEphemeris:
    satellite: int
    channel: int  # -7 to 6
    healthy: bool
    toe_gps_s: float
    tau_s: float  # as broadcast: the clock is -tau + gamma * dt
    gamma_s_s: float
    position_ecef_m: Triple
    velocity_ecef_m_s: Triple
    acceleration_ecef_m_s2: Triple


@dataclass(frozen=True, slots=True)
class Klobuchar:
    """The GPS ionosphere model, in the units of IS-GPS-200: seconds and semicircles."""

    alpha: tuple[float, float, float, float]
    beta: tuple[float, float, float, float]


@dataclass(frozen=True, slots=True)
class LeapSeconds:
    """GPS - UTC: `leap_s` until `change_gps_s`, and `next_leap_s` from then on."""

    leap_s: int
    next_leap_s: int
    change_gps_s: float

    def at(self, time_gps_s: float) -> int:
        return self.leap_s if time_gps_s < self.change_gps_s else self.next_leap_s


Ephemeris = KeplerEphemeris | GlonassEphemeris
Navigation = Ephemeris | Klobuchar | LeapSeconds
