"""Our own track, from the lines of `--jsonl`."""

import math
import re
from array import array
from collections import Counter
from dataclasses import dataclass
from operator import attrgetter

import msgspec
import numpy as np

from agent.payloads import SCHEMA_VERSION
from agent.replay.trial.fields import TrackLine
from agent.report.history import SatelliteHistory
from agent.report.outages import OutageTally
from agent.report.rtk_history import RtkHistory
from agent.report.shifts import ShiftTally
from drivers.errors import InputError
from drivers.text import check_idle_lines, read_lines
from estimator.arrays import Bools, Floats
from estimator.fix import Quality
from estimator.gpstime import WEEK_S

MAX_FIXES = 5_000_000  # nearly three days at 20 Hz
_MOST_REASONS = 20
_MOST_DAMAGED_AT_START = 100  # lines, past which it is some other kind of file
_DECODER = msgspec.json.Decoder(TrackLine)
_WILD = 1e7
_LAST_GPS_S = 10_000 * WEEK_S
_SCHEMA = re.compile(r'\s*{\s*"schema":\s*([0-9]{1,9})\b')
_MAKE_ONE = "make one with `phasefix replay LOG --jsonl track.jsonl`"
_POSITION_FIELDS = (
    "lat_deg",
    "lon_deg",
    "height_m",
    "sigma_rel_m",
    "sigma_rel_up_m",
    "sigma_abs_m",
    "speed_m_s",
)
_position_of = attrgetter(*_POSITION_FIELDS)
_NO_POSITION = (math.nan,) * len(_POSITION_FIELDS)


@dataclass(frozen=True, slots=True)
class Track:
    """One entry for each epoch; NaN where it had no position."""

    time_gps_s: Floats
    quality: Floats
    frame: Floats
    frame_earth: Floats  # 1 in the Earth frame, else 0
    lat_deg: Floats
    lon_deg: Floats
    height_m: Floats
    sigma_rel_m: Floats
    sigma_rel_up_m: Floats
    sigma_abs_m: Floats
    speed_m_s: Floats
    reasons: Counter[str]  # epochs that were not phase-tracked
    satellites: SatelliteHistory
    outages: OutageTally
    shifts: ShiftTally
    rtk: RtkHistory
    damaged_lines: int
    first_damage: str = ""  # its line and cause, in brackets

    @property
    def positioned(self) -> Bools:
        return np.not_equal(self.quality, Quality.NONE)

    @property
    def elapsed_s(self) -> Floats:
        return self.time_gps_s - float(self.time_gps_s[0])

    @property
    def interval_s(self) -> float:
        return float(np.median(np.diff(self.time_gps_s)))


def read_track(path: str) -> Track:
    values, reasons, history = array("d"), Counter[str](), SatelliteHistory()
    outages, shifts, rtk = OutageTally(), ShiftTally(), RtkHistory()
    last_gps_s, read, count, damaged, first_damage = 0.0, 0, 0, 0, ""
    for number, line in enumerate(read_lines(path), 1):
        if not number % 1024:
            check_idle_lines(path, number - read, read)
        if not line.strip():
            continue
        try:
            fix = _decoded(line, path)
        except (ValueError, RecursionError, msgspec.DecodeError) as error:
            first_damage = first_damage or f" (line {number}: {str(error)[:100]})"
            damaged += 1
            if damaged > _MOST_DAMAGED_AT_START and not count:
                break
            continue
        read += 1
        if fix.time_gps_s < WEEK_S or fix.time_gps_s == last_gps_s:  # unknown, or sent twice
            continue
        if fix.time_gps_s < last_gps_s:
            raise InputError(
                f"{path}, line {number}: time goes back {last_gps_s - fix.time_gps_s:.2f} s."
                " Give one drive, or join drives in the order of time"
            )
        if count == MAX_FIXES:
            raise InputError(f"{path} has over {MAX_FIXES:,} fixes: split it, as `split -l` does")
        shifts.add(count, fix)
        last_gps_s, count = fix.time_gps_s, count + 1
        values.extend((fix.time_gps_s, fix.quality, fix.frame, fix.frame_earth))
        values.extend(_position_of(fix) if fix.quality else _NO_POSITION)
        if fix.reason and (fix.reason in reasons or len(reasons) < _MOST_REASONS):
            reasons[fix.reason] += 1
        if fix.satellites:
            history.add(fix.time_gps_s, fix.satellites)
        outages.add(fix)
        rtk.add(fix)
    if not count:
        raise InputError(f"{path} has no fixes as lines of JSON{first_damage}: {_MAKE_ONE}")
    names = ("time_gps_s", "quality", "frame", "frame_earth", *_POSITION_FIELDS)
    columns = dict(zip(names, np.frombuffer(values).reshape(count, -1).T, strict=True))
    track = Track(
        **columns,
        reasons=reasons,
        satellites=history,
        outages=outages,
        shifts=shifts,
        rtk=rtk,
        damaged_lines=damaged,
        first_damage=first_damage,
    )
    if np.count_nonzero(track.positioned) < 2:
        why = f" (mostly: {reasons.most_common(1)[0][0][:100]!r})" if reasons else ""
        raise InputError(f"{path} has fewer than two positions, so there is nothing to plot{why}")
    return track


def _decoded(line: str, path: str) -> TrackLine:
    if (schema := _SCHEMA.match(line)) and int(schema[1]) > SCHEMA_VERSION:
        raise InputError(f"{path} is from a newer phasefix (schema {schema[1]}): upgrade this one")
    fix = _DECODER.decode(str(line))  # msgspec takes no subclass, such as `Unended`
    position = _position_of(fix) if fix.quality else ()
    if None in position:
        raise ValueError("a part of the position is missing")
    if max(abs(fix.frame), sum(map(abs, position))) > _WILD or fix.time_gps_s > _LAST_GPS_S:
        raise ValueError("the time or the position is out of range")
    if abs(fix.east_m_s or 0) + abs(fix.north_m_s or 0) + abs(fix.up_m_s or 0) > _WILD:
        raise ValueError("the velocity is out of range")
    if max(fix.outages_healed or 0, fix.outages_unhealed or 0) > _WILD:
        raise ValueError("a count of outages is out of range")
    if (fix.rtk_false_fixes or 0) > _WILD:
        raise ValueError("the count of false fixes is out of range")
    return fix
