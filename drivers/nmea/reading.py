"""Another receiver's sentences, read. Each function raises `ValueError` for a damaged field."""

import re
from collections.abc import Iterator

from drivers.geoid.grid import geoid_separation_m
from drivers.nmea.fields import checksum
from drivers.tracks.point import is_on_earth
from estimator.frames import Geodetic

SENTENCE = re.compile(r"\$([A-Z]{2}(?:GGA|RMC|ZDA),[ -#%-)+-~]{0,200})\*([0-9A-Fa-f]{2})")


def sentences_in(text: str) -> Iterator[list[str]]:
    """The fields of each GGA, RMC and ZDA whose checksum is right."""
    for body, check in SENTENCE.findall(text):
        if checksum(body.encode()) == int(check, 16):
            yield body.split(",")


def second_of_day(text: str) -> float:
    if not re.fullmatch(r"\d{6}(\.\d*)?", text):
        raise ValueError(text)
    return int(text[:2]) * 3600 + int(text[2:4]) * 60 + float(text[4:])


def gga_position(gga: list[str]) -> Geodetic:
    lat_deg, lon_deg = _degrees(gga[2], gga[3], "NS"), _degrees(gga[4], gga[5], "EW")
    if is_on_earth(Geodetic(lat_deg, lon_deg, 0.0)):
        separation_m = float(gga[11]) if gga[11] else geoid_separation_m(lat_deg, lon_deg)
        position = Geodetic(lat_deg, lon_deg, float(gga[9]) + separation_m)
        if is_on_earth(position):
            return position
    raise ValueError(gga)


def _degrees(text: str, side: str, sides: str) -> float:
    degrees, minutes = divmod(float(text), 100)
    return (degrees + minutes / 60) * (-1 if list(sides).index(side) else 1)
