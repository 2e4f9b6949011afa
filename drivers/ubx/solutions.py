"""The receiver's own solution, put together from whichever of its messages come.

NAV-PVT and GGA each tell the mode and a position, NAV-HPPOSLLH a finer position, and GGA, RXM-RTCM
and RXM-COR the corrections' age and station. Nothing waits for the rest: a solution comes out as
soon as its mode and a position are known, and again when a later message adds to it. The layouts
are those of the u-blox F9 HPG 1.51 interface description.
"""

import math
import struct
from contextlib import suppress
from typing import NamedTuple

from drivers.nmea.reading import gga_position, second_of_day, sentences_in
from drivers.tracks.point import is_on_earth
from drivers.ubx.frames import Frame, Kind
from estimator.frames import Geodetic
from estimator.gpstime import DAY_S, WEEK_S, assumed_leap_s, nearest_time_s
from estimator.measurements import RtkMode, RtkPosition

KINDS = (Kind.NAV_PVT, Kind.NAV_HPPOSLLH, Kind.NMEA_GGA, Kind.RXM_RTCM, Kind.RXM_COR)

_PVT = struct.Struct("<I12xiBBxBiii4xII28xHH")
_HPPOSLLH = struct.Struct("<3xBIiii4xbbbxII")
_RTCM, _COR = struct.Struct("<xB2xHH"), struct.Struct("<4xIH")
_CARRIER_MODES = {1: RtkMode.FLOAT, 2: RtkMode.FIXED}  # carrSoln
_GGA_MODES = {"5": RtkMode.FLOAT, "4": RtkMode.FIXED}
_THREE_D = (3, 4)  # fixType: without dead reckoning, and with it
_AGE_EDGES_S = (0, 1, 2, 5, 10, 15, 20, 30, 45, 60, 90, 120, math.inf)  # of lastCorrectionAge
_SLACK_S = 2.0  # by which an age from the messages may lie outside those
_OBSERVATIONS = {*range(1001, 1005), *range(1009, 1013), *range(1071, 1138)}  # RTCM's numbers
_NOT_USED, _RTCM_3, _STATIONS = 1, 1, range(4096)
_SAME_EPOCH_S = 0.011  # GGA's time is in hundredths
_GGA_SIGMA_M = 0.014, 0.02  # it states none
_MINUTE_M, _ROUNDING = 1_852.0, 12**-0.5


class _Place(NamedTuple):
    rank: int  # the finest message has the highest
    position: Geodetic
    horizontal_sigma_m: float
    vertical_sigma_m: float


