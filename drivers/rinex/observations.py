"""Epochs from a RINEX observation file."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby

import numpy as np

from drivers.rinex import fields
from drivers.rinex.conventions import Conventions
from drivers.rinex.header import Header, Lines
from drivers.rinex.records import Record, read_records
from drivers.rinex.signals import Column, Signal, band_signals
from estimator.gpstime import GPST_MINUS_BDT_S, assumed_leap_s
from estimator.measurements import Epoch
from estimator.satellites import SATELLITE_IDS, System, glonass_l1_hz, system_of

ChannelFinder = Callable[[int, float], int | None]  # satellite and GPS time to GLONASS channel
_Rows = dict[int, tuple[float, ...]]

_VALUE_CHARS = 14
_LOST_LOCK, _HALF_CYCLE = 1, 2  # bits of the loss-of-lock digit
_DEFAULT_TIME_SYSTEMS = {"R": "GLO", "C": "BDT"}
_GPS_AHEAD_S = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": GPST_MINUS_BDT_S}
_UTC_TIME_SYSTEMS = ("GLO", "UTC")  # RINEX writes GLONASS time without Moscow's three hours
_SLOT = re.compile(r"(R[ \d]\d) +(-?\d\d?)\b")
_SYSTEM_OF = [system_of(satellite) for satellite in range(SATELLITE_IDS)]
_GLONASS = {satellite for satellite, system in enumerate(_SYSTEM_OF) if system is System.GLONASS}
_FLAGS = {"": 0, " ": 0} | {str(digit): digit for digit in range(10)}
_ROW_SIZE = 8
_MAX_CN0_DBHZ = 99
_MIN_CODE_M, _MAX_CODE_M = 1e6, 1e8  # with room for a clock that is tens of milliseconds off
_PATIENCE_S = 5.0  # how long a second-band signal may be missing before another replaces it


def read_observations(
    text: Iterable[str], name: str, find_channel: ChannelFinder | None = None
) -> Iterator[Epoch]:
    """`find_channel` serves the GLONASS satellites whose channel the header does not give."""
    lines = Lines(text, name)
    conventions = Conventions(name)
    with lines.bad:
        for header, records in groupby(read_records(lines), lambda record: record.header):
            reader = _EpochReader(header, lines, find_channel)
            yield from conventions.mended(map(reader.epoch, records))
    lines.report_repeats()


class _EpochReader:
    """Reads the epochs under one header."""

    def __init__(self, header: Header, lines: Lines, find_channel: ChannelFinder | None) -> None:
        self.header = header
        self._lines = lines
        self._find_channel = find_channel
        # The last signal of each satellite and band; empty after a slip.
        self._locked: dict[tuple[int, bool], str] = {}
        # Each satellite's second-band signal, and when it was last there.
        self._followed: dict[int, tuple[Signal, float]] = {}
        self._has_leaps = "LEAP SECONDS" in header.records
        named = header.first("TIME OF FIRST OBS")[48:51].strip().upper().replace("BDS", "BDT")
        self._time_system = named or _DEFAULT_TIME_SYSTEMS.get(header.system, "GPS")
        slots = _SLOT.findall(" ".join(header.records.get("GLONASS SLOT / FRQ #", [])))
        self._channels = {fields.satellite(slot): int(channel) for slot, channel in slots}
        try:
            self._first_signals = band_signals(header, second_band=False)
            self._second_signals = band_signals(header, second_band=True)
        except ValueError as error:
            raise lines.error(f"in the header above: {error}") from None
        if not any(self._first_signals.values()):
            raise lines.error("the header above lists no L1-band code, such as C1C, C1 or C2I")
        if self._time_system not in (*_GPS_AHEAD_S, *_UTC_TIME_SYSTEMS):
            raise lines.error(
                f"the header above names an unknown time system, {self._time_system!r}"
            )

    def epoch(self, record: Record) -> Epoch:
        time_gps_s, leap_s = self._time(record.calendar_s)
        if record.lost_power:
            self._locked = dict.fromkeys(self._locked, "")
        first: _Rows = {}
        second: _Rows = {}
        seen: set[int] = set()
        settled: set[int] = set()  # a line had their first band, whole or damaged
        for number, name, values in record.satellites:
            try:
                satellite = fields.satellite(name)
                if satellite is None:
                    continue
                kept = len(first) + len(second)
                is_repeat = satellite in seen
                seen.add(satellite)
                # The first band's row is kept before damage in the second can raise.
                if satellite not in settled:
                    settled.add(satellite)
                    if found := _best(self._first_signals[_SYSTEM_OF[satellite]], values):
                        first[satellite] = self._row((satellite, False), found, values, time_gps_s)
                    else:  # some converters give each band a line of its own
                        settled.remove(satellite)
                if satellite not in second and (
                    found := self._second_signal(satellite, values, time_gps_s)
                ):
                    second[satellite] = self._row((satellite, True), found, values, time_gps_s)
                if is_repeat and kept == len(first) + len(second):
                    self._lines.skip_repeat(number, name)
            except ValueError as error:
                self._lines.bad.skip(number, str(error))
        self._lines.bad.good += len(first)
        second_band = _epoch(second, time_gps_s, leap_s, None) if second else None
        return _epoch(first, time_gps_s, leap_s, second_band)

    def _time(self, calendar_s: float) -> tuple[float, int | None]:
        """GPS time, and the leap seconds if the header confirms them."""
        leap_s = None
        if self._has_leaps and (leaps := self.header.leap_seconds(calendar_s)):
            leap_s = leaps.at(calendar_s)
        if self._time_system in _UTC_TIME_SYSTEMS:
            return calendar_s + (leap_s or assumed_leap_s(calendar_s)), leap_s
        return calendar_s + _GPS_AHEAD_S[self._time_system], leap_s

    def _second_signal(
        self, satellite: int, values: str, time_gps_s: float
    ) -> tuple[Signal, float] | None:
        """Keeps a satellite on one signal: a hop to another frequency changes every bias."""
        found = None
        if followed := self._followed.get(satellite):
            signal, seen_gps_s = followed
            found = _best([signal], values)
            if found is None and 0.0 <= time_gps_s - seen_gps_s <= _PATIENCE_S:
                return None
        found = found or _best(self._second_signals[_SYSTEM_OF[satellite]], values)
        if found:
            self._followed[satellite] = found[0], time_gps_s
        return found

    def _row(
        self, band: tuple[int, bool], found: tuple[Signal, float], values: str, time_gps_s: float
    ) -> tuple[float, ...]:
        satellite, (signal, code_m) = band[0], found
        frequency_hz = signal.frequency_hz
        phase_cyc, doppler_hz = _value(values, signal.phase), _value(values, signal.doppler)
        if satellite in _GLONASS:
            channel = self._channel(satellite, time_gps_s)
            frequency_hz = glonass_l1_hz(channel or 0)
            if channel is None:  # cycles of unknown length
                phase_cyc = doppler_hz = 0.0
        flags = _flags(values, signal.phase)
        slipped = bool(flags & _LOST_LOCK)
        locked = self._kept_lock(band, signal, bool(phase_cyc), slipped)
        return (
            frequency_hz,
            code_m,
            phase_cyc,
            doppler_hz,
            doppler_hz != 0,
            _value(values, signal.strength),
            np.inf if locked else 0.0,
            bool(phase_cyc) and not flags & _HALF_CYCLE,
        )

    def _kept_lock(
        self, band: tuple[int, bool], signal: Signal, has_phase: bool, slipped: bool
    ) -> bool:
        """A slip that is flagged while there is no phase counts when the phase is back."""
        if not has_phase:
            if slipped:
                self._locked[band] = ""
            return False
        before = self._locked.get(band, signal.name)
        self._locked[band] = signal.name
        return before == signal.name and not slipped

    def _channel(self, satellite: int, time_gps_s: float) -> int | None:
        channel = self._channels.get(satellite)
        if channel is None and self._find_channel:
            return self._find_channel(satellite, time_gps_s)
        return channel


def _best(signals: list[Signal], values: str) -> tuple[Signal, float] | None:
    """The first of the signals that has a code, and that code."""
    for signal in signals:
        if _MIN_CODE_M < (code_m := _value(values, signal.code)) < _MAX_CODE_M:
            return signal, code_m
    return None


def _epoch(rows: _Rows, time_gps_s: float, leap_s: int | None, second_band: Epoch | None) -> Epoch:
    flat = np.fromiter(chain.from_iterable(rows.values()), float, _ROW_SIZE * len(rows))
    columns = flat.reshape(-1, _ROW_SIZE).T.copy()
    frequency_hz, code_m, phase_cyc, doppler_hz, has_doppler, cn0_dbhz, lock_s, whole = columns
    return Epoch(
        time_gps_s=time_gps_s,
        satellite=np.array(list(rows), dtype=np.intp),
        frequency_hz=frequency_hz,
        code_m=code_m,
        phase_cyc=phase_cyc,
        has_phase=phase_cyc != 0,
        doppler_hz=doppler_hz,
        has_doppler=has_doppler != 0,
        cn0_dbhz=np.minimum(np.maximum(cn0_dbhz, 0.0), _MAX_CN0_DBHZ),
        lock_s=lock_s,
        half_cycle_known=whole != 0,
        half_cycle_subtracted=np.zeros(len(rows), dtype=bool),
        leap_s=leap_s,
        second_band=second_band,
    )


def _value(values: str, column: Column | None) -> float:
    """0 for a missing value, which RINEX writes as blanks or as zero, and some phones as NaN."""
    if column is None:
        return 0.0
    text = values[column.start : column.start + _VALUE_CHARS]
    if not text or text.isspace():
        return 0.0
    # A line that was cut or shifted still holds digits, but not three decimals in their place.
    if text[10:11] != "." or not text[11:].isdigit() or len(text) < _VALUE_CHARS:
        if text.strip().lower() in ("nan", "-nan"):
            return 0.0
        raise ValueError(f"{text.strip()!r} is not a whole value in its column")
    try:
        return float(text) / column.divisor
    except ValueError:
        raise ValueError(f"{text.strip()!r} is not a number") from None


def _flags(values: str, phase: Column | None) -> int:
    if phase is None:
        return 0
    place = phase.start + _VALUE_CHARS
    if (flags := _FLAGS.get(values[place : place + 1])) is None:
        raise ValueError(f"{values[place]!r} is not a loss-of-lock digit")
    return flags
