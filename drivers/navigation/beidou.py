"""D1, and D2 from the geostationary satellites: BDS B1I ICD 3.0, sections 5.2 and 5.3.

Offsets count the 300 bits of a subframe with its parity, which is why fields come in parts.
D1 spreads an ephemeris over subframes 1 to 3, D2 over ten pages of subframe 1.
"""

from dataclasses import dataclass

from drivers.navigation.common import NO_URA, ura_m
from drivers.navigation.pages import Field, Page, Pages, angle, signed, take, unsigned, values
from estimator.gpstime import GPST_MINUS_BDT_S, WEEK_S, nearest_time_s
from estimator.navigation import KeplerEphemeris
from estimator.satellites import number_of

_LENGTH = 300
PREAMBLE = 0x712
WEEK_ZERO_GPS_S = 1356 * WEEK_S + GPST_MINUS_BDT_S


@dataclass(frozen=True, slots=True)
class _Layout:
    pages: frozenset[int]
    page_period_s: int
    week: Field
    toc_s: Field
    toe_s: Field
    age: Field
    ura: Field
    health: Field
    elements: dict[str, Field]


D1 = _Layout(
    pages=frozenset({1, 2, 3}),
    page_period_s=6,
    week=unsigned(1, (1, 60, 13)),
    toc_s=unsigned(8, (1, 73, 9), (1, 90, 8)),
    toe_s=unsigned(8, (2, 290, 2), (3, 42, 10), (3, 60, 5)),
    age=unsigned(1, (1, 287, 5)),
    ura=unsigned(1, (1, 48, 4)),
    health=unsigned(1, (1, 42, 1)),
    elements={
        "af0_s": signed(2**-33, (1, 225, 7), (1, 240, 17)),
        "af1_s_s": signed(2**-50, (1, 257, 5), (1, 270, 17)),
        "af2_s_s2": signed(2**-66, (1, 214, 11)),
        "group_delay_s": signed(1e-10, (1, 98, 10)),
        "sqrt_a_sqrt_m": unsigned(2**-19, (2, 250, 12), (2, 270, 20)),
        "eccentricity": unsigned(2**-33, (2, 132, 10), (2, 150, 22)),
        "m0_rad": angle(2**-31, (2, 92, 20), (2, 120, 12)),
        "delta_n_rad_s": angle(2**-43, (2, 42, 10), (2, 60, 6)),
        "omega0_rad": angle(2**-31, (3, 211, 21), (3, 240, 11)),
        "omega_dot_rad_s": angle(2**-43, (3, 131, 11), (3, 150, 13)),
        "i0_rad": angle(2**-31, (3, 65, 17), (3, 90, 15)),
        "i_dot_rad_s": angle(2**-43, (3, 189, 13), (3, 210, 1)),
        "perigee_rad": angle(2**-31, (3, 251, 11), (3, 270, 21)),
        "cuc_rad": signed(2**-31, (2, 66, 16), (2, 90, 2)),
        "cus_rad": signed(2**-31, (2, 180, 18)),
        "crc_m": signed(2**-6, (2, 198, 4), (2, 210, 14)),
        "crs_m": signed(2**-6, (2, 224, 8), (2, 240, 10)),
        "cic_rad": signed(2**-31, (3, 105, 7), (3, 120, 11)),
        "cis_rad": signed(2**-31, (3, 163, 9), (3, 180, 9)),
    },
)
_D2 = _Layout(
    pages=frozenset({1, 3, 4, 5, 6, 7, 8, 9, 10}),
    page_period_s=3,
    week=unsigned(1, (1, 64, 13)),
    toc_s=unsigned(8, (1, 77, 5), (1, 90, 12)),
    toe_s=unsigned(8, (7, 80, 2), (7, 90, 15)),
    age=unsigned(1, (4, 91, 5)),
    ura=unsigned(1, (1, 60, 4)),
    health=unsigned(1, (1, 46, 1)),
    elements={
        "af0_s": signed(2**-33, (3, 100, 12), (3, 120, 12)),
        "af1_s_s": signed(2**-50, (3, 132, 4), (4, 46, 6), (4, 60, 12)),
        "af2_s_s2": signed(2**-66, (4, 72, 10), (4, 90, 1)),
        "group_delay_s": signed(1e-10, (1, 102, 10)),
        "sqrt_a_sqrt_m": unsigned(2**-19, (6, 76, 6), (6, 90, 22), (6, 120, 4)),
        "eccentricity": unsigned(2**-33, (5, 124, 10), (6, 46, 6), (6, 60, 16)),
        "m0_rad": angle(2**-31, (5, 50, 2), (5, 60, 22), (5, 90, 8)),
        "delta_n_rad_s": angle(2**-43, (4, 96, 16)),
        "omega0_rad": angle(2**-31, (9, 51, 1), (9, 60, 22), (9, 90, 9)),
        "omega_dot_rad_s": angle(2**-43, (8, 109, 3), (8, 120, 16), (9, 46, 5)),
        "i0_rad": angle(2**-31, (7, 105, 7), (7, 120, 14), (8, 46, 6), (8, 60, 5)),
        "i_dot_rad_s": angle(2**-43, (10, 51, 1), (10, 60, 13)),
        "perigee_rad": angle(2**-31, (9, 99, 13), (9, 120, 14), (10, 46, 5)),
        "cuc_rad": signed(2**-31, (4, 120, 14), (5, 46, 4)),
        "cus_rad": signed(2**-31, (5, 98, 14), (5, 120, 4)),
        "crc_m": signed(2**-6, (8, 65, 17), (8, 90, 1)),
        "crs_m": signed(2**-6, (8, 91, 18)),
        "cic_rad": signed(2**-31, (6, 124, 10), (7, 46, 6), (7, 60, 2)),
        "cis_rad": signed(2**-31, (7, 62, 18)),
    },
)


