"""Times as tables hold them. Each function raises `ValueError` for what is no time."""

import re
from datetime import UTC, datetime

_DATE_TIME = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T _]+(\d\d?):(\d\d):([0-6]\d(?:[.,]\d+)?)"
    r" ?(Z|UTC|GMT)? ?(?:([-+])([01]\d):?([0-5]\d)?)?",
    re.IGNORECASE,
)
_DAY_FIRST_OR_MONTH = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d")
_LATEST_S = 1e10  # in 2286; larger counts are in ms, µs or ns
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "µs": 1e6, "ns": 1e9}
_FRACTIONS = {
    1e3: "ms|msecs?|milli(s|sec|second|seconds)?",
    1e6: "usecs?|micro(s|sec|second|seconds)?",
    1e9: "nsecs?|nano(s|sec|second|seconds)?",  # not `ns`, the number of satellites
}


def fraction_per_second(name: str) -> float | None:
    """For a column such as `stamp.nanosec`, which goes on where the whole seconds end."""
    last_word = re.sub(r".*(time|stamp|utc)[._ ]?", "", name)
    return next((count for count, fit in _FRACTIONS.items() if re.fullmatch(fit, last_word)), None)


def with_fraction_s(time_s: float, fraction_s: float) -> float:
    """Unless the time has its own, or the column proves to hold another count."""
    return time_s + fraction_s if time_s.is_integer() and 0 <= fraction_s < 1 else time_s


def calendar_s(text: str) -> tuple[float, bool]:
    """Seconds from 1970, and whether the text names its zone, which makes them Unix time."""
    if (found := _DATE_TIME.fullmatch(text)) is None:
        why = ", since day and month could be either way" if _DAY_FIRST_OR_MONTH.match(text) else ""
        raise ValueError(f"{text[:40]!r} is not a time{why}: write it as 2025-06-14T12:00:00.000Z")
    year, month, day, hour, minute = map(int, found.groups()[:5])
    second, zone, sign, zone_h, zone_min = found.groups()[5:]
    try:
        minute_s = datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp()
    except ValueError as error:
        raise ValueError(f"{text[:40]!r} is not a time: {error}") from None
    ahead_s = int(f"{sign}1") * (int(zone_h) * 3600 + int(zone_min or 0) * 60) if sign else 0
    return minute_s - ahead_s + float(second.replace(",", ".")), bool(zone or sign)


def counted_s(count: float) -> float:
    """Seconds from an epoch decades ago, in whichever unit the count's size shows."""
    if count < _LATEST_S:
        return count
    return next((count / unit for unit in (1e3, 1e6) if count / unit < _LATEST_S), count / 1e9)
