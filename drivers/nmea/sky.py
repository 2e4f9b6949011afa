"""The satellites: those in use for GSA, and all that are received for GSV."""

import math
from functools import lru_cache

from estimator.fix import Satellites, SatelliteUse
from estimator.satellites import IDS_PER_SYSTEM, System, satellite_id

GSA_SLOTS = 12
_GSV_SLOTS = 4
_MOST_IN_VIEW = 99
# By `System`: u-blox's extended numbering, which gpsd reads too.
_NUMBER_OFFSETS = (0, 300, 400, 192, 64)
# gpsd 3.22 does not know these, and for each that it meets it cuts one from the end of its list.
_LISTED_LAST = frozenset(
    satellite_id(system, number)
    for system, first in ((System.BEIDOU, 38), (System.QZSS, 6))
    for number in range(first, IDS_PER_SYSTEM)
)
_USED = {
    SatelliteUse.HOLD,
    SatelliteUse.DROP,
    SatelliteUse.REPAIRED,
    SatelliteUse.SLIPPED,
    SatelliteUse.NO_PHASE,
}


def in_use(satellites: Satellites) -> tuple[str, ...]:
    """GSA's twelve slots, GPS first, as often as it takes and at least once."""
    return _slots(tuple(satellites.satellite.tolist()), tuple(satellites.use.tolist()))


@lru_cache(maxsize=1)  # most epochs have the satellites of the one before
def _slots(satellites: tuple[int, ...], uses: tuple[int, ...]) -> tuple[str, ...]:
    used = sorted(one for one, use in zip(satellites, uses, strict=True) if use in _USED)
    numbers = [*map(_number, used), *[""] * GSA_SLOTS]
    starts = range(0, len(used) or 1, GSA_SLOTS)
    return tuple(",".join(numbers[start : start + GSA_SLOTS]) for start in starts)


def in_view(satellites: Satellites) -> list[str]:
    """GSV's pages. All systems share one set, or gpsd would report each part of the sky in turn."""
    columns = satellites.elevation_deg, satellites.azimuth_deg, satellites.cn0_dbhz
    rows = sorted(zip(satellites.satellite.tolist(), *(c.tolist() for c in columns), strict=True))
    rows.sort(key=lambda row: row[0] in _LISTED_LAST)
    views = [_view(*row) for row in rows[:_MOST_IN_VIEW]]
    starts = range(0, len(views) or 1, _GSV_SLOTS)
    return [
        f"{len(starts)},{page},{len(views):02d}{''.join(views[start : start + _GSV_SLOTS])}"
        for page, start in enumerate(starts, 1)
    ]


def _view(satellite: int, elevation_deg: float, azimuth_deg: float, cn0_dbhz: float) -> str:
    direction = ","  # unknown without an ephemeris or a position
    if (elevation_deg or azimuth_deg) and math.isfinite(elevation_deg + azimuth_deg):
        direction = f"{max(round(elevation_deg), 0):02d},{round(azimuth_deg) % 360:03d}"
    strength = f"{min(cn0_dbhz, 99):02.0f}" if cn0_dbhz > 0 else ""
    return f",{_number(satellite)},{direction},{strength}"


def _number(satellite: int) -> str:
    system, number = divmod(satellite, IDS_PER_SYSTEM)
    return f"{_NUMBER_OFFSETS[system] + number:02d}"
