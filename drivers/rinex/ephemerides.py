"""The numbers of a RINEX navigation record, as an ephemeris and the time when it was sent."""

from dataclasses import dataclass

from drivers.navigation import galileo
from drivers.navigation.common import UNKNOWN_ACCURACY_M
from drivers.rinex.header import Header
from estimator.gpstime import DAY_S, GPST_MINUS_BDT_S, WEEK_S, assumed_leap_s, nearest_time_s
from estimator.models.ephemeris_fit import life_s
from estimator.navigation import GlonassEphemeris, KeplerEphemeris, Navigation, Triple
from estimator.satellites import System, system_of

_HOUR_S = 3600
# When a set usually comes on the air, from its toe; for records that don't say.
_USUAL_SENT_S = {
    System.GPS: -2 * _HOUR_S,
    System.GALILEO: _HOUR_S // 6,
    System.BEIDOU: 0,
    System.QZSS: -_HOUR_S,
    System.GLONASS: -_HOUR_S // 4,
}
_KEPLER_NUMBERS, _GLONASS_NUMBERS = 31, 15
_FROM_FNAV = 1 << 1  # Galileo's data sources
_E1B_HEALTH = 0b111  # validity and signal health
_GLONASS_LN = 0b100  # of the health flags, since version 3.05
_QZSS_L1_CODES = 0b01_0001  # L1 C/A and C/B: a satellite sends one, and flags the other


@dataclass(frozen=True, slots=True)
class Broadcast:
    message: Navigation
    sent_gps_s: float
    valid_from_gps_s: float
    valid_until_gps_s: float
    second_choice: bool = False  # Galileo F/NAV, which does not tell E1's health


def ephemeris(satellite: int, calendar_s: float, numbers: list[float], header: Header) -> Broadcast:
    """Raises `ValueError`."""
    is_glonass = system_of(satellite) is System.GLONASS
    # Version 3.05 gave GLONASS a fifth line. Any other count means that two records ran together.
    if len(numbers) not in (
        (_GLONASS_NUMBERS, _GLONASS_NUMBERS + 4) if is_glonass else (_KEPLER_NUMBERS,)
    ):
        raise ValueError("the record has too few or too many lines")
    if is_glonass:
        return _glonass(satellite, calendar_s, numbers, header)
    return _kepler(satellite, calendar_s, numbers)


def _kepler(satellite: int, toc_s: float, numbers: list[float]) -> Broadcast:
    af0, af1, af2 = numbers[0:3]
    issue, crs, delta_n, m0 = numbers[3:7]
    cuc, eccentricity, cus, sqrt_a = numbers[7:11]
    toe_of_week_s, cic, omega0, cis = numbers[11:15]
    i0, crc, perigee, omega_dot = numbers[15:19]
    i_dot, sources = numbers[19:21]
    accuracy_m, health, group_delay_s, galileo_e5b_delay_s = numbers[23:27]
    sent_of_week_s = numbers[27]

    system = system_of(satellite)
    is_fnav = system is System.GALILEO and bool(int(sources) & _FROM_FNAV)
    faults = int(health)
    if system is System.GALILEO and not is_fnav:
        group_delay_s, faults = galileo_e5b_delay_s, faults & _E1B_HEALTH
    elif system is System.QZSS and faults & _QZSS_L1_CODES != _QZSS_L1_CODES:
        faults &= ~_QZSS_L1_CODES
    if system is System.GALILEO and accuracy_m > galileo.sisa_m(galileo.LAST_SISA):
        accuracy_m = galileo.sisa_m(int(accuracy_m))  # some write the index, where 255 is none
    # Writers disagree on the week number, so the clock's date places both times of week.
    ahead_s = GPST_MINUS_BDT_S if system is System.BEIDOU else 0
    toe_gps_s = nearest_time_s(toe_of_week_s, WEEK_S, toc_s) + ahead_s
    sent_gps_s = nearest_time_s(sent_of_week_s, WEEK_S, toc_s) + ahead_s
    message = KeplerEphemeris(
        satellite=satellite,
        issue=int(issue),
        healthy=not faults and 0 <= accuracy_m < UNKNOWN_ACCURACY_M,  # else "no prediction"
        toe_gps_s=toe_gps_s,
        toc_gps_s=toc_s + ahead_s,
        af0_s=af0,
        af1_s_s=af1,
        af2_s_s2=af2,
        group_delay_s=group_delay_s,
        accuracy_m=accuracy_m,
        sqrt_a_sqrt_m=sqrt_a,
        eccentricity=eccentricity,
        m0_rad=m0,
        delta_n_rad_s=delta_n,
        omega0_rad=omega0,
        omega_dot_rad_s=omega_dot,
        i0_rad=i0,
        i_dot_rad_s=i_dot,
        perigee_rad=perigee,
        cuc_rad=cuc,
        cus_rad=cus,
        crc_m=crc,
        crs_m=crs,
        cic_rad=cic,
        cis_rad=cis,
    )
    is_told = 0 < abs(sent_of_week_s) < 2 * WEEK_S  # unknown is written as 0 or 0.9999e9
    return _broadcast(message, sent_gps_s if is_told else None, is_fnav)


def _glonass(satellite: int, utc_s: float, numbers: list[float], header: Header) -> Broadcast:
    minus_tau_s, gamma_s_s, frame_time_s = numbers[0:3]
    health, channel = numbers[6], int(numbers[10])
    flags = numbers[-1] if len(numbers) > _GLONASS_NUMBERS else 0  # large if unknown
    has_ln = 0 <= flags < 8 and int(flags) & _GLONASS_LN
    channel -= 256 if channel > 127 else 0  # written by some as an unsigned byte
    if not -7 <= channel <= 13:  # RINEX's range; those above 6 are in old files
        raise ValueError(f"{channel} is not a GLONASS channel")
    leap_s = assumed_leap_s(utc_s)
    if leaps := header.leap_seconds(utc_s):
        leap_s = leaps.at(utc_s)

    def in_metres(first: int) -> Triple:
        return numbers[first] * 1e3, numbers[first + 4] * 1e3, numbers[first + 8] * 1e3

    message = GlonassEphemeris(
        satellite=satellite,
        channel=channel,
        healthy=not (health or has_ln),
        toe_gps_s=utc_s + leap_s,
        tau_s=-minus_tau_s,
        gamma_s_s=gamma_s_s,
        position_ecef_m=in_metres(3),
        velocity_ecef_m_s=in_metres(4),
        acceleration_ecef_m_s2=in_metres(5),
    )
    return _broadcast(message, nearest_time_s(frame_time_s, DAY_S, utc_s) + leap_s)


def _broadcast(
    message: KeplerEphemeris | GlonassEphemeris, sent_gps_s: float | None, is_fnav: bool = False
) -> Broadcast:
    system, toe_gps_s = system_of(message.satellite), message.toe_gps_s
    from_s, until_s = life_s(system)
    # A satellite that is ill may well send an old set. GLONASS's unknown time looks like any other.
    is_warning = not message.healthy and system is not System.GLONASS
    if sent_gps_s is None or abs(sent_gps_s - toe_gps_s) > (DAY_S if is_warning else 2 * until_s):
        sent_gps_s = toe_gps_s + _USUAL_SENT_S[system]
    first_gps_s, last_gps_s = toe_gps_s + from_s, toe_gps_s + until_s
    if not message.healthy:  # a warning holds from when it is sent, whatever the set's own time
        first_gps_s, last_gps_s = sent_gps_s, max(last_gps_s, sent_gps_s + until_s)
    return Broadcast(message, sent_gps_s, first_gps_s, last_gps_s, is_fnav)