class SolutionReader:
    def __init__(self) -> None:
        self._time_gps_s = -math.inf  # of the solution that is being put together
        self._place: _Place | None = None
        self._state: tuple[RtkMode, int, float] | None = None  # mode, satellites and dilution
        self._age_limits_s: tuple[float, float] | None = None
        self._corrected_gps_s: float | None = None  # the time of the newest corrections
        self._station: int | None = None
        self._told: RtkPosition | None = None

    def read(self, frame: Frame, near_gps_s: float, leap_s: int | None) -> list[RtkPosition]:
        """The messages bear no week, so `near_gps_s` is that of a recent epoch."""
        with suppress(ValueError, IndexError, struct.error):
            match frame.kind:
                case Kind.NAV_PVT:
                    self._read_pvt(frame.payload, near_gps_s)
                case Kind.NAV_HPPOSLLH:
                    self._read_hpposllh(frame.payload, near_gps_s)
                case Kind.NMEA_GGA:
                    for gga in sentences_in(frame.payload.decode("latin-1")):
                        self._read_gga(gga, near_gps_s, leap_s or assumed_leap_s(near_gps_s))
                case _:
                    self._read_receipt(frame, near_gps_s)
                    return []
        if self._state is None or (solution := self._solution(*self._state)) == self._told:
            return []
        self._told = solution
        return [solution]

    def _solution(self, mode: RtkMode, satellites: int, dop: float) -> RtkPosition:
        age_s = None if self._corrected_gps_s is None else self._time_gps_s - self._corrected_gps_s
        if self._age_limits_s:  # a coarse age, but the receiver's own
            least_s, most_s = self._age_limits_s
            if age_s is None or not least_s - _SLACK_S <= age_s <= most_s + _SLACK_S:
                age_s = (least_s + min(most_s, 2 * least_s + 1)) / 2
            age_s = min(max(age_s, least_s), most_s)
        age_s = None if age_s is None else round(max(age_s, 0.0), 1)
        _, position, *sigmas_m = self._place or (0, None, 0.0, 0.0)
        mode, time_gps_s = mode if position else RtkMode.NONE, self._time_gps_s
        horizontal_m, vertical_m = sigmas_m
        rest = horizontal_m, vertical_m, age_s, self._station, satellites, dop
        return RtkPosition(time_gps_s, mode, position, *rest)

    def _turn_to(self, time_gps_s: float) -> None:
        if abs(time_gps_s - self._time_gps_s) > _SAME_EPOCH_S:
            self._time_gps_s = time_gps_s
            self._place = self._state = self._age_limits_s = None

    def _offer(self, place: _Place) -> None:
        if is_on_earth(place.position) and (not self._place or place.rank > self._place.rank):
            self._place = place

    def _read_pvt(self, payload: bytes, near_gps_s: float) -> None:
        week_ms, nano, fix_type, flags, used, lon, lat, up_mm, *rest = _PVT.unpack_from(payload)
        horizontal_mm, vertical_mm, pdop, flags3 = rest
        time_gps_s = nearest_time_s(week_ms / 1e3, WEEK_S, near_gps_s)
        self._turn_to(time_gps_s)
        self._time_gps_s = time_gps_s + math.remainder(nano, 1e6) / 1e9  # iTOW is rounded
        is_valid = fix_type in _THREE_D and flags & 1 and not flags3 & 1
        mode = _CARRIER_MODES.get(flags >> 6, RtkMode.NONE) if is_valid else RtkMode.NONE
        self._state = mode, used, pdop / 100
        if is_valid:
            position = Geodetic(lat / 1e7, lon / 1e7, up_mm / 1e3)
            self._offer(_Place(1, position, horizontal_mm / 1e3, vertical_mm / 1e3))
        if mode is not RtkMode.NONE and 0 < (age := flags3 >> 1 & 15) < len(_AGE_EDGES_S):
            self._age_limits_s = _AGE_EDGES_S[age - 1], _AGE_EDGES_S[age]

    def _read_hpposllh(self, payload: bytes, near_gps_s: float) -> None:
        flags, week_ms, lon, lat, up_mm, *rest = _HPPOSLLH.unpack_from(payload)
        fine_lon, fine_lat, fine_up, horizontal, vertical = rest
        self._turn_to(nearest_time_s(week_ms / 1e3, WEEK_S, near_gps_s))
        if not flags & 1:
            lat_deg, lon_deg = lat / 1e7 + fine_lat / 1e9, lon / 1e7 + fine_lon / 1e9
            position = Geodetic(lat_deg, lon_deg, up_mm / 1e3 + fine_up / 1e4)
            self._offer(_Place(2, position, horizontal / 1e4, vertical / 1e4))

    def _read_gga(self, gga: list[str], near_gps_s: float, leap_s: int) -> None:
        self._turn_to(nearest_time_s(second_of_day(gga[1]) + leap_s, DAY_S, near_gps_s))
        if (mode := _GGA_MODES.get(gga[6], RtkMode.NONE)) is RtkMode.NONE:
            self._state = self._state or (mode, 0, 0.0)
            return
        steps_m = _last_digit(gga[2]) * _MINUTE_M * 2**0.5, _last_digit(gga[9]) * 2**0.5
        sigmas_m = map(math.hypot, _GGA_SIGMA_M, (step_m * _ROUNDING for step_m in steps_m))
        self._offer(_Place(0, gga_position(gga), *sigmas_m))
        # The age first: a fix whose age is damaged must not pass for a fresh one.
        if age := gga[13]:
            self._corrected_gps_s = self._time_gps_s - _number(age)
        self._state = self._state or (mode, int(_number(gga[7] or "0")), _number(gga[8] or "0"))
        if gga[14].isdecimal() and int(gga[14]) in _STATIONS:
            self._station = int(gga[14])

    def _read_receipt(self, frame: Frame, near_gps_s: float) -> None:
        """Of a message of corrections. Its age counts from now, for want of its own time."""
        if frame.kind == Kind.RXM_RTCM:
            flags, station, number = _RTCM.unpack_from(frame.payload)
            is_taken = not flags & 1 and flags >> 1 & 3 != _NOT_USED
        else:
            flags, number = _COR.unpack_from(frame.payload)
            station = flags >> 9 & 0xFFFF
            is_taken = flags & 31 == _RTCM_3 and flags >> 5 & 3 < 2 and flags >> 7 & 3 != _NOT_USED
        if is_taken and number in _OBSERVATIONS:
            self._corrected_gps_s = max(near_gps_s, self._time_gps_s)
            self._station = station if station in _STATIONS else self._station


def _last_digit(number: str) -> float:
    return float(10 ** -len(number.partition(".")[2]))


def _number(text: str) -> float:
    if not 0 <= (value := float(text)) < 1e6:
        raise ValueError(text)
    return value
