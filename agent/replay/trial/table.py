"""A trial's figures. They come from its lines alone, so the summary and the report agree."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from agent.replay.trial.fields import (
    GAP_LENGTHS_S,
    LEAD_IN_S,
    SCORED,
    UNSCORED,
    GapFields,
    TrackLine,
)
from estimator.fix import CIRCLE_95, Quality
from estimator.frames import Geodetic, way_enu_m


@dataclass(slots=True)
class Errors:
    """Horizontal ones. A case with no position counts as outside the circle."""

    count: int = 0
    placed: int = 0
    inside: int = 0
    squares_m2: float = 0.0
    worst_m: float = 0.0

    def add(self, error_m: float | None, sigma_m: float | None) -> None:
        self.count += 1
        if error_m is not None:
            self.placed += 1
            self.inside += error_m <= CIRCLE_95 * (sigma_m or 0.0)
            self.squares_m2 += error_m**2
            self.worst_m = max(self.worst_m, error_m)

    @property
    def rms_m(self) -> float:
        return math.sqrt(self.squares_m2 / self.placed)


@dataclass(slots=True)
class Row:
    label: str
    nouns: tuple[str, str]  # for one of what is counted, and for several
    errors: Errors
    remark: str  # why there are no figures, or what they leave out

    @property
    def tried(self) -> str:
        return f"{self.errors.count:,} {self.nouns[self.errors.count != 1]}"


class _Gaps:
    """Of one length."""

    def __init__(self, length_s: int) -> None:
        self._label = f"after a {length_s // 60} min gap"
        self._errors, self._unscored, self._has_begun = Errors(), 0, False

    def add(self, gap: GapFields) -> None:
        self._has_begun = True
        self._unscored += gap.end == UNSCORED
        if gap.end == SCORED:
            self._errors.add(gap.error_m, gap.sigma_m)

    def row(self) -> Row:
        errors, remarks = self._errors, []
        if lost := errors.count - errors.placed:
            remarks.append(f"{lost:,} ended with no position")
        if self._unscored:
            remarks.append(f"{self._unscored:,} not scored: no RTK fix at the end to compare with")
        if not self._has_begun:
            remarks.append(f"none began: that takes over {LEAD_IN_S:.0f} s of good fixes on end")
        elif not errors.count and not self._unscored:
            remarks.append("the log is too short: it ends within the first gap")
        return Row(self._label, ("gap", "gaps"), errors, "; ".join(remarks))


class TrialTable:
    """Errors from the start count as those of a report with a reference do."""

    def __init__(self) -> None:
        self.references = 0
        self.reference_shifts = 0
        self._gaps = {length_s: _Gaps(length_s) for length_s in GAP_LENGTHS_S}
        self._relative, self._absolute = Errors(), Errors()
        self._frame: int | None = None
        self._start_m = np.zeros(2)

    def add(self, line: TrackLine) -> None:
        if not (trial := line.rtk_trial):
            return
        self.reference_shifts += trial.reference_shifts
        for gap in trial.gaps:
            if gap.length_s in self._gaps:
                self._gaps[gap.length_s].add(gap)
        if trial.reference is None:
            return
        self.references += 1
        if line.lat_deg is None or line.lon_deg is None or line.height_m is None:
            return
        if self._frame is None and line.quality != Quality.PHASE.value:
            return
        position = Geodetic(line.lat_deg, line.lon_deg, line.height_m)
        error_m = way_enu_m(Geodetic(*trial.reference), position)[:2]
        if line.frame != self._frame:
            self._frame, self._start_m = line.frame, error_m * (not line.frame_earth)
        self._relative.add(math.hypot(*(error_m - self._start_m)), line.sigma_rel_m)
        self._absolute.add(math.hypot(*error_m), line.sigma_abs_m)

    @property
    def has_compared(self) -> bool:
        """The track without RTK."""
        return self._frame is not None

    def rows(self) -> Iterator[Row]:
        """Empty if there was nothing to compare with."""
        if not self.references:
            return
        yield from (gaps.row() for gaps in self._gaps.values())
        lack = "" if self.has_compared else "no carrier-phase fix could be compared"
        base = "includes any error of the base's position"
        yield Row("no RTK, from the start", ("fix", "fixes"), self._relative, lack)
        yield Row("no RTK, on the Earth", ("fix", "fixes"), self._absolute, lack or base)
