"""RTK for the real recordings: a log's own solutions, or its truth as a receiver would send it."""

import bisect
from dataclasses import replace
from functools import cache

import numpy as np

from agent.replay.fixes import merged
from drivers.gnss_log import GnssLog
from estimator.frames import Geodetic, way_enu_m
from estimator.gpstime import WEEK_S
from estimator.measurements import Epoch, RtkMode, RtkPosition
from tests import needs, recordings
from tests.estimator.scenes import moved

LOGS = ("rtk/colorado-walk", "rtk/fuerteventura-walk", "rtk/santo-domingo-static")
_SAME_EPOCH_S = 0.051


@cache
def with_rtk(name, odometry=False):
    """A recording's messages. The truth's solutions come after their epochs."""
    if name.startswith("rtk/"):
        navigation = [needs.recording("colorado-walk/gnss.nav")] * ("colorado" in name)
        return list(GnssLog(needs.recording(f"{name}.ubx.gz"), navigation, rtk=True))
    rows = np.loadtxt(recordings.truth_file(name), delimiter=",", skiprows=1)
    times_gps_s, messages = (rows[:, 0] * WEEK_S + rows[:, 1]).tolist(), []
    for message in recordings.gnss_log(name):
        messages.append(message)
        if isinstance(message, Epoch):
            row = bisect.bisect(times_gps_s, message.time_gps_s - _SAME_EPOCH_S)
            solution = RtkPosition(message.time_gps_s, RtkMode.NONE, None)
            if row < len(rows) and times_gps_s[row] < message.time_gps_s + _SAME_EPOCH_S:
                solution = RtkPosition(times_gps_s[row], RtkMode.FIXED, Geodetic(*rows[row, 2:5]))
            messages.append(solution)
    return list(merged(messages, recordings.motions(name) if odometry else []))


def withheld(solution):
    return RtkPosition(solution.time_gps_s, RtkMode.NONE, None)


def shifted(solution, shift_enu_m):
    if (at := solution.position) is None:
        return solution
    return replace(solution, position=moved(at, *shift_enu_m))


def altered(messages, start_gps_s, end_gps_s, alter):
    """With the solutions of this time changed."""
    return [
        alter(m) if isinstance(m, RtkPosition) and start_gps_s < m.time_gps_s <= end_gps_s else m
        for m in messages
    ]


class Reference:
    """The fixed solutions on fresh corrections, by their times."""

    def __init__(self, messages):
        solutions = {_key(m.time_gps_s): m for m in messages if isinstance(m, RtkPosition)}
        self._fixed = {
            key: each.position
            for key, each in solutions.items()
            if each.mode is RtkMode.FIXED and (each.correction_age_s or 0) <= 10
        }

    def place_enu_m(self, fix):
        if fix.solution is None:
            return np.full(3, np.nan)
        return way_enu_m(next(iter(self._fixed.values())), fix.solution.position)

    def error_enu_m(self, fix):
        """NaN where either has no position."""
        if fix.solution is None or (true := self._fixed.get(_key(fix.time_gps_s))) is None:
            return np.full(3, np.nan)
        return way_enu_m(true, fix.solution.position)


def _key(time_gps_s):
    return round(time_gps_s * 20)
