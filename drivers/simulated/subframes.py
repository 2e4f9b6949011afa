"""Navigation messages as the words of RXM-SFRBX, each at the time when it is really broadcast.

Almanacs are left empty, and so are the parity bits that a receiver checks before it passes GPS
and BeiDou words on.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from drivers.navigation import beidou, galileo, glonass, gps
from drivers.navigation.pages import Field, Sign, take
from drivers.simulated.constellations import LEAP_S
from drivers.simulated.sky import KLOBUCHAR
from estimator.gpstime import DAY_S, GPST_MINUS_BDT_S, WEEK_S
from estimator.navigation import Ephemeris, GlonassEphemeris, KeplerEphemeris
from estimator.satellites import System, number_of

FRAME_S = 30  # every system repeats its ephemeris this often
GPS_ALMANAC_S, GPS_PARAMETERS_AT_S = 750, 510  # the frame that holds page 18
_GALILEO_WORDS = (2, 4, 6, 7, 8, 17, 19, 16, 0, 0, 1, 3, 5, 0, 16)  # on E1-B
_SISA_OF_3_12_M = 107

Words = list[int]


class _Pages:
    """The bits of a frame's pages, by page number."""

    def __init__(self, length: int) -> None:
        self.bits: dict[int, int] = defaultdict(int)
        self._length = length

    def put(self, number: int, offset: int, width: int, count: int) -> None:
        self.bits[number] |= count % (1 << width) << (self._length - offset - width)

    def write(self, field: Field, value: float) -> None:
        count = round(value / field.scale)
        if field.sign is Sign.MAGNITUDE and count < 0:
            count = 1 << (sum(width for _, _, width in field.parts) - 1) | -count
        for number, offset, width in reversed(field.parts):
            self.put(number, offset, width, count)
            count >>= width

    def write_all(self, table: Mapping[str, Field], ephemeris: Ephemeris) -> None:
        for name, field in table.items():
            self.write(field, getattr(ephemeris, name))


def _split(bits: int, count: int, width: int) -> Words:
    return [take(bits, count * width, word * width, width) for word in range(count)]


