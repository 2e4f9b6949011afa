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
_FEWEST_EPOCHS = 5
_FEWEST_DAMAGED = 3
_DAMAGED_ONE_IN = 8192  # bytes, at least; noise holds a false start in every 65,536


class LogReplay:
    def __init__(self, log: GnssLog, odometry: list[OdometryLog], tracker: Tracker) -> None:
        self._log = log
        self._odometry = odometry
        self._tracker = tracker
        self._epochs = self._most_satellites = 0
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
        counts = self._log.decoder.counts if self._log.decoder else None
        # Any binary holds what looks like the start of a message.
        if counts and counts.frames and counts.damaged_frames and not self._log.foreign_kind:
            found.append(f"{name}: damaged UBX messages were skipped: {counts.damaged_frames:,}")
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
                self._epochs += 1
                self._most_satellites = max(self._most_satellites, len(message.satellite))
            elif isinstance(message, Ephemeris):
                self._with_ephemeris.add(message.satellite)
            yield message

    def _lack(self, summary: Summary) -> str:
        counts = self._log.decoder.counts if self._log.decoder else None
        if kind := self._log.foreign_kind:
            own = counts.lack() if counts and counts.frames else None
            return f"{own}. Part of it is {kind}" if own else f"it is {kind}"
        if damage := self._damage():
            return damage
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
        has_enough = len(self._with_ephemeris) >= MIN_SATELLITES
        if has_enough and self._epochs < _FEWEST_EPOCHS:
            mend = "copy it again, or record for longer"
            return f"it has only {self._epoch_words}, so it is cut short or damaged: {mend}"
        if reason is Reason.NO_EPHEMERIDES or not has_enough:
            count = "" if has_enough else f" ({len(self._with_ephemeris)})"
            return (
                f"too few satellites have a current ephemeris{count}; "
                f"give --nav a file that covers {time_words(summary.earliest.time_gps_s)}"
            )
        return reason.value if reason else "no epoch could be solved"

    @property
    def _epoch_words(self) -> str:
        return f"{self._epochs:,} intact epoch{'s' * (self._epochs != 1)}"

    def _damage(self) -> str | None:
        """Damage that is enough to explain why there is no fix."""
        if self._log.decoder is None:
            return None
        counts, size_bytes = self._log.decoder.counts, self._log.ubx_bytes
        damaged, lost = counts.damaged_frames, counts.other_bytes / max(size_bytes, 1)
        is_often = damaged >= max(_FEWEST_DAMAGED, counts.other_bytes / _DAMAGED_ONE_IN)
        if is_often and damaged > counts.rawx / 2 and (counts.rawx or damaged > counts.frames / 4):
            what = f"{damaged:,} of its {damaged + counts.frames:,} UBX messages are broken"
        elif 0 < counts.rawx < _FEWEST_EPOCHS and lost > 0.5 and not counts.nmea_sentences:
            what = f"{lost:.0%} of its bytes are in no UBX message".replace("%", " %")
        else:
            return None
        return (
            f"it is damaged: {what}, which leaves {self._epoch_words}. Copy it again in binary "
            "mode, or check the cable and the baud rate and record again"
        )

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
