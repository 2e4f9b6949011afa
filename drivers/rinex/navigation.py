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

NAVIGATION_KINDS = {"N": "G", "G": "R", "H": "S", "L": "E", "E": "E", "J": "J", "Q": "J", "C": "C"}
_LEGACY_MESSAGES = ("LNAV", "INAV", "FNAV", "D1", "D2", "FDMA")  # version 4 has newer ones too
_MAX_RECORD_LINES = 16
_NUMBER_CHARS = 19


@dataclass(slots=True)
class _Span:
    """The times of the ephemerides under one header, which has no date of its own."""

    first_gps_s: float = math.inf
    last_gps_s: float = -math.inf


def read_navigation(text: Iterable[str], name: str) -> Iterator[Broadcast]:
    """In the file's order, rarely that of time. Damaged records are skipped and counted."""
    lines = Lines(text, name)
    more = True
    while more:
        header = read_header(lines)
        if header.kind not in NAVIGATION_KINDS:
            raise InputError(
                f"{name} holds observations or other data, not ephemerides: --nav takes the "
                "navigation file (.nav, .yyN, .yyP, *N.rnx); are the arguments swapped?"
            )
        yield from _body(header, lines)
        if more := (line := next(lines, None)) is not None:
            lines.put_back(line or "")
    lines.report_damage()


def _body(header: Header, lines: Lines) -> Iterator[Broadcast]:
    span = _Span()
    for record in _records(header, lines):
        try:
            broadcast = _decoded(record, header)
        except (ValueError, OverflowError) as error:
            lines.skip(error)
            continue
        lines.mark_good()
        if broadcast is not None:
            span.first_gps_s = min(span.first_gps_s, broadcast.sent_gps_s)
            span.last_gps_s = max(span.last_gps_s, broadcast.sent_gps_s)
            yield broadcast
    if span.first_gps_s <= span.last_gps_s:
        for message in (_header_ionosphere(header), header.leap_seconds(span.last_gps_s)):
            if message is not None:
                valid = span.first_gps_s - DAY_S, span.last_gps_s + DAY_S
                yield Broadcast(message, span.first_gps_s, *valid)


def _records(header: Header, lines: Lines) -> Iterator[list[str]]:
    """Each record's lines, up to the next header."""
    record: list[str] = []
    for line in lines:
        if FIRST_LABEL in line:
            lines.put_back(line)
            break
        if not line.strip() or line.rstrip().endswith("COMMENT"):
            continue
        starts = line.startswith(">") if header.version >= 4 else bool(line[:3].strip())
        if record and (starts or len(record) == _MAX_RECORD_LINES):
            yield record
            record = []
        record.append(line)
    if record:
        yield record


def _decoded(record: list[str], header: Header) -> Broadcast | None:
    """None for a sound record that we have no use for."""
    if header.version >= 4:
        kind, sender, message, *_ = record[0][1:].split()
        record = record[1:]
        if not record:
            raise ValueError("the record is cut short")
        if (kind, sender[0], message) == ("ION", "G", "LNAV"):
            return _ionosphere_record(record)
        if kind != "EPH" or message not in _LEGACY_MESSAGES:
            return None
    elif header.version < 3:  # one column narrower, as the file's kind names the system
        letter = NAVIGATION_KINDS[header.kind]
        if record[0][0].isalpha():
            letter = ""
        record = [letter + record[0], *((" " if letter else "") + line for line in record[1:])]
    satellite = fields.satellite(record[0][:3])
    if satellite is None:
        return None
    return ephemeris(satellite, fields.calendar_s(record[0][3:23]), _numbers(record), header)


def _numbers(record: list[str]) -> list[float]:
    """Three from the first line, after its time, and four from each other."""
    texts = [
        line[start : start + _NUMBER_CHARS]
        for line in record
        for start in range(4, 4 + 4 * _NUMBER_CHARS, _NUMBER_CHARS)
    ][1:]
    if any(text.strip() and len(text.rstrip()) < _NUMBER_CHARS for text in texts):
        raise ValueError("a number is cut short or out of its column")
    return [fields.number(text) for text in texts]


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
