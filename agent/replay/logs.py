"""A replay of files, and what there is to say about them afterwards."""

import heapq
import math
from collections.abc import Iterator

from agent.replay.fixes import merged, solved
from agent.replay.odometry import OdometryLog
from agent.replay.summary import Summary
from agent.replay.words import duration_words, time_words
from agent.tracker import Tracker
from drivers.gnss_log import GnssLog
from estimator.fix import Fix, Reason
from estimator.measurements import Epoch
from estimator.navigation import Ephemeris, Navigation
from estimator.settings import Settings

_REPEAT_S = 1.0  # a smaller step back is a repeated epoch, not another log
_OTHER_DAY_S = 18 * 3600


class LogReplay:
    def __init__(self, log: GnssLog, odometry: list[OdometryLog], settings: Settings) -> None:
        self._log = log
        self._odometry = odometry
        self._tracker = Tracker(settings)
        self._epochs = self._fixes = self._most_satellites = 0
        self._with_ephemeris: set[int] = set()
        self._epoch_gps_s = self._solved_gps_s = -math.inf
        self._step_back: str | None = None

    @property
    def progress_bytes(self) -> tuple[int, int | None]:
        return self._log.file.read_bytes, self._log.file.size_bytes

    def fixes(self) -> Iterator[Fix]:
        motions = heapq.merge(*self._odometry, key=lambda motion: motion.end_gps_s)
        for fix in solved(merged(self._watched(), motions), self._tracker):
            self._fixes += 1
            self._solved_gps_s = self._epoch_gps_s
            for odometry in self._odometry:
                odometry.see(fix)
            yield fix

    def warnings(self, summary: Summary) -> list[str]:
        name, found = self._log.file.name, []
        if self._log.decoder and (damaged := self._log.decoder.counts.damaged_frames):
            found.append(f"{name}: damaged UBX messages were skipped: {damaged:,}")
        if self._tracker.faults:
            found.append(
                f"times that the estimator failed and started again: {self._tracker.faults}, "
                f"last with {self._tracker.last_fault}; please report this, with the log"
            )
        if not (summary.has_position and summary.first and summary.last):
            return found
        if self._step_back and not self._ends_in_the_past:
            found.append(self._step_back_words())
        if wrong_day := self._wrong_day(summary.first, summary.last):
            found.append(wrong_day)
        complaints = (each.complaint(summary.first, summary.last) for each in self._odometry)
        return found + [complaint for complaint in complaints if complaint]

    def failure(self, summary: Summary) -> str | None:
        """Why there is no track, or only part of it."""
        if not summary.has_position:
            return f"{self._log.file.name} gives no fix: {self._lack(summary)}"
        if self._ends_in_the_past:
            return f"{self._step_back_words()}. Join the logs in time order, or replay each alone"
        return None

    def _watched(self) -> Iterator[Epoch | Navigation]:
        for message in self._log:
            if isinstance(message, Epoch):
                back_s = self._epoch_gps_s - message.time_gps_s
                if back_s > _REPEAT_S and self._step_back is None:
                    self._step_back = f"{duration_words(back_s)} at {time_words(self._epoch_gps_s)}"
                self._epoch_gps_s = message.time_gps_s
                self._epochs += 1
                self._most_satellites = max(self._most_satellites, len(message.satellite))
            elif isinstance(message, Ephemeris):
                self._with_ephemeris.add(message.satellite)
            yield message

    @property
    def _ends_in_the_past(self) -> bool:
        return self._epoch_gps_s < self._solved_gps_s - _REPEAT_S

    def _step_back_words(self) -> str:
        skipped = self._epochs - self._fixes
        loss = f", and {skipped:,} epochs were left out" if skipped else ""
        return f"{self._log.file.name} goes back in time by {self._step_back}{loss}"

    def _lack(self, summary: Summary) -> str:
        counts = self._log.decoder.counts if self._log.decoder else None
        if summary.first is None or summary.last is None:
            if counts and not (counts.frames or counts.nmea_sentences):
                return "it is neither UBX with RXM-RAWX nor a RINEX observation file"
            return (counts and counts.lack()) or "it holds no epochs"
        if self._most_satellites < 4:
            return (
                f"too few satellites: at most {self._most_satellites} in an epoch, and 4 are "
                "needed; check the antenna and its view of the sky"
            )
        if not self._log.nav_files and not self._with_ephemeris:
            hint = "it holds no ephemerides; give the RINEX navigation file with --nav"
            return (counts and counts.lack()) or hint
        if wrong_day := self._wrong_day(summary.first, summary.last):
            return wrong_day
        reason = summary.commonest_reason
        if reason is Reason.NO_EPHEMERIDES or len(self._with_ephemeris) < 4:
            return (
                f"too few satellites have a current ephemeris ({len(self._with_ephemeris)}); "
                f"give --nav a navigation file that covers {time_words(summary.first.time_gps_s)}"
            )
        return reason.value if reason else "no epoch could be solved"

    def _wrong_day(self, first: Fix, last: Fix) -> str | None:
        if not self._log.nav_files:
            return None
        middle_gps_s = self._log.schedule.middle_gps_s
        if middle_gps_s is None:
            return "the navigation data hold no ephemerides of the systems that are used"
        if self._log.schedule.served_satellites >= min(4, self._most_satellites):
            return None
        if first.time_gps_s - _OTHER_DAY_S < middle_gps_s < last.time_gps_s + _OTHER_DAY_S:
            return None
        return (
            f"the navigation data are from the wrong day: their ephemerides are from around "
            f"{time_words(middle_gps_s)}, and the log starts at {time_words(first.time_gps_s)}; "
            "give --nav the file for that day"
        )
