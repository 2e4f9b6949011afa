"""What each satellite did, in memory that does not grow with the length of the log."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import itemgetter

from agent.payloads import SatelliteRow

MOST_COLUMNS = 1200
_NAME = re.compile(r"[GECJR][0-9]{2}")
_NAME_AND_USE = itemgetter(0, 1)
_MOST_KINDS = 5000  # of name and use in one column; real logs have a few hundred at most

# The estimator's uses, as the page groups them. All others are unused.
HOLD, DROP, REPAIRED, SLIPPED, NO_PHASE = "hold", "drop", "repaired", "slipped", "no_phase"


@dataclass(slots=True)
class Column:
    """A stretch of time."""

    epochs: Counter[tuple[str, str]] = field(default_factory=Counter)  # by satellite and use
    sky: Sequence[SatelliteRow] = ()  # one epoch of it


class SatelliteHistory:
    """Columns are joined in pairs whenever there are too many. No epoch goes uncounted."""

    def __init__(self) -> None:
        self.start_gps_s = 0.0
        self.column_s = 0.01
        self.columns: dict[int, Column] = {}

    def add(self, time_gps_s: float, rows: Sequence[SatelliteRow]) -> None:
        if not self.columns:
            self.start_gps_s = time_gps_s
        while (index := int((time_gps_s - self.start_gps_s) / self.column_s)) >= MOST_COLUMNS:
            self._widen()
        column = self.columns.get(index) or self.columns.setdefault(index, Column(sky=rows))
        if len(column.epochs) < _MOST_KINDS:
            column.epochs.update(map(_NAME_AND_USE, rows))

    def totals(self) -> dict[str, Counter[str]]:
        """Epochs by use, for each satellite in the order of the constellations."""
        totals: dict[str, Counter[str]] = {}
        for column in self.columns.values():
            for (name, use), epochs in column.epochs.items():
                totals.setdefault(name, Counter())[use] += epochs
        names = sorted(filter(_NAME.fullmatch, totals), key=lambda n: ("GECJR".index(n[0]), n))
        return {name: totals[name] for name in names}

    def _widen(self) -> None:
        narrow, self.columns = self.columns, {}
        self.column_s *= 2
        for index, column in narrow.items():
            if index // 2 in self.columns:
                self.columns[index // 2].epochs += column.epochs
            else:
                self.columns[index // 2] = column