def _lnav(ephemeris: Ephemeris, start_gps_s: int) -> list[Words]:
    assert isinstance(ephemeris, KeplerEphemeris)
    pages = _Pages(240)
    for number in range(1, 6):
        pages.put(number, 0, 8, 0x8B)
        pages.put(number, 24, 17, (start_gps_s + 6 * number) % WEEK_S // 6)
        pages.put(number, 43, 3, number)
    pages.write_all(gps.ELEMENTS, ephemeris)
    for issue in gps.ISSUES:
        pages.write(issue, ephemeris.issue)
    pages.write(gps.WEEK_START_S, start_gps_s - start_gps_s % WEEK_S)
    pages.write(gps.TOC_S, ephemeris.toc_gps_s % WEEK_S)
    pages.write(gps.TOE_S, ephemeris.toe_gps_s % WEEK_S)
    pages.write(gps.GROUP_DELAY_S, ephemeris.group_delay_s)
    if start_gps_s % WEEK_S % GPS_ALMANAC_S == GPS_PARAMETERS_AT_S:
        pages.put(4, 48, 8, 0b01 << 6 | gps.IONOSPHERE_PAGE_ID)
        for field, term in zip(gps.KLOBUCHAR, KLOBUCHAR.alpha + KLOBUCHAR.beta, strict=True):
            pages.write(field, term)
        pages.write(gps.LEAP_S, LEAP_S)
        pages.write(gps.NEXT_LEAP_S, LEAP_S)
    return [[word << 6 for word in _split(pages.bits[number], 10, 24)] for number in range(1, 6)]


def _inav(ephemeris: Ephemeris, start_gps_s: int) -> list[Words]:
    assert isinstance(ephemeris, KeplerEphemeris)
    pages = _Pages(128)
    pages.write_all(galileo.ELEMENTS, ephemeris)
    for issue in galileo.ISSUES:
        pages.write(issue, ephemeris.issue)
    pages.write(galileo.SATELLITE, number_of(ephemeris.satellite))
    pages.write(galileo.TOC_S, ephemeris.toc_gps_s % WEEK_S)
    pages.write(galileo.TOE_S, ephemeris.toe_gps_s % WEEK_S)
    pages.write(galileo.SISA, _SISA_OF_3_12_M)
    pages.write(galileo.LEAP_S, LEAP_S)
    pages.write(galileo.NEXT_LEAP_S, LEAP_S)
    sent = []
    for slot, number in enumerate(_GALILEO_WORDS):
        week, week_s = divmod(start_gps_s + 2 * slot - galileo.WEEK_ZERO_GPS_S, WEEK_S)
        now = week % 4096 << 20 | week_s
        timed = {0: 0b10 << 120 | now, 5: now << 23, 6: week_s << 3}.get(number, 0)
        bits = number << 122 | pages.bits[number] | timed
        even, odd = bits >> 16, (0b10 << 16 | bits & 0xFFFF) << 64
        crc = galileo.crc24q((even << 82 | odd).to_bytes(25))
        sent.append(_split(even << 142 | (odd << 24 | crc) << 22, 8, 32))
    return sent


def _d1(ephemeris: Ephemeris, start_gps_s: int) -> list[Words]:
    assert isinstance(ephemeris, KeplerEphemeris)
    pages, layout = _Pages(300), beidou.D1
    week, week_s = divmod(start_gps_s - beidou.WEEK_ZERO_GPS_S, WEEK_S)
    for number in range(1, 6):
        sent_s = week_s + 6 * (number - 1)
        pages.put(number, 0, 11, beidou.PREAMBLE)
        pages.put(number, 15, 3, number)
        pages.put(number, 18, 8, sent_s >> 12)
        pages.put(number, 30, 12, sent_s)
    pages.write_all(layout.elements, ephemeris)
    pages.write(layout.week, week)
    pages.write(layout.age, ephemeris.issue)
    pages.write(layout.toc_s, (ephemeris.toc_gps_s - GPST_MINUS_BDT_S) % WEEK_S)
    pages.write(layout.toe_s, (ephemeris.toe_gps_s - GPST_MINUS_BDT_S) % WEEK_S)
    return [_split(pages.bits[number], 10, 30) for number in range(1, 6)]


def _strings(ephemeris: Ephemeris, start_gps_s: int) -> list[Words]:
    assert isinstance(ephemeris, GlonassEphemeris)
    pages = _Pages(85)
    to_moscow_s = glonass.MOSCOW_MINUS_UTC_S - LEAP_S
    day_s = (start_gps_s + to_moscow_s) % DAY_S
    pages.put(1, 9, 12, day_s // 3600 << 7 | day_s % 3600 // FRAME_S)
    for fields, vector in (
        (glonass.POSITION_M, ephemeris.position_ecef_m),
        (glonass.VELOCITY_M_S, ephemeris.velocity_ecef_m_s),
        (glonass.ACCELERATION_M_S2, ephemeris.acceleration_ecef_m_s2),
    ):
        for field, value in zip(fields, vector, strict=True):
            pages.write(field, value)
    pages.write(glonass.TOE_MOSCOW_S, (ephemeris.toe_gps_s + to_moscow_s) % DAY_S)
    pages.write(glonass.GAMMA_S_S, ephemeris.gamma_s_s)
    pages.write(glonass.TAU_S, ephemeris.tau_s)
    pages.write(glonass.SLOT, number_of(ephemeris.satellite))
    superframe, frame = divmod(day_s // FRAME_S, 5)
    sent = []
    for number in range(1, 16):
        bits = number << 80 | pages.bits[number]
        for check, mask in enumerate(glonass.PARITY_MASKS):
            bits |= (bits & mask).bit_count() % 2 << check
        sent.append([*_split(bits << 11, 3, 32), (superframe + 1) << 16 | frame + 1])
    return sent


@dataclass(frozen=True, slots=True)
class Message:
    encode: Callable[[Ephemeris, int], list[Words]]  # the pages of the frame that starts then
    page_s: int
    starts_at_s: int  # in each half minute of GPS time
    gnss_id: int
    sig_id: int


MESSAGES = {
    System.GPS: Message(_lnav, 6, 0, gnss_id=0, sig_id=0),
    System.GALILEO: Message(_inav, 2, 1, gnss_id=2, sig_id=1),
    System.BEIDOU: Message(_d1, 6, GPST_MINUS_BDT_S, gnss_id=3, sig_id=0),
    System.GLONASS: Message(_strings, 2, LEAP_S, gnss_id=6, sig_id=0),
}
