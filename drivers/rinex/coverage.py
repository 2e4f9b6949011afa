"""Whether the navigation files were those for the log's hours."""

import logging

from drivers.rinex.schedule import Schedule
from drivers.words import duration_words, time_words

_MIN_UNCOVERED_S = 60.0  # or the whole log; a file may well begin a little late

log = logging.getLogger(__name__)


class Coverage:
    """Counts the time in which most of the satellites that the files know had no set that fits."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._last_gps_s: float | None = None
        self._uncovered_gps_s: tuple[float, float] | None = None  # the first and the last
        self._uncovered_s = self._total_s = 0.0

    def see(self, time_gps_s: float, satellites: list[int], others: int) -> None:
        """`others` satellites have their ephemerides from the log itself."""
        step_s = max(time_gps_s - (self._last_gps_s or time_gps_s), 0.0)
        self._last_gps_s, self._total_s = time_gps_s, self._total_s + step_s
        covered = self._schedule.covers(time_gps_s, satellites)
        if covered.count(False) > covered.count(True) + others:
            self._uncovered_s += step_s
            self._uncovered_gps_s = (self._uncovered_gps_s or (time_gps_s,))[0], time_gps_s

    def report(self, name: str) -> None:
        """Files that served no satellite at all are left to the caller, who has no fix."""
        middle_gps_s = self._schedule.middle_gps_s
        if not (self._uncovered_gps_s and middle_gps_s and self._schedule.served_satellites):
            return
        if self._uncovered_s >= min(_MIN_UNCOVERED_S, self._total_s):
            log.warning(
                "%s: most satellites had no ephemeris that fits for %s, between %s and %s; the "
                "navigation files are from around %s: give --nav those for the log's hours too",
                name,
                duration_words(self._uncovered_s),
                *map(time_words, (*self._uncovered_gps_s, middle_gps_s)),
            )
