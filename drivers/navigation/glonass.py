"""Strings 1 to 4 of a GLONASS frame: GLONASS ICD 5.1, tables 4.5, 4.6 and 4.13.

Offsets count the 85 bits of a string from the first one sent.
"""

from drivers.navigation.pages import Field, Page, Pages, sign_magnitude, take, unsigned
from estimator.gpstime import DAY_S, nearest_time_s
from estimator.navigation import GlonassEphemeris, Triple
from estimator.satellites import number_of

_LENGTH = 85
MOSCOW_MINUS_UTC_S = 3 * 3600
EPHEMERIS_PAGES = frozenset({1, 2, 3, 4})
_HALF_FRAME_S = 15.0
_SET_PERIOD_S = 1_800.0
_CHANGE_MARGIN_S = 120.0  # covers the leap seconds, and a satellite that is a few frames late

POSITION_M = [sign_magnitude(2**-11 * 1e3, (string, 50, 27)) for string in (1, 2, 3)]
VELOCITY_M_S = [sign_magnitude(2**-20 * 1e3, (string, 21, 24)) for string in (1, 2, 3)]
ACCELERATION_M_S2 = [sign_magnitude(2**-30 * 1e3, (string, 45, 5)) for string in (1, 2, 3)]
# By string: Bn's top bit, and ln. The almanac's strings repeat ln, but are not read: the check
# bits let damage through on weak signals, and each string more would add false alarms.
_FAULT_BITS = {2: 5, 3: 20}
TOE_MOSCOW_S = unsigned(900, (2, 9, 7))
GAMMA_S_S = sign_magnitude(2**-40, (3, 6, 11))
TAU_S = sign_magnitude(2**-30, (4, 5, 22))
SLOT = unsigned(1, (4, 70, 5))

# A Hamming code. From the string's end: seven check bits, overall parity, then the data, which
# takes the code's positions that are no power of two.
_DATA_POSITIONS = [position for position in range(1, _LENGTH) if position.bit_count() > 1]
PARITY_MASKS = (
    *(
        1 << check
        | sum(1 << bit for bit, at in enumerate(_DATA_POSITIONS, start=8) if at >> check & 1)
        for check in range(7)
    ),
    (1 << _LENGTH) - 1,
)


def page(satellite: int, bits: int, channel: int, frame: int) -> Page | None:
    number = take(bits, _LENGTH, 1, 4)
    if number not in EPHEMERIS_PAGES or any((bits & m).bit_count() % 2 for m in PARITY_MASKS):
        return None
    return Page(satellite, number, bits, _LENGTH, frame, channel)


def warns(page: Page) -> bool:
    """Whether this string says not to use the satellite."""
    return page.number in _FAULT_BITS and page.take(_FAULT_BITS[page.number], 1) == 1


def of_one_set(earlier: Page, earlier_gps_s: float, later: Page, later_gps_s: float) -> bool:
    """Strings bear no issue number. Sets change on the half hour, and never within a frame."""
    one_frame = (
        earlier.frame == later.frame
        and earlier.number < later.number
        and later_gps_s - earlier_gps_s <= _HALF_FRAME_S
    )
    first_set = (earlier_gps_s - _CHANGE_MARGIN_S) // _SET_PERIOD_S
    last_set = (later_gps_s + _CHANGE_MARGIN_S) // _SET_PERIOD_S
    return earlier.channel == later.channel and (one_frame or first_set == last_set)


def ephemeris(pages: Pages, now_gps_s: float, leap_s: int) -> GlonassEphemeris | None:
    satellite = pages[1].satellite
    if SLOT.count(pages) != number_of(satellite):
        return None
    toe_s = TOE_MOSCOW_S.value(pages) - MOSCOW_MINUS_UTC_S + leap_s
    return GlonassEphemeris(
        satellite=satellite,
        channel=pages[1].channel,
        healthy=not any(map(warns, pages.values())),
        toe_gps_s=nearest_time_s(toe_s, DAY_S, now_gps_s),
        tau_s=TAU_S.value(pages),
        gamma_s_s=GAMMA_S_S.value(pages),
        position_ecef_m=_vector(POSITION_M, pages),
        velocity_ecef_m_s=_vector(VELOCITY_M_S, pages),
        acceleration_ecef_m_s2=_vector(ACCELERATION_M_S2, pages),
    )


def _vector(fields: list[Field], pages: Pages) -> Triple:
    x, y, z = (field.value(pages) for field in fields)
    return x, y, z
