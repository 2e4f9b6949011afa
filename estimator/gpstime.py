"""Time scales.

A `*_gps_s` value counts seconds from 1980-01-06 on the GPS scale, so weeks and days never roll
over. A float holds it to 0.12 µs, in which a satellite's range moves 0.1 mm.
"""

DAY_S = 86_400
WEEK_S = 7 * DAY_S
GPS_EPOCH_UNIX_S = 315_964_800
GPST_MINUS_BDT_S = 14  # BeiDou time starts in 2006

# Unix time from which GPS - UTC had each value. Used only where the data name no leap seconds.
_LEAPS = (
    (1_483_228_800, 18),
    (1_435_708_800, 17),
    (1_341_100_800, 16),
    (1_230_768_000, 15),
    (1_136_073_600, 14),
)
_LEAP_OF_1999_S = 13


def assumed_leap_s(time_gps_s: float) -> int:
    """GPS - UTC from the table of past leap seconds."""
    past = (leap_s for since_s, leap_s in _LEAPS if unix_from_gps(time_gps_s, leap_s) >= since_s)
    return next(past, _LEAP_OF_1999_S)


def unix_from_gps(time_gps_s: float, leap_s: int) -> float:
    return time_gps_s + (GPS_EPOCH_UNIX_S - leap_s)


def gps_from_unix(time_unix_s: float, leap_s: int | None = None) -> float:
    if leap_s is None:
        leap_s = next((leap for since_s, leap in _LEAPS if time_unix_s >= since_s), _LEAP_OF_1999_S)
    return time_unix_s - (GPS_EPOCH_UNIX_S - leap_s)


def nearest_time_s(part_s: float, period_s: float, near_s: float) -> float:
    """The full time closest to `near_s` that is `part_s` into a week, day or other period."""
    return part_s + period_s * round((near_s - part_s) / period_s)
