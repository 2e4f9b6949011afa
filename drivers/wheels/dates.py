"""The date in a log's header, which its tool writes in the language of the computer."""

import re
import unicodedata
from datetime import UTC, datetime

DATED_S = 1e9  # a stamp beyond this is a Unix time, and needs no date

# How the months' names begin, without accents, in the languages that have Latin letters and in
# Russian.
_MONTHS = (
    "jan ene gen tam sty led oca янв",
    "feb fev hel lut uno sub фев",
    "mar mrz mrt mae maa bre мар",
    "apr avr abr huh kwi dub nis апр",
    "may mai maj mag mei tou kve май мая",
    "jun juin giu kes cze cvn haz iun июн",
    "jul juil lug hei lip cvc tem iul июл",
    "aug aou ago elo sie srp agu авг",
    "sep set sze syy wrz zar eyl сен",
    "oct okt ott out lok paz rij eki окт",
    "nov marr lis kas noi ноя",
    "dec dez dic des jou gru pro ara дек",
)
_AFTERNOON = r"p\.? ?m\b\.?|nachm\.?|下午|午後|오후"
_MORNING = r"a\.? ?m\b\.?|vorm\.?|上午|午前|오전"
_HALF = rf"(?P<pm>{_AFTERNOON})|{_MORNING}"
_CLOCK = re.compile(r"(?<!\d)(\d\d?):(\d\d?):(\d\d?)(?:[.,](\d{1,9})(?:\.(\d{1,3}))?)?", re.ASCII)
_NUMERIC = re.compile(r"(?<!\d)(\d{1,4})([-./])(\d\d?)\2(\d{1,4})(?!\d)", re.ASCII)
_MONTH_AS_NUMBER = re.compile(r"\s*\S+\s+(\d\d?)\s+(\d\d?)\s\D*(\d{4})\b", re.ASCII)


def stamp_unix_s(start_unix_s: float, offset_s: float) -> float:
    """Some tools write Unix times under a header that has a date too."""
    return offset_s if min(start_unix_s, offset_s) >= DATED_S else start_unix_s + offset_s


def header_unix_s(text: str, *, is_utc: bool) -> float | None:
    """None if it is no date, or if day and month can't be told apart."""
    if not (clock := _CLOCK.search(text := text.lower())):
        return None
    rest = f"{text[: clock.start()]} {text[clock.end() :]}"
    hour, minute, second = map(int, clock.groups()[:3])
    if half := re.search(rf"(?<![a-z])(?:{_HALF})", rest):
        hour = hour if hour > 12 else hour % 12 + 12 * bool(half["pm"])
    if not (day := _numeric_day(rest) or _named_day(rest)):
        return None
    # python-can writes 5 ms as ".5", and PEAK puts the microseconds after a second point.
    digits = (clock[4] or "").zfill(3) + (clock[5] or "")
    try:
        when = datetime(*day, hour, minute, second, tzinfo=UTC if is_utc else None)
        return when.timestamp() + float(f"0.{digits}")
    except (ValueError, OverflowError):
        return None


def _numeric_day(text: str) -> tuple[int, int, int] | None:
    if match := _MONTH_AS_NUMBER.match(text):  # in its name's place: Mon 02 15 2021
        return int(match[3]), int(match[1]), int(match[2])
    if not (match := _NUMERIC.search(text)):
        return None
    first, second, third = int(match[1]), int(match[3]), int(match[4])
    if len(match[1]) == 4:
        return first, second, third
    if len(match[4]) < 4:
        return None
    if match[2] == "." or first > 12 or first == second:
        return third, second, first
    return (third, first, second) if second > 12 else None


def _named_day(text: str) -> tuple[int, int, int] | None:
    year = re.search(r"\b\d{4}\b", text, re.ASCII)
    day = re.search(r"(?<![\d:+-])(\d\d?)\b(?![月월])", text, re.ASCII)
    if counted := re.search(r"([0-9]{1,2})[月월]", text):
        months = [int(counted[1])]
    else:
        words = re.findall(r"[^\W\d]+", _plain(text))
        months = list(filter(None, map(_month, words)))
    # The weekday comes first, and Tuesday is "mar" in three languages.
    return (int(year[0]), months[-1], int(day[1])) if year and day and months else None


def _month(word: str) -> int:
    """By the longest beginning that fits; 0 if none does."""
    fits = (
        (len(start), number)
        for number, starts in enumerate(_MONTHS, 1)
        for start in _plain(starts).split()
        if word.startswith(start)
    )
    return max(fits, default=(0, 0))[1]


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFD", text)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
