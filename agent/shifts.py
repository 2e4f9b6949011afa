"""How far the track jumped where its frame changed, in the same words wherever it is shown."""

import math

from msgspec import Struct

from agent.payloads import FixPayload
from estimator.fix import Fix
from estimator.frames import Geodetic, way_enu_m

_STEADY_S = 2.5  # for longer, the velocities at the two ends don't tell the travel


class Shift(Struct, frozen=True):
    time: str  # of the first fix in the new frame
    east_m: float
    north_m: float
    up_m: float
    gap_s: float  # if not 0, whatever was driven in this time without a fix is in the figures

    @property
    def horizontal_m(self) -> float:
        return math.hypot(self.east_m, self.north_m)

    @property
    def words(self) -> str:
        gap = f", with any travel in a gap of {self.gap_s:.0f} s" if self.gap_s else ""
        gap = ", where time goes back" if self.gap_s < 0 else gap
        way = way_words(self.east_m, self.north_m, self.up_m)
        return f"{self.horizontal_m:.2f} m ({way}{gap})"


def way_words(east_m: float, north_m: float, up_m: float) -> str:
    return f"{east_m:+z.2f} m east, {north_m:+z.2f} m north, {up_m:+z.2f} m up"


def stretch(fix: Fix | FixPayload) -> int:
    """Changes at each shift. The first frame goes on from the code fixes, unless a point set it."""
    on_point = fix.frame_known and fix.frame_rtk is not True
    return fix.frame if fix.frame > 1 or on_point else 0


def is_shift(before: Fix | FixPayload, after: Fix | FixPayload) -> bool:
    return before.frame != after.frame and (before.frame > 0 or stretch(after) > 0)


def shift_between(before: FixPayload, after: FixPayload) -> Shift:
    """The way from one position to the next, less what the robot drove."""
    here, there = (Geodetic(one.lat_deg or 0.0, one.lon_deg or 0.0, 0.0) for one in (before, after))
    east_m, north_m, _ = way_enu_m(here, there).tolist()
    up_m = (after.height_m or 0.0) - (before.height_m or 0.0)
    span_s = after.time_gps_s - before.time_gps_s
    steady_s = span_s if abs(span_s) <= _STEADY_S else 0.0
    for end in (before, after):
        east_m -= (end.east_m_s or 0.0) * steady_s / 2
        north_m -= (end.north_m_s or 0.0) * steady_s / 2
        up_m -= (end.up_m_s or 0.0) * steady_s / 2
    return Shift(after.time, *(round(x, 3) for x in (east_m, north_m, up_m, span_s - steady_s)))
