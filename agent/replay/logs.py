"""A replay of files, and what there is to say about them afterwards."""

import heapq
from collections.abc import Iterator

from agent.replay.fixes import merged, solved
from agent.replay.odometry import OdometryLog
from agent.replay.summary import Summary
from agent.tracker import Tracker
from drivers.gnss_log import GnssLog
from drivers.ubx.decoder import Message
from drivers.words import time_words
from estimator.fix import Fix, Reason
from estimator.measurements import Epoch
from estimator.models.single_point import MIN_SATELLITES
from estimator.navigation import Ephemeris

_OTHER_DAY_S = 18 * 3600


class LogReplay:
    def __init__(self, log: GnssLog, odometry: list[OdometryLog], tracker: Tracker) -> None:
        self._log = log
        self._odometry = odometry
        self._tracker = tracker
        self._most_satellites = 0
        self._with_ephemeris: set[int] = set()

    @property
    def progress_bytes(self) -> tuple[int, int | None]:
        return self._log.file.read_bytes, self._log.file.size_bytes

    def fixes(self) -> Iterator[Fix]:
        motions = heapq.merge(*self._odometry, key=lambda motion: motion.end_gps_s)
        for fix in solved(merged(self._watched(), motions), self._tracker):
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
        if backwards := self._tracker.wheel_direction.problem:
            found.append(backwards)
        if not (summary.has_position and summary.earliest and summary.latest):
            return found
        if wrong_day := self._wrong_day(summary.earliest, summary.latest):
            found.append(wrong_day)
        complaints = (each.complaint(summary.earliest, summary.latest) for each in self._odometry)
        return found + [complaint for complaint in complaints if complaint]

    def failure(self, summary: Summary) -> str | None:
        if summary.has_position:
            return None
        return f"{self._log.file.name} gives no fix: {self._lack(summary)}"

    def _watched(self) -> Iterator[Message]:
        for message in self._log:
            if isinstance(message, Epoch):
                self._most_satellites = max(self._most_satellites, len(message.satellite))
            elif isinstance(message, Ephemeris):
                self._with_ephemeris.add(message.satellite)
            yield message

    def _lack(self, summary: Summary) -> str:
        counts = self._log.decoder.counts if self._log.decoder else None
        if summary.earliest is None or summary.latest is None:
            if counts and not (counts.frames or counts.nmea_sentences):
                return "it is neither UBX with RXM-RAWX nor a RINEX observation file"
            return (counts and counts.lack()) or "it holds no epochs"
        if self._most_satellites < MIN_SATELLITES:
            return (
                f"too few satellites: at most {self._most_satellites} in an epoch, and "
                f"{MIN_SATELLITES} are needed; check the antenna and its view of the sky"
            )
        if not self._log.nav_files and not self._with_ephemeris:
            hint = "it holds no ephemerides; give the RINEX navigation file with --nav"
            return (counts and counts.lack()) or hint
        if wrong_day := self._wrong_day(summary.earliest, summary.latest):
            return wrong_day
        reason = summary.commonest_reason
        if reason is Reason.NO_EPHEMERIDES or len(self._with_ephemeris) < MIN_SATELLITES:
            return (
                f"too few satellites have a current ephemeris ({len(self._with_ephemeris)}); "
                f"give --nav a file that covers {time_words(summary.earliest.time_gps_s)}"
            )
        return reason.value if reason else "no epoch could be solved"

    def _wrong_day(self, first: Fix, last: Fix) -> str | None:
        if not self._log.nav_files:
            return None
        middle_gps_s = self._log.schedule.middle_gps_s
        if middle_gps_s is None:
            return "the navigation data hold no ephemerides of the systems that are used"
        if self._log.schedule.served_satellites >= min(MIN_SATELLITES, self._most_satellites):
            return None
        if first.time_gps_s - _OTHER_DAY_S < middle_gps_s < last.time_gps_s + _OTHER_DAY_S:
            return None
        return (
            f"the navigation data are from the wrong day: their ephemerides are from around "
            f"{time_words(middle_gps_s)}, and the log starts at {time_words(first.time_gps_s)}; "
            "give --nav the file for that day"
        )
