"""What each reader of a reference track gives."""

from typing import NamedTuple

from estimator.frames import Geodetic


class Point(NamedTuple):
    time_gps_s: float
    position: Geodetic
    fixed: bool | None  # RTK with its integers resolved; None if the file does not say


def is_on_earth(position: Geodetic) -> bool:
    at = position
    return abs(at.lat_deg) <= 90 and -180 <= at.lon_deg <= 360 and abs(at.height_m) < 100_000