def _layout(satellite: int) -> _Layout:
    return D1 if 6 <= number_of(satellite) <= 58 else _D2


def ephemeris_pages(satellite: int) -> frozenset[int]:
    return _layout(satellite).pages


def page(satellite: int, bits: int) -> Page | None:
    layout = _layout(satellite)
    number = take(bits, _LENGTH, 15, 3)
    if layout is _D2:
        number = take(bits, _LENGTH, 42, 4) if number == 1 else 0
    if take(bits, _LENGTH, 0, 11) != PREAMBLE or number not in layout.pages:
        return None
    sent_bdt_s = take(bits, _LENGTH, 18, 8) << 12 | take(bits, _LENGTH, 30, 12)
    first_page_bdt_s = sent_bdt_s - layout.page_period_s * (number - 1)
    return Page(satellite, number, bits, _LENGTH, frame=first_page_bdt_s)


def warns(page: Page) -> bool:
    """Whether this page says not to use the satellite: by SatH1, or by URAI, as in a manoeuvre."""
    layout, pages = _layout(page.satellite), {1: page}
    return page.number == 1 and (
        layout.health.count(pages) != 0 or layout.ura.count(pages) == NO_URA
    )


def ephemeris(pages: Pages, now_gps_s: float) -> KeplerEphemeris | None:
    satellite = pages[1].satellite
    layout = _layout(satellite)
    # There is no issue number. Two frames hold the same set if one's toc is the other's toe.
    dated_frames = {pages[field.parts[-1][0]].frame for field in (layout.toc_s, layout.toe_s)}
    if layout.toc_s.count(pages) != layout.toe_s.count(pages):
        return None
    if any(page.frame not in dated_frames for page in pages.values()):
        return None
    sent_gps_s = WEEK_ZERO_GPS_S + layout.week.count(pages) * WEEK_S + pages[1].frame
    toe_gps_s = nearest_time_s(layout.toe_s.value(pages) + GPST_MINUS_BDT_S, WEEK_S, sent_gps_s)
    return KeplerEphemeris(
        satellite=satellite,
        issue=layout.age.count(pages),
        healthy=not warns(pages[1]),
        toe_gps_s=toe_gps_s,
        toc_gps_s=toe_gps_s,
        accuracy_m=ura_m(layout.ura.count(pages)),
        **values(layout.elements, pages),
    )
