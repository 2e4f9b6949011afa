"""I/NAV, from E1-B or E5b: Galileo OS SIS ICD, sections 4.3 and 5.1.

Offsets count the 128 bits of a word.
"""

from drivers.navigation.common import UNKNOWN_ACCURACY_M, leap_seconds
from drivers.navigation.pages import Page, Pages, angle, signed, take, unsigned, values
from estimator.gpstime import WEEK_S, nearest_time_s
from estimator.navigation import KeplerEphemeris, Navigation
from estimator.satellites import number_of

_HALF_LENGTH = 120
_LENGTH = 128
WEEK_ZERO_GPS_S = 1024 * WEEK_S
_UTC_WORD = 6
DUMMY_WORD = 63  # one is enough to make the signal unhealthy: OS SDD 1.3, section 2.3.1.2
EPHEMERIS_PAGES = frozenset({1, 2, 3, 4, 5})

ELEMENTS = {
    "af0_s": signed(2**-34, (4, 68, 31)),
    "af1_s_s": signed(2**-46, (4, 99, 21)),
    "af2_s_s2": signed(2**-59, (4, 120, 6)),
    "group_delay_s": signed(2**-32, (5, 57, 10)),
    "sqrt_a_sqrt_m": unsigned(2**-19, (1, 94, 32)),
    "eccentricity": unsigned(2**-33, (1, 62, 32)),
    "m0_rad": angle(2**-31, (1, 30, 32)),
    "delta_n_rad_s": angle(2**-43, (3, 40, 16)),
    "omega0_rad": angle(2**-31, (2, 16, 32)),
    "omega_dot_rad_s": angle(2**-43, (3, 16, 24)),
    "i0_rad": angle(2**-31, (2, 48, 32)),
    "i_dot_rad_s": angle(2**-43, (2, 112, 14)),
    "perigee_rad": angle(2**-31, (2, 80, 32)),
    "cuc_rad": signed(2**-29, (3, 56, 16)),
    "cus_rad": signed(2**-29, (3, 72, 16)),
    "crc_m": signed(2**-5, (3, 88, 16)),
    "crs_m": signed(2**-5, (3, 104, 16)),
    "cic_rad": signed(2**-29, (4, 22, 16)),
    "cis_rad": signed(2**-29, (4, 38, 16)),
}
ISSUES = tuple(unsigned(1, (word, 6, 10)) for word in (1, 2, 3, 4))
SATELLITE = unsigned(1, (4, 16, 6))
_WEEK_START_S = unsigned(WEEK_S, (5, 73, 12))
_SENT_S = unsigned(1, (5, 85, 20))
TOC_S = unsigned(60, (4, 54, 14))
TOE_S = unsigned(60, (1, 16, 14))
SISA = unsigned(1, (3, 120, 8))
_E1_FAULTS = unsigned(1, (5, 69, 2), (5, 72, 1))  # health and data validity

LEAP_S, NEXT_LEAP_S = signed(1, (6, 62, 8)), signed(1, (6, 97, 8))
_LEAP_WEEK, _LEAP_DAY = unsigned(1, (6, 86, 8)), unsigned(1, (6, 94, 3))

# From each index on: the accuracy there, and its step. Later indices promise nothing.
_SISA_M = ((100, 2.0, 0.16), (75, 1.0, 0.04), (50, 0.5, 0.02), (0, 0.0, 0.01))
LAST_SISA = 125


def _crc_of_byte(byte: int) -> int:
    crc = byte << 16
    for _ in range(8):
        crc = crc << 1 ^ (0x1864CFB if crc & 0x800000 else 0)
    return crc


_CRC_TABLE = tuple(_crc_of_byte(byte) for byte in range(256))


def crc24q(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc = (crc & 0xFFFF) << 8 ^ _CRC_TABLE[crc >> 16 ^ byte]
    return crc


def page(satellite: int, even: int, odd: int) -> Page | None:
    """From the two halves of a page, of 120 bits each."""
    if (take(even, _HALF_LENGTH, 0, 2), take(odd, _HALF_LENGTH, 0, 2)) != (0b00, 0b10):
        return None  # out of order, or an alert
    bits = take(even, _HALF_LENGTH, 2, 112) << 16 | take(odd, _HALF_LENGTH, 2, 16)
    number = take(bits, _LENGTH, 0, 6)
    if number not in EPHEMERIS_PAGES and number not in (_UTC_WORD, DUMMY_WORD):
        return None
    covered = take(even, _HALF_LENGTH, 0, 114) << 82 | take(odd, _HALF_LENGTH, 0, 82)
    if crc24q(covered.to_bytes(25)) != take(odd, _HALF_LENGTH, 82, 24):
        return None
    return Page(satellite, number, bits, _LENGTH)


def warns(page: Page) -> bool:
    """Whether this page says not to use the satellite: "marginal" counts as unhealthy."""
    if page.number == 3:
        return SISA.count({3: page}) > LAST_SISA
    if page.number == 5:
        return _E1_FAULTS.count({5: page}) != 0
    return page.number == DUMMY_WORD


def ephemeris(pages: Pages, now_gps_s: float) -> KeplerEphemeris | None:
    satellite = pages[1].satellite
    issues = {field.count(pages) for field in ISSUES}
    if len(issues) > 1 or SATELLITE.count(pages) != number_of(satellite):
        return None
    sent_s = WEEK_ZERO_GPS_S + _WEEK_START_S.value(pages) + _SENT_S.value(pages)
    sent_gps_s = nearest_time_s(sent_s, 4096 * WEEK_S, now_gps_s)
    return KeplerEphemeris(
        satellite=satellite,
        issue=issues.pop(),
        healthy=not any(map(warns, pages.values())),
        toe_gps_s=nearest_time_s(TOE_S.value(pages), WEEK_S, sent_gps_s),
        toc_gps_s=nearest_time_s(TOC_S.value(pages), WEEK_S, sent_gps_s),
        accuracy_m=sisa_m(SISA.count(pages)),
        **values(ELEMENTS, pages),
    )


def without_orbit(satellite: int, now_gps_s: float) -> KeplerEphemeris:
    """All that a dummy word says: that no set of this satellite may be used."""
    times = {"toe_gps_s": now_gps_s, "toc_gps_s": now_gps_s}
    zeros = dict.fromkeys(ELEMENTS, 0.0)
    return KeplerEphemeris(satellite, 0, False, accuracy_m=UNKNOWN_ACCURACY_M, **times, **zeros)


def parameters(page: Page, now_gps_s: float) -> list[Navigation]:
    leap_s, next_leap_s, week, day = (
        field.count({page.number: page}) for field in (LEAP_S, NEXT_LEAP_S, _LEAP_WEEK, _LEAP_DAY)
    )
    leap = leap_seconds(leap_s, next_leap_s, week, day, now_gps_s)
    return [leap] if leap else []


def sisa_m(index: int) -> float:
    if index > LAST_SISA:
        return UNKNOWN_ACCURACY_M
    return next(
        at_m + (index - first) * step_m for first, at_m, step_m in _SISA_M if index >= first
    )
