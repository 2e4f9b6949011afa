"""Ephemerides, the ionosphere and leap seconds from a RINEX navigation file."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from drivers.errors import InputError
from drivers.rinex import fields
from drivers.rinex.ephemerides import Broadcast, ephemeris
from drivers.rinex.header import FIRST_LABEL, Header, Lines, read_header
from estimator.gpstime import DAY_S
from estimator.navigation import Klobuchar
from estimator.satellites import System, system_of

NAVIGATION_KINDS = {"N": "G", "G": "R", "H": "S", "L": "E", "E": "E", "J": "J", "Q": "J", "C": "C"}
_LEGACY_MESSAGES = ("LNAV", "INAV", "FNAV", "D1", "D2", "FDMA")  # version 4 has newer ones too
_MAX_RECORD_LINES = 16
_NUMBER_CHARS = 19
_COLUMNS = [slice(start, start + _NUMBER_CHARS) for start in (4, 23, 42, 61)]
# The places of those numbers whose true value is never so small that a blank would do.
_KEPLER_NEEDED, _GLONASS_NEEDED = (0, *range(4, 19)), (0, 3, 4, 7, 8, 11, 12)


@dataclass(slots=True)
class _Span:
    """The times of the ephemerides under one header, which has no date of its own."""

    first_gps_s: float = math.inf
    last_gps_s: float = -math.inf


def read_navigation(text: Iterable[str], name: str) -> Iterator[Broadcast]:
    """In the file's order, rarely that of time. Damaged records are skipped and counted."""
    lines = Lines(text, name)
    with lines.bad:
        yield from _files(lines)


def _files(lines: Lines) -> Iterator[Broadcast]:
    """Several may be joined end to end."""
    more = True
    while more:
        header = read_header(lines)
        if header.kind not in NAVIGATION_KINDS:
            raise InputError(
                f"{lines.name} holds observations or other data, not ephemerides: --nav takes the "
                "navigation file (.nav, .yyN, .yyP, *N.rnx); are the arguments swapped?"
            )
        yield from _body(header, lines)
        if more := (line := next(lines, None)) is not None:
            lines.put_back(line or "")


def _body(header: Header, lines: Lines) -> Iterator[Broadcast]:
    span = _Span()
    for number, record in _records(header, lines):
        try:
            broadcast = _decoded(record, header)
        except (ValueError, OverflowError) as error:
            lines.bad.skip(number, str(error))
            continue
        lines.mark_good(records=broadcast is not None)
        if broadcast is not None:
            span.first_gps_s = min(span.first_gps_s, broadcast.sent_gps_s)
            span.last_gps_s = max(span.last_gps_s, broadcast.sent_gps_s)
            yield broadcast
    if span.first_gps_s <= span.last_gps_s:
        for message in (_header_ionosphere(header), header.leap_seconds(span.last_gps_s)):
            if message is not None:
                valid = span.first_gps_s - DAY_S, span.last_gps_s + DAY_S
                yield Broadcast(message, span.first_gps_s, *valid)


def _records(header: Header, lines: Lines) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line number and its lines, up to the next header."""
    record: list[str] = []
    number = 0
    for line in lines:
        if FIRST_LABEL in line:
            lines.put_back(line)
            break
        if not line.strip() or line.rstrip().endswith("COMMENT"):
            continue
        starts = line.startswith(">") if header.version >= 4 else bool(line[:3].strip())
        if record and (starts or len(record) == _MAX_RECORD_LINES):
            yield number, record
            record = []
        number = number if record else lines.number
        record.append(line)
    if record:
        yield number, record


def _decoded(record: list[str], header: Header) -> Broadcast | None:
    """None for a sound record that we have no use for."""
    if header.version >= 4:
        if not record[0].startswith(">") or len(words := record[0][1:].split()) < 3:
            raise ValueError(f"{record[0].strip()[:40]!r} does not start a record")
        (kind, sender, message, *_), record = words, record[1:]
        is_ionosphere = (kind, sender[0], message) == ("ION", "G", "LNAV")
        if not is_ionosphere and (kind != "EPH" or message not in _LEGACY_MESSAGES):
            return None
        if not record:
            raise ValueError("the record is cut short")
        if is_ionosphere:
            return _ionosphere_record(record)
    elif header.version < 3:  # one column narrower, as the file's kind names the system
        letter = NAVIGATION_KINDS[header.kind]
        if record[0][0].isalpha():
            letter = ""
        record = [letter + record[0], *((" " if letter else "") + line for line in record[1:])]
    satellite = fields.satellite(record[0][:3])
    if satellite is None:
        return None
    needed = _GLONASS_NEEDED if system_of(satellite) is System.GLONASS else _KEPLER_NEEDED
    calendar_s = fields.calendar_s(record[0][3:23])
    return ephemeris(satellite, calendar_s, _numbers(record, needed), header)


def _numbers(record: list[str], needed: Iterable[int] = ()) -> list[float]:
    """Three from the first line, after its time, and four from each other. A blank is 0."""
    texts = [line[column] for line in record for column in _COLUMNS][1:]
    lengths = list(map(len, map(str.rstrip, texts)))
    if not set(lengths) <= {0, _NUMBER_CHARS}:
        raise ValueError("a number is cut short or out of its column")
    if 0 in [lengths[place] for place in needed if place < len(lengths)]:
        raise ValueError("a number of the orbit or the clock is missing")
    return list(map(fields.number, texts))


def _ionosphere_record(record: list[str]) -> Broadcast:
    sent_gps_s = fields.calendar_s(record[0][3:23])
    model = _klobuchar(_numbers(record)[:8])
    return Broadcast(model, sent_gps_s, sent_gps_s - DAY_S, sent_gps_s + DAY_S)


def _header_ionosphere(header: Header) -> Klobuchar | None:
    named = {text[:4]: text[5:] for text in header.records.get("IONOSPHERIC CORR", [])}
    alpha = named.get("GPSA", header.first("ION ALPHA")[2:])
    beta = named.get("GPSB", header.first("ION BETA")[2:])
    try:
        terms = [fields.number(text[i : i + 12]) for text in (alpha, beta) for i in (0, 12, 24, 36)]
    except ValueError:
        return None
    return _klobuchar(terms) if any(terms[:4]) and any(terms[4:]) else None


def _klobuchar(terms: list[float]) -> Klobuchar:
    a0, a1, a2, a3, b0, b1, b2, b3 = terms
    return Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3))
