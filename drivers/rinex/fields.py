"""Fields that RINEX files of all kinds share. A malformed one raises `ValueError`."""

import datetime
from contextlib import suppress
from functools import lru_cache

from estimator.gpstime import DAY_S
from estimator.satellites import IDS_PER_SYSTEM, System, satellite_id

SYSTEMS = {system.letter: system for system in System}
_UNUSED_LETTERS = ("S", "I", "T", "L")  # SBAS, NavIC, Transit and low orbits
_GPS_EPOCH_DAY = datetime.date(1980, 1, 6).toordinal()
_LAST_YEAR = 2199
_MAX_NUMBER = 1e30  # far beyond any field, and safe to multiply
_QZSS_FIRST_PRN = 193


def number(text: str) -> float:
    """A Fortran number, whose exponent may start with D; 0 if the field is blank."""
    try:
        value = float(text.replace("D", "E").replace("d", "E").strip() or 0)
    except ValueError:
        raise ValueError(f"{text.strip()!r} is not a number") from None
    if not abs(value) < _MAX_NUMBER:
        raise ValueError(f"{text.strip()!r} is out of range")
    return value


def calendar_s(text: str) -> float:
    """Seconds from 1980-01-06 to `year month day hour minute second`, on the text's own scale."""
    with suppress(ValueError, OverflowError):
        *whole, last = text.split()
        year, month, day, hour, minute = map(int, whole)
        second = float(last)
        if 0 <= year < 100:
            year += 1900 if year >= 80 else 2000
        days = datetime.date(year, month, day).toordinal() - _GPS_EPOCH_DAY
        if (
            1980 <= year <= _LAST_YEAR
            and 0 <= hour <= 24
            and 0 <= minute <= 60
            and 0 <= second < 61
        ):
            return days * DAY_S + hour * 3600 + minute * 60 + second
    raise ValueError(f"{text.strip()!r} is not a time")


@lru_cache(maxsize=1024)
def satellite(name: str) -> int | None:
    """The id of `G07`, `G 7` or ` 7`; None for a system that we do not use."""
    letter, digits = name[:1].strip().upper() or "G", name[1:3].strip()
    if letter in _UNUSED_LETTERS:
        return None
    if (system := SYSTEMS.get(letter)) is None or not digits.isdecimal():
        raise ValueError(f"{name!r} is not a satellite")
    count = int(digits)
    if system is System.QZSS and count >= _QZSS_FIRST_PRN % 100:
        count -= _QZSS_FIRST_PRN % 100 - 1
    if not 0 < count < IDS_PER_SYSTEM:
        return None
    return satellite_id(system, count)
