"""Times for messages."""

from datetime import UTC, datetime, timedelta

from estimator.gpstime import assumed_leap_s, unix_from_gps


def time_words(time_gps_s: float) -> str:
    unix_s = unix_from_gps(time_gps_s, assumed_leap_s(time_gps_s))
    try:
        return f"{datetime.fromtimestamp(round(unix_s), UTC):%Y-%m-%d %H:%M:%S} UTC"
    except (OverflowError, ValueError, OSError):
        return f"Unix time {unix_s:.4g}"


def duration_words(duration_s: float) -> str:
    return f"{duration_s:.1f} s" if duration_s < 120 else str(timedelta(seconds=round(duration_s)))
