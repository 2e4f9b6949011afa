"""What a track amounts to, kept in constant memory."""

import math
from collections import Counter, defaultdict

import numpy as np

from agent.payloads import fix_payload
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

    def add(self, fix: Fix) -> None:
        self._states[fix.quality, fix.reason] += 1
        self._odometry[fix.odometry] += 1
        self._uses += np.bincount(fix.satellites.use, minlength=len(SatelliteUse))
        self._healed, self._unhealed = fix.outages_healed, fix.outages_unhealed
        if not fix.time_gps_s:  # a recording's fixes have no time until the receiver has spoken
            return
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
        return rows + self._integrity_rows() + self._position_rows()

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
        return [("" if place else "Integrity", text) for place, text in enumerate(texts)]

    def _position_rows(self) -> list[tuple[str, str]]:
        if self._end is None or (end := self._end.solution) is None:
            return []
        repaired, slipped = self._uses[[SatelliteUse.REPAIRED, SatelliteUse.SLIPPED]]
        place = end.position
        relative = f"{end.relative.horizontal_m:.2f} m from the start, "
        absolute = f"{end.absolute.horizontal_m:.2f} m on the Earth (estimated horizontal RMS)"
        rows = [
            ("Slips", f"{repaired:,} repaired, {slipped:,} not"),
            ("Outages", f"{self._healed:,} healed, {self._unhealed:,} not"),
            ("Travel", f"{self._travel_m:,.0f} m"),
            ("End", f"{place.lat_deg:.8f}, {place.lon_deg:.8f}, {place.height_m:.3f} m"),
            ("Error", absolute if self._end.frame_earth else relative + absolute),
        ]
        if self._end.frame_earth:
            rows.append(("Frame", "follows the best estimate on the Earth"))
        if self._end.frame_far:
            mend = "--set origin.frame=earth follows the best estimate instead"
            rows.append(("Frame", f"ended {end.offset_m:.0f} m off on the Earth; {mend}"))
        if shift := self._largest_shift:
            most = f"most at {shift.time}, by {shift.words}"
            rows.append(("Frames", f"{self._shifts + 1}: the track shifts between them, {most}"))
        return rows


def _share(count: int, total: int) -> str:
    """Rounded down, so that 100 % means all."""
    return f"{math.floor(1000 * count / total) / 10:5.1f} %"
