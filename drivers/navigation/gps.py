"""LNAV, from GPS and QZSS: IS-GPS-200, tables 20-I, 20-III, 20-IX and 20-X.

Offsets count the 240 data bits of a subframe, without parity.
"""

from drivers.navigation.common import NO_URA, leap_seconds, ura_m
from drivers.navigation.pages import Page, Pages, angle, signed, take, unsigned, values
from estimator.gpstime import WEEK_S, nearest_time_s
from estimator.navigation import KeplerEphemeris, Klobuchar, Navigation
from estimator.satellites import System, system_of

_LENGTH = 240
_PREAMBLE = 0x8B
IONOSPHERE_PAGE_ID = 56  # page 18 of subframe 4
_NO_GROUP_DELAY = -128
_ALERT_BIT = 41  # bit 18 of each subframe's handover word: 20.3.3.2
_QZSS_L1CA, _QZSS_L1CB = 0b01_0000, 0b00_0001  # of the health bits
EPHEMERIS_PAGES = frozenset({1, 2, 3})

ELEMENTS = {
    "af0_s": signed(2**-31, (1, 216, 22)),
    "af1_s_s": signed(2**-43, (1, 200, 16)),
    "af2_s_s2": signed(2**-55, (1, 192, 8)),
    "sqrt_a_sqrt_m": unsigned(2**-19, (2, 184, 32)),
    "eccentricity": unsigned(2**-33, (2, 136, 32)),
    "m0_rad": angle(2**-31, (2, 88, 32)),
    "delta_n_rad_s": angle(2**-43, (2, 72, 16)),
    "omega0_rad": angle(2**-31, (3, 64, 32)),
    "omega_dot_rad_s": angle(2**-43, (3, 192, 24)),
    "i0_rad": angle(2**-31, (3, 112, 32)),
    "i_dot_rad_s": angle(2**-43, (3, 224, 14)),
    "perigee_rad": angle(2**-31, (3, 160, 32)),
    "cuc_rad": signed(2**-29, (2, 120, 16)),
    "cus_rad": signed(2**-29, (2, 168, 16)),
    "crc_m": signed(2**-5, (3, 144, 16)),
    "crs_m": signed(2**-5, (2, 56, 16)),
    "cic_rad": signed(2**-29, (3, 48, 16)),
    "cis_rad": signed(2**-29, (3, 96, 16)),
}
ISSUES = (unsigned(1, (1, 168, 8)), unsigned(1, (2, 48, 8)), unsigned(1, (3, 216, 8)))
WEEK_START_S = unsigned(WEEK_S, (1, 48, 10))
_SENT_S = unsigned(6, (1, 24, 17))
TOC_S = unsigned(16, (1, 176, 16))
TOE_S = unsigned(16, (2, 216, 16))
_URA = unsigned(1, (1, 60, 4))
_HEALTH = unsigned(1, (1, 64, 6))
GROUP_DELAY_S = signed(2**-31, (1, 160, 8))

KLOBUCHAR = tuple(
    signed(2**power, (4, 56 + 8 * term, 8))
    for term, power in enumerate((-30, -27, -24, -24, 11, 14, 16, 16))
)
LEAP_S, NEXT_LEAP_S = signed(1, (4, 192, 8)), signed(1, (4, 216, 8))
_LEAP_WEEK, _LEAP_DAY = unsigned(1, (4, 200, 8)), unsigned(1, (4, 208, 8))


def page(satellite: int, bits: int, on_l1cb: bool = False) -> Page | None:
    if take(bits, _LENGTH, 0, 8) != _PREAMBLE:
        return None
    found = Page(satellite, take(bits, _LENGTH, 43, 3), bits, _LENGTH, on_l1cb=on_l1cb)
    # QZSS sends an ionosphere model too, but fitted to its own region.
    has_parameters = (
        found.number == 4
        and found.take(50, 6) == IONOSPHERE_PAGE_ID
        and system_of(satellite) is System.GPS
    )
    is_alert = found.number in (4, 5) and warns(found)
    return found if found.number in EPHEMERIS_PAGES or has_parameters or is_alert else None


def warns(page: Page) -> bool:
    """Whether this page says not to use the satellite."""
    if page.take(_ALERT_BIT, 1):
        return True
    if page.number != 1:
        return False
    health = _HEALTH.count({1: page})
    if system_of(page.satellite) is System.QZSS:
        health &= ~(_QZSS_L1CA if page.on_l1cb else _QZSS_L1CB)  # it flags the one not sent
    return health != 0 or _URA.count({1: page}) == NO_URA


def ephemeris(pages: Pages, now_gps_s: float) -> KeplerEphemeris | None:
    issues = {field.count(pages) for field in ISSUES}
    if len(issues) > 1:
        return None
    satellite = pages[1].satellite
    sent_s = WEEK_START_S.value(pages) + _SENT_S.value(pages)
    sent_gps_s = nearest_time_s(sent_s, 1024 * WEEK_S, now_gps_s)
    has_delay = GROUP_DELAY_S.count(pages) != _NO_GROUP_DELAY
    return KeplerEphemeris(
        satellite=satellite,
        issue=issues.pop(),
        healthy=not any(map(warns, pages.values())),
        toe_gps_s=nearest_time_s(TOE_S.value(pages), WEEK_S, sent_gps_s),
        toc_gps_s=nearest_time_s(TOC_S.value(pages), WEEK_S, sent_gps_s),
        group_delay_s=GROUP_DELAY_S.value(pages) if has_delay else 0.0,
        accuracy_m=ura_m(_URA.count(pages)),
        **values(ELEMENTS, pages),
    )


def parameters(page: Page, now_gps_s: float) -> list[Navigation]:
    pages = {page.number: page}
    a0, a1, a2, a3, b0, b1, b2, b3 = (field.value(pages) for field in KLOBUCHAR)
    leap_s, next_leap_s, week, day = (
        field.count(pages) for field in (LEAP_S, NEXT_LEAP_S, _LEAP_WEEK, _LEAP_DAY)
    )
    leap = leap_seconds(leap_s, next_leap_s, week, day, now_gps_s)
    return [Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3)), *([leap] if leap else [])]
