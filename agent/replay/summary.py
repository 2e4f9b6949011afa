"""What a track amounts to, kept in constant memory."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from agent.payloads import fix_payload
from agent.replay.rtk import RtkTally, rtk_warnings, state_words
from agent.replay.trial.fields import TrialFields, with_trial
from agent.replay.trial.table import Row, TrialTable
from agent.shifts import Shift, is_shift, shift_between
from drivers.chronology import GAP_S
from drivers.words import duration_words, time_words
from estimator.fix import USE_WORDS, Fix, Integrity, OdometryState, Quality, Reason, SatelliteUse
from estimator.satellites import satellite_name

_QUALITY_WORDS = {
    Quality.PHASE: "carrier phase",
    Quality.CODE: "code only",
    Quality.DEAD_RECKONING: "odometry alone",
    Quality.NONE: "no position",
}


class Summary:
    def __init__(self) -> None:
        self.earliest: Fix | None = None
        self.latest: Fix | None = None
        self._previous: Fix | None = None
        self._end: Fix | None = None  # the last with a position
        self._states: Counter[tuple[Quality, Reason | None]] = Counter()
        self._odometry: Counter[OdometryState] = Counter()
        self._uses = np.zeros(len(SatelliteUse), dtype=np.intp)
        self._travel_m = 0.0
        self._gaps, self._longest_gap_s = 0, 0.0
        self._shifts = 0
        self._largest_shift: Shift | None = None
        self._integrity_s: dict[Integrity, float] = defaultdict(float)
        self._drifting_s: dict[int, float] = defaultdict(float)  # by satellite
        self._healed = self._unhealed = 0
        self._rtk = RtkTally()
        self._trial: TrialTable | None = None

    def add(self, fix: Fix, trial: TrialFields | None = None) -> None:
        self._states[fix.quality, fix.reason] += 1
        self._odometry[fix.odometry] += 1
        self._uses += np.bincount(fix.satellites.use, minlength=len(SatelliteUse))
        self._healed, self._unhealed = fix.outages_healed, fix.outages_unhealed
        if not fix.time_gps_s:  # a recording's fixes have no time until the receiver has spoken
            return
        self._add_rtk(fix, trial)
        if self._previous is not None:
            step_s = fix.time_gps_s - self._previous.time_gps_s
            if step_s > GAP_S:
                self._gaps += 1
                self._longest_gap_s = max(self._longest_gap_s, step_s)
            else:
                self._add_step(fix, max(step_s, 0.0))
        if self._end is not None and fix.solution is not None and is_shift(self._end, fix):
            shift = shift_between(fix_payload(self._end, 0), fix_payload(fix, 0))
            self._shifts += 1
            if not self._largest_shift or shift.horizontal_m > self._largest_shift.horizontal_m:
                self._largest_shift = shift
        self._previous, self._end = fix, fix if fix.solution else self._end
        self.earliest = min(self.earliest or fix, fix, key=lambda each: each.time_gps_s)
        self.latest = max(self.latest or fix, fix, key=lambda each: each.time_gps_s)

    @property
    def has_position(self) -> bool:
        return self._end is not None

    @property
    def commonest_reason(self) -> Reason | None:
        return self._states.most_common(1)[0][0][1] if self._states else None

    def text(self) -> str:
        return "\n".join(f"{label:<10}{words}" for label, words in self._rows())

    def warnings(self) -> list[str]:
        return rtk_warnings(self._rtk, self._trial)

    def _add_rtk(self, fix: Fix, trial: TrialFields | None) -> None:
        if trial:
            self._rtk.add(fix.time_gps_s, trial.rtk, trial.rtk_false_fixes)
            self._trial = self._trial or TrialTable()
            self._trial.add(with_trial(fix_payload(fix, 0), trial))
        elif fix.rtk:
            self._rtk.add(fix.time_gps_s, fix.rtk.state.name.lower(), fix.rtk.false_fixes)

    def _add_step(self, fix: Fix, step_s: float) -> None:
        satellites = fix.satellites
        for number in satellites.satellite[satellites.use == SatelliteUse.DRIFTING].tolist():
            self._drifting_s[number] += step_s
        if fix.solution is not None:
            self._travel_m += fix.solution.speed_m_s * step_s
            self._integrity_s[fix.integrity] += step_s

    def _rows(self) -> list[tuple[str, str]]:
        if self.earliest is None or self.latest is None:
            return []
        total = self._states.total()
        span = duration_words(self.latest.time_gps_s - self.earliest.time_gps_s)
        rows = [("Epochs", f"{total:,} over {span}, from {time_words(self.earliest.time_gps_s)}")]
        if self._gaps:
            rows.append(
                ("Gaps", f"{self._gaps}, the longest {duration_words(self._longest_gap_s)}")
            )
        for place, ((quality, reason), count) in enumerate(self._states.most_common()):
            words = _QUALITY_WORDS[quality] + (f": {reason.value}" if reason else "")
            rows.append(("" if place else "Fixes", f"{_share(count, total)}  {words}"))
        if set(self._odometry) != {OdometryState.ABSENT}:
            for place, (state, count) in enumerate(self._odometry.most_common()):
                rows.append(("" if place else "Odometry", f"{_share(count, total)}  {state.value}"))
        rows += self._rtk_rows() + self._integrity_rows()
        return rows + self._position_rows() + self._trial_rows()

    def _rtk_rows(self) -> list[tuple[str, str]]:
        rtk, total = self._rtk, self._rtk.states.total()
        texts = [
            f"{_share(n, total)}  {state_words(state)}" for state, n in rtk.states.most_common()
        ]
        if not rtk.has_fixes:
            return _headed("RTK", texts)
        gaps = f"{rtk.gaps:,}"
        if rtk.gaps:
            gaps += f", the longest {duration_words(rtk.longest_gaps[0].duration_s)}"
        refused = f"{rtk.false_fixes:,} false fix{'es' * (rtk.false_fixes != 1)}"
        return [*_headed("RTK", texts), ("RTK gaps", gaps), ("Refused", refused)]

    def _trial_rows(self) -> list[tuple[str, str]]:
        if not self._trial or not (rows := list(self._trial.rows())):
            return []
        head = _trial_line("horizontal error", "tried", "RMS", "worst", "inside 95 %")
        return _headed("Trial", [head, *map(_trial_text, rows)])

    def _integrity_rows(self) -> list[tuple[str, str]]:
        texts = [
            f"for {duration_words(span_s)}, {state.value}"
            for state in (Integrity.DOUBTED, Integrity.OFF_START, Integrity.UNCHECKED)
            if (span_s := self._integrity_s.get(state))
        ]
        why = USE_WORDS[SatelliteUse.DRIFTING]
        texts += [
            f"for {duration_words(span_s)}, {satellite_name(number)} was {why}"
            for number, span_s in sorted(self._drifting_s.items())
        ]
        return _headed("Integrity", texts)

    def _position_rows(self) -> list[tuple[str, str]]:
        if self._end is None or (end := self._end.solution) is None:
            return []
        repaired, slipped = self._uses[[SatelliteUse.REPAIRED, SatelliteUse.SLIPPED]]
        place = end.position
        start = "in the base's frame" if self._end.frame_rtk else "from the start"
        relative = f"{end.relative.horizontal_m:.2f} m {start}, "
        absolute = f"{end.absolute.horizontal_m:.2f} m on the Earth (estimated horizontal RMS)"
        rows = [
            ("Slips", f"{repaired:,} repaired, {slipped:,} not"),
            ("Outages", f"{self._healed:,} healed, {self._unhealed:,} not"),
            ("Travel", f"{self._travel_m:,.0f} m"),
            ("End", f"{place.lat_deg:.8f}, {place.lon_deg:.8f}, {place.height_m:.3f} m"),
            ("Error", absolute if self._end.frame_earth else relative + absolute),
        ]
        rows += _headed("Frame", list(self._frame_texts(self._end, end.offset_m)))
        if shift := self._largest_shift:
            most = f"most at {shift.time}, by {shift.words}"
            rows.append(("Frames", f"{self._shifts + 1}: the track shifts between them, {most}"))
        return rows

    def _frame_texts(self, end: Fix, offset_m: float) -> Iterator[str]:
        if self._trial:
            yield "not the RTK base's: a trial writes the track without RTK"
        elif end.rtk:
            yield "the RTK base's" if end.frame_rtk else "not the RTK base's"
        if end.frame_earth:
            yield "follows the best estimate on the Earth"
        if end.frame_far:
            mend = "--set origin.frame=earth follows the best estimate instead"
            yield f"ended {offset_m:.0f} m off on the Earth; {mend}"


def _headed(label: str, texts: list[str]) -> list[tuple[str, str]]:
    return [("" if place else label, text) for place, text in enumerate(texts)]


def _trial_text(row: Row) -> str:
    errors = row.errors
    if not errors.placed:
        return f"{row.label:<24}{row.remark}"
    figures = (
        f"{errors.rms_m:.3f} m",
        f"{errors.worst_m:.3f} m",
        _share(errors.inside, errors.count),
    )
    line = _trial_line(row.label, row.tried, *figures)
    return f"{line}  ({row.remark})" if row.remark else line


def _trial_line(label: str, tried: str, rms: str, worst: str, inside: str) -> str:
    return f"{label:<24}{tried:>13}{rms:>10}{worst:>10}{inside:>13}"


def _share(count: int, total: int) -> str:
    """Rounded down, so that 100 % means all."""
    return f"{math.floor(1000 * count / total) / 10:5.1f} %"
