"""Rules that several systems share."""

from estimator.gpstime import DAY_S, WEEK_S, nearest_time_s
from estimator.navigation import LeapSeconds

# The upper end of each URA index: IS-GPS-200, 20.3.3.3.1.3. BeiDou and QZSS use the same.
_URA_M = (2.4, 3.4, 4.85, 6.85, 9.65, 13.65, 24.0, 48.0, 96.0, 192.0, 384.0, 768.0, 1536.0, 3072.0)
UNKNOWN_ACCURACY_M = 6144.0
NO_URA = 15  # "no accuracy prediction; use at your own risk"


def ura_m(index: int) -> float:
    return _URA_M[index] if index < len(_URA_M) else UNKNOWN_ACCURACY_M


def leap_seconds(
    leap_s: int, next_leap_s: int, week_mod_256: int, day: int, now_gps_s: float
) -> LeapSeconds | None:
    """The change comes at the end of UTC day `day`, where Sunday is 1."""
    if leap_s < 10 or abs(next_leap_s - leap_s) > 1:
        return None
    if leap_s == next_leap_s:
        return LeapSeconds(leap_s, leap_s, 0.0)  # the last change is too old for eight bits of week
    change_s = week_mod_256 * WEEK_S + day * DAY_S + next_leap_s
    return LeapSeconds(
        leap_s, next_leap_s, float(nearest_time_s(change_s, 256 * WEEK_S, now_gps_s))
    )
