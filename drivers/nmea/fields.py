"""The fields of NMEA 0183. Each is rounded before it is split, so no part overflows."""

import math
import time
from functools import lru_cache, reduce
from operator import xor

from estimator.fix import Rtk, Satellites, SatelliteUse, Sigma
from estimator.gpstime import DAY_S, unix_from_gps
from estimator.satellites import IDS_PER_SYSTEM

GSA_SLOTS = 12
_STEPS_PER_MINUTE = 10_000_000  # 0.2 mm
# By `System`: u-blox's extended numbering, which gpsd reads too.
_NUMBER_OFFSETS = (0, 300, 400, 192, 64)
_USED = {
    SatelliteUse.HOLD,
    SatelliteUse.DROP,
    SatelliteUse.REPAIRED,
    SatelliteUse.SLIPPED,
    SatelliteUse.NO_PHASE,
}
_LEAST_SIGMA_M, _MOST_SIGMA_M = 0.001, 99_999.0  # never zero, and never too long for a line
_MOST_AGE_S = 999.9


def checksum(body: bytes) -> int:
    return reduce(xor, body, 0)


def sentence(body: str) -> bytes:
    data = body.encode()
    return b"$%b*%02X\r\n" % (data, checksum(data))


def time_and_date(time_gps_s: float, leap_s: int) -> tuple[str, str]:
    day, centiseconds = divmod(round(unix_from_gps(time_gps_s, leap_s) * 100), DAY_S * 100)
    minutes, centiseconds = divmod(centiseconds, 6000)
    return f"{minutes // 60:02d}{minutes % 60:02d}{centiseconds / 100:05.2f}", _date(day)


@lru_cache(maxsize=1)
def _date(day_unix: int) -> str:
    return time.strftime("%d%m%y", time.gmtime(day_unix * DAY_S))


def place(lat_deg: float, lon_deg: float) -> str:
    return f"{_angle(lat_deg, 2, 'NS')},{_angle(lon_deg, 3, 'EW')}"


def _angle(angle_deg: float, digits: int, sides: str) -> str:
    steps = round(angle_deg * 60 * _STEPS_PER_MINUTE)
    minutes, fraction = divmod(abs(steps), _STEPS_PER_MINUTE)
    return f"{minutes // 60:0{digits}d}{minutes % 60:02d}.{fraction:07d},{sides[steps < 0]}"


def heights(height_m: float, separation_m: float) -> str:
    """Altitude and separation, whose sum as written is the ellipsoidal height."""
    separation_mm = round(separation_m * 1000)
    altitude_mm = round(height_m * 1000) - separation_mm
    return f"{altitude_mm / 1000:.3f},M,{separation_mm / 1000:.3f},M"


def corrections(rtk: Rtk | None) -> str:
    """Their age and station."""
    if rtk is None or rtk.correction_age_s is None or not rtk.correction_age_s >= 0:
        return ","
    station = "" if rtk.station is None else f"{rtk.station:04d}"
    return f"{min(rtk.correction_age_s, _MOST_AGE_S):.1f},{station}"


def bearing(bearing_deg: float, north_deg: int = 0) -> str:
    return f"{round(bearing_deg * 100) % 36_000 / 100 or north_deg:.2f}"


def errors(sigma: Sigma) -> str:
    """The error ellipse's axes and bearing, then the errors of latitude, longitude and height."""
    mean_m2 = (sigma.north_m**2 + sigma.east_m**2) / 2
    excess_m2 = (sigma.north_m**2 - sigma.east_m**2) / 2
    spread_m2 = math.hypot(excess_m2, sigma.east_north_m2)
    major_m, minor_m = math.sqrt(mean_m2 + spread_m2), math.sqrt(max(mean_m2 - spread_m2, 0))
    major_deg = round(math.degrees(math.atan2(sigma.east_north_m2, excess_m2)) * 5) % 1800 / 10
    return (
        f"{_sigma(major_m)},{_sigma(minor_m)},{major_deg:.1f},"
        f"{_sigma(sigma.north_m)},{_sigma(sigma.east_m)},{_sigma(sigma.up_m)}"
    )


def _sigma(sigma_m: float) -> str:
    return f"{min(max(sigma_m, _LEAST_SIGMA_M), _MOST_SIGMA_M):.3f}"


def used_satellites(satellites: Satellites) -> str:
    """GSA's twelve slots, GPS first."""
    return _slots(tuple(satellites.satellite.tolist()), tuple(satellites.use.tolist()))


@lru_cache(maxsize=1)  # most epochs have the satellites of the one before
def _slots(satellites: tuple[int, ...], uses: tuple[int, ...]) -> str:
    used = sorted(
        satellite for satellite, use in zip(satellites, uses, strict=True) if use in _USED
    )
    numbers = [
        f"{_NUMBER_OFFSETS[satellite // IDS_PER_SYSTEM] + satellite % IDS_PER_SYSTEM:02d}"
        for satellite in used[:GSA_SLOTS]
    ]
    return ",".join(numbers + [""] * (GSA_SLOTS - len(numbers)))
