"""The fields of NMEA 0183. Each is rounded before it is split, so no part overflows."""

import math
import time
from functools import lru_cache, reduce
from operator import xor

from estimator.fix import Rtk, Sigma
from estimator.gpstime import DAY_S, unix_from_gps

_LEAST_SIGMA_M, _MOST_SIGMA_M = 0.001, 99_999.0  # never zero, and never too long for a line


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


def long_date(date: str) -> str:
    """ZDA's day, month and year from RMC's. GPS began in 1980."""
    return f"{date[:2]},{date[2:4]},{19 if date[4:] >= '80' else 20}{date[4:]}"


def place(lat_deg: float, lon_deg: float, decimals: int = 7) -> str:
    return f"{_angle(lat_deg, 2, decimals, 'NS')},{_angle(lon_deg, 3, decimals, 'EW')}"


def _angle(angle_deg: float, digits: int, decimals: int, sides: str) -> str:
    steps = round(angle_deg * 60 * 10**decimals)
    minutes, fraction = divmod(abs(steps), 10**decimals)
    whole = f"{minutes // 60:0{digits}d}{minutes % 60:02d}"
    return f"{whole}.{fraction:0{decimals}d},{sides[steps < 0]}"


def heights(height_m: float, separation_m: float, decimals: int = 3) -> str:
    """Altitude and separation, whose sum as written is the ellipsoidal height."""
    per_m = 10**decimals
    separation = round(separation_m * per_m)
    altitude = round(height_m * per_m) - separation
    return f"{altitude / per_m:.{decimals}f},M,{separation / per_m:.{decimals}f},M"


def corrections(rtk: Rtk | None, decimals: int, with_station: bool) -> str:
    """Their age and station."""
    if rtk is None or rtk.correction_age_s is None or not rtk.correction_age_s >= 0:
        return ","
    station = f"{rtk.station:04d}" if with_station and rtk.station is not None else ""
    return f"{min(rtk.correction_age_s, 1000 - 10**-decimals):.{decimals}f},{station}"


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
