"""An odometry file on its way to the estimator, and whether its clock is the receiver's."""

import itertools
import math
from collections.abc import Iterable, Iterator

from agent.replay.lag import SpeedSeries, find_lag_s, usual_lags
from drivers.words import time_words
from estimator.fix import Fix, Quality
from estimator.gpstime import assumed_leap_s
from estimator.measurements import Motion

_GNSS_SPAN_S = 3600
_ODOMETRY_SPAN_S = 36 * 3600  # a working day, and any time zone
_STEP_BACK_S = 1.0
_LOOK_AHEAD = 1000
_MOVING_M_S = 0.2
_MAX_SPEED_M_S = 100.0


class OdometryLog:
    """Iterate it for the motions, show it each fix, and ask for its `complaint` at the end."""

    def __init__(self, name: str, motions: Iterable[Motion], section: str, offset_s: float) -> None:
        self._name, self._section, self._offset_s = name, section, offset_s
        self._motions = iter(motions)
        self._own_speeds = SpeedSeries(_ODOMETRY_SPAN_S)
        self._gnss_speeds = SpeedSeries(_GNSS_SPAN_S)
        self._has_moved = False
        self._step_back: str | None = None
        self._span_gps_s: tuple[float, float] | None = None

    def __iter__(self) -> Iterator[Motion]:
        return self

    def __next__(self) -> Motion:
        motion = next(self._motions)
        first_gps_s, last_gps_s = self._span_gps_s or (motion.start_gps_s, motion.end_gps_s)
        self._span_gps_s = first_gps_s, motion.end_gps_s
        if motion.end_gps_s < last_gps_s - _STEP_BACK_S and self._step_back is None:
            self._step_back = f"from {time_words(last_gps_s)} to {time_words(motion.end_gps_s)}"
        if (duration_s := motion.end_gps_s - motion.start_gps_s) > 0:
            speed_m_s = min(
                math.hypot(motion.forward_m, motion.left_m) / duration_s, _MAX_SPEED_M_S
            )
            self._own_speeds.add(motion.end_gps_s - duration_s / 2, speed_m_s, duration_s)
        return motion

    def see(self, fix: Fix) -> None:
        if fix.solution is None or fix.quality is Quality.DEAD_RECKONING:
            return
        speed_m_s = fix.solution.speed_m_s
        if self._gnss_speeds.is_full and not self._has_moved:
            self._gnss_speeds = SpeedSeries(_GNSS_SPAN_S)
        self._has_moved |= speed_m_s > max(_MOVING_M_S, 4 * fix.solution.speed_sigma_m_s)
        self._gnss_speeds.add(fix.time_gps_s, min(speed_m_s, _MAX_SPEED_M_S))

    def complaint(self, first: Fix, last: Fix) -> str | None:
        """What is wrong with the file's times, given the track's first and last fix."""
        usual = usual_lags(first.leap_s)
        lag_s = find_lag_s(self._gnss_speeds, self._own_speeds, usual)
        if lag_s != 0:  # the part that matches may be further on
            while not self._own_speeds.is_full and next(self, None):
                pass
            lag_s = find_lag_s(self._gnss_speeds, self._own_speeds, usual)
        for _ in itertools.islice(self, _LOOK_AHEAD):  # a wild stamp holds up all that follows it
            pass
        if self._step_back:
            return (
                f"{self._name} goes back in time {self._step_back}, so part of it was not used: "
                "join logs in time order, or cut the file there"
            )
        if self._span_gps_s is None:
            return f"{self._name} holds no motion, so the track is from the satellites alone"
        start_gps_s, end_gps_s = self._span_gps_s
        if start_gps_s < last.time_gps_s and end_gps_s > first.time_gps_s:
            if not lag_s:
                return None
            fault = f"{self._name} is out of step with the GNSS log, which spoils the track"
        else:
            fault = (
                f"{self._name} does not overlap the GNSS log and was not used: it starts at "
                f"{time_words(start_gps_s)}, the log at {time_words(first.time_gps_s)}"
            )
        if lag_s is None:
            lag_s = round(first.time_gps_s - start_gps_s, 1)
            mend = self._mend(_between_stamps_s(start_gps_s, lag_s))
            return f"{fault}. No speeds match; if both began together, {mend}"
        lag_s = round(_between_stamps_s(start_gps_s, lag_s), 1)
        cause = f" ({usual[round(lag_s)]})" if lag_s in usual else ""
        side = "behind" if lag_s > 0 else "ahead"
        return (
            f"{fault}. By the speeds, its clock is {abs(lag_s):.12g} s {side}{cause}: "
            + self._mend(lag_s)
        )

    def _mend(self, lag_s: float) -> str:
        return f"add --set {self._section}.time_offset_s={round(self._offset_s + lag_s, 3):.14g}"


def _between_stamps_s(time_gps_s: float, lag_s: float) -> float:
    """The setting moves stamps in UTC, which leaves out the leap seconds on the way."""
    return lag_s + assumed_leap_s(time_gps_s) - assumed_leap_s(time_gps_s + lag_s)
