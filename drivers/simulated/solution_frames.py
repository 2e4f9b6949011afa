"""The receiver's own solution as it sends it, by the u-blox F9 HPG 1.51 interface description."""

import bisect
import math
import struct
import time

from drivers.nmea import fields
from drivers.simulated.constellations import LEAP_S
from drivers.simulated.framing import frame
from drivers.ubx.frames import Kind
from estimator.arrays import Floats
from estimator.frames import Geodetic
from estimator.gpstime import WEEK_S, unix_from_gps
from estimator.measurements import RtkMode, RtkPosition

_FLAGS = {RtkMode.NONE: 0x01, RtkMode.FLOAT: 0x43, RtkMode.FIXED: 0x83}  # OK, corrected, carrSoln
_QUALITIES = {RtkMode.NONE: 1, RtkMode.FLOAT: 5, RtkMode.FIXED: 4}
_AGE_STEPS_S = (0, 1, 2, 5, 10, 15, 20, 30, 45, 60, 90, 120)  # where lastCorrectionAge goes up
_RTCM_NUMBERS = (1005, 1074, 1084, 1094, 1124, 1230)  # as an F9P base sends them
_NOWHERE = Geodetic(0.0, 0.0, 0.0)
_TIME_VALID, _THREE_D, _USED = 0x07, 3, 2 << 1
_TIME_SIGMA_NS, _SPEED_SIGMA_MM_S, _COURSE_SIGMA_DEG = 20, 70, 5


def nav_pvt(solution: RtkPosition, velocity_enu_m_s: Floats) -> bytes:
    """Its geoid is the ellipsoid."""
    whole_gps_s = math.floor(round(solution.time_gps_s, 3))
    utc = time.gmtime(unix_from_gps(whole_gps_s, LEAP_S))[:6]
    nano = round(1e9 * (solution.time_gps_s - whole_gps_s))
    when = struct.pack("<IH6BIi", _week_ms(solution), *utc, _TIME_VALID, _TIME_SIGMA_NS, nano)

    kind = (_THREE_D, _FLAGS[solution.mode]) if solution.position else (0, 0)
    at = solution.position or _NOWHERE
    place = 1e7 * at.lon_deg, 1e7 * at.lat_deg, 1e3 * at.height_m, 1e3 * at.height_m
    sigmas_mm = 1e3 * solution.horizontal_sigma_m, 1e3 * solution.vertical_sigma_m
    where = struct.pack(
        "<BBxB4i2I", *kind, solution.satellites_used, *map(round, place + sigmas_mm)
    )

    east, north, up = (1e3 * velocity_enu_m_s).tolist()
    course_deg = math.degrees(math.atan2(east, north)) % 360
    motion = north, east, -up, math.hypot(east, north), 1e5 * course_deg
    how = struct.pack("<5i2I", *map(round, (*motion, _SPEED_SIGMA_MM_S, 1e5 * _COURSE_SIGMA_DEG)))

    age_s = solution.correction_age_s
    age_step = 0 if age_s is None else bisect.bisect(_AGE_STEPS_S, age_s)
    flags3 = (solution.position is None) | age_step << 1
    rest = struct.pack("<HH12x", round(100 * solution.dop), flags3)
    return frame(Kind.NAV_PVT, when + where + how + rest)


def nav_hpposllh(solution: RtkPosition) -> bytes:
    at = solution.position or _NOWHERE
    parts = _split(1e7 * at.lon_deg, 100), _split(1e7 * at.lat_deg, 100)
    coarse, fine = zip(*parts, *2 * [_split(1e3 * at.height_m, 10)], strict=True)
    sigmas = round(1e4 * solution.horizontal_sigma_m), round(1e4 * solution.vertical_sigma_m)
    head = solution.position is None, _week_ms(solution)
    return frame(Kind.NAV_HPPOSLLH, struct.pack("<3xBI4i4b2I", *head, *coarse, *fine, *sigmas))


def rxm_rtcm(station: int | None) -> bytes:
    """The receipts for one second's corrections, if any came."""
    numbers = () if station is None else _RTCM_NUMBERS
    payloads = (struct.pack("<BB2xHH", 2, _USED, station, number) for number in numbers)
    return b"".join(frame(Kind.RXM_RTCM, payload) for payload in payloads)


def gga(solution: RtkPosition) -> bytes:
    utc, _ = fields.time_and_date(solution.time_gps_s, LEAP_S)
    if (at := solution.position) is None:
        return fields.sentence(f"GNGGA,{utc},,,,,0,00,99.99,,,,,,")
    fix = f"{_QUALITIES[solution.mode]},{min(solution.satellites_used, 12):02d},0.60"
    place = f"{fields.place(at.lat_deg, at.lon_deg)},{fix},{fields.heights(at.height_m, 0)}"
    age_s = solution.correction_age_s
    corrections = "," if age_s is None else f"{age_s:.1f},{solution.station:04d}"
    return fields.sentence(f"GNGGA,{utc},{place},{corrections}")


def _week_ms(solution: RtkPosition) -> int:
    return round(1000 * solution.time_gps_s) % (1000 * WEEK_S)


def _split(value: float, steps: int) -> tuple[int, int]:
    """The nearest whole number, and the rest in steps."""
    return round(value), round(steps * (value - round(value)))
