"""A point on the Earth as people type it."""

import re
import unicodedata

from drivers.errors import InputError
from estimator.frames import Geodetic

MIN_HEIGHT_M, MAX_HEIGHT_M = -1_000.0, 10_000.0
MAX_POINT_CHARS = 200
_SPELLINGS = str.maketrans(
    dict.fromkeys("º˚", "°")
    | dict.fromkeys("\u2032\u2019\u2018\u00b4", "'")  # the prime, and what keyboards offer for it
    | dict.fromkeys("″”“", '"')
    | dict.fromkeys("−\u2013", "-")
    | dict.fromkeys("()[]\ufeff\u200b", " ")
)
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:E[-+]\d\d\d?)?(?![\d.])"
_GAP = r"(?: ?[,;] ?| |(?<=[NSEW°'\"]))"
# How the parts of an angle follow its degrees. Without their marks, only a letter can end it.
_MARKED = r"(?: ?°)?(?: ?{min} ?'(?: ?{sec} ?\")?)?"
_UNMARKED = (r"[ °:]+{min}'?", r"[ °:]+{min}[ ':]+{sec}\"?")
_ANGLES = (
    "{deg}" + _MARKED + " ?{letter}?",
    "{letter}? ?{deg}" + _MARKED,
    *("{deg}" + parts + " ?{letter}" for parts in _UNMARKED),
    *("{letter} ?{deg}" + parts for parts in _UNMARKED),
)


def _pattern(angle: str) -> str:
    first, second = (
        angle.format(
            letter=f"(?P<{name}_letter>[NSEW])",
            deg=f"(?P<{name}_sign>[-+]?)(?P<{name}_deg>{_NUMBER})",
            min=f"(?P<{name}_min>{_NUMBER})",
            sec=f"(?P<{name}_sec>{_NUMBER})",
        )
        for name in ("first", "second")
    )
    return f"{first}{_GAP}{second}(?:{_GAP}(?P<height>[-+]?{_NUMBER}) ?M?)?"


def parse_point(text: str) -> Geodetic:
    """Latitude, longitude and ellipsoidal height. Raises `InputError`.

    Angles are decimal degrees or degrees, minutes and seconds, with a sign or a hemisphere letter.
    """
    try:
        return _point(_tidied(text))
    except ValueError as error:
        raise InputError(
            f"{text[:MAX_POINT_CHARS]!r} is not a point: {error}. Give latitude, longitude and "
            "ellipsoidal height in metres, as in 63.8205,20.3036,52.4"
        ) from None


def _tidied(text: str) -> str:
    if len(text) > MAX_POINT_CHARS:
        raise ValueError(f"it has more than {MAX_POINT_CHARS} characters")
    text = unicodedata.normalize("NFKC", text.translate(_SPELLINGS))
    text = " ".join(text.upper().replace("''", '"').split())
    # Commas between digits are decimal only if something else parts the values.
    if "." not in text and re.search(r"[ ;]", text) and not re.search(r",\d+,\d", text):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    return text


def _point(text: str) -> Geodetic:
    match = next(filter(None, (re.fullmatch(_pattern(angle), text) for angle in _ANGLES)), None)
    if match is None:
        raise ValueError("it does not read as three numbers")
    if match["height"] is None:
        raise ValueError("the height is missing")
    lat, lon = "first", "second"
    if match["first_letter"] in ("E", "W") and match["second_letter"] in ("N", "S"):
        lat, lon = lon, lat
    if match[f"{lat}_letter"] in ("E", "W") or match[f"{lon}_letter"] in ("N", "S"):
        raise ValueError("it needs one of N and S, and one of E and W")
    lat_deg, lon_deg, height_m = _degrees(match, lat), _degrees(match, lon), float(match["height"])
    if abs(lat_deg) > 90:
        raise ValueError("the latitude is beyond 90° (is it swapped with the longitude?)")
    if not -180 <= lon_deg <= 360:
        raise ValueError("the longitude is not between -180° and 360°")
    if not MIN_HEIGHT_M <= height_m <= MAX_HEIGHT_M:
        raise ValueError(f"the height is not between {MIN_HEIGHT_M:.0f} and {MAX_HEIGHT_M:.0f} m")
    return Geodetic(lat_deg, lon_deg - 360 if lon_deg > 180 else lon_deg, height_m)


def _degrees(match: re.Match[str], name: str) -> float:
    sign, letter = match[f"{name}_sign"], match[f"{name}_letter"]
    texts = (match.groupdict().get(f"{name}_{unit}") for unit in ("deg", "min", "sec"))
    parts = [float(text) for text in texts if text]
    if sign == "-" and letter:
        raise ValueError(f"it has both a minus sign and {letter}")
    if any(part >= 60 for part in parts[1:]) or not all(part.is_integer() for part in parts[:-1]):
        raise ValueError("minutes and seconds must be under 60, and only the last has decimals")
    size_deg: float = sum(part / 60**place for place, part in enumerate(parts))
    return -size_deg if sign == "-" or letter in ("S", "W") else size_deg
