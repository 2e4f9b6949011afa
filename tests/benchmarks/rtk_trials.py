"""A recording played with its RTK, and played on from copies with that withheld or falsified."""

import itertools
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from estimator.core import Estimator
from estimator.fix import RtkState
from estimator.measurements import Epoch, RtkPosition
from estimator.settings import Settings
from tests.recordings import feed
from tests.rtk_logs import Reference

LEAD_S = 60.0


class Track(NamedTuple):
    """A row for each fix. Errors are NaN where there is no reference, or no position."""

    time_gps_s: np.ndarray
    error_enu_m: np.ndarray
    place_enu_m: np.ndarray
    sigma_m: np.ndarray
    state: np.ndarray
    frame: np.ndarray
    in_frame: np.ndarray

    @property
    def error_m(self):
        return np.hypot(*self.error_enu_m.T[:2])

    def nearest(self, time_gps_s, within_s):
        """The row that has an error."""
        off_s = np.where(np.isnan(self.error_m), np.inf, abs(self.time_gps_s - time_gps_s))
        return int(off_s.argmin()) if len(off_s) and off_s.min() <= within_s else None


class Trials:
    def __init__(self, messages, **settings):
        self._messages, self.reference = messages, Reference(messages)
        self._settings = Settings(rtk=True, **settings)

    def whole(self):
        estimator = Estimator(self._settings)
        return self._track(filter(None, (feed(estimator, each) for each in self._messages)))

    def forks(self, every_s, lead_s=LEAD_S):
        """The time and a function `play`, whenever RTK is fixed, and has been for so long in all.

        `play(span_s, alter)` gives the track from there, with each solution altered.
        """
        estimator, fixed_s, last, due_gps_s = Estimator(self._settings), 0.0, None, 0.0
        for index, message in enumerate(self._messages):
            if not (fix := feed(estimator, message)):
                continue
            is_fixed = fix.rtk.state is RtkState.FIXED
            if last and last.frame == fix.frame:
                fixed_s += is_fixed * (fix.time_gps_s - last.time_gps_s)
            else:
                fixed_s = 0.0
            last = fix
            if is_fixed and fixed_s >= lead_s and fix.time_gps_s >= due_gps_s:
                due_gps_s = fix.time_gps_s + every_s - 0.01
                yield fix.time_gps_s, self._player(estimator, index + 1, fix.time_gps_s)

    def _player(self, trunk, first, start_gps_s):
        def play(span_s, alter):
            estimator, fixes = deepcopy(trunk), []
            for message in itertools.islice(self._messages, first, None):
                if isinstance(message, Epoch) and message.time_gps_s > start_gps_s + span_s + 0.05:
                    break
                if isinstance(message, RtkPosition) and message.time_gps_s > start_gps_s + 0.01:
                    message = alter(message, message.time_gps_s - start_gps_s)
                fixes.append(feed(estimator, message))
            return self._track(filter(None, fixes))

        return play

    def _track(self, fixes):
        rows = [
            (
                fix.time_gps_s,
                self.reference.error_enu_m(fix),
                self.reference.place_enu_m(fix),
                fix.solution.relative.horizontal_m if fix.solution else np.nan,
                fix.rtk.state,
                fix.frame,
                fix.frame_rtk,
            )
            for fix in fixes
        ]
        columns = list(zip(*rows, strict=True)) or [()] * 7
        times, errors, places, *rest = map(np.array, columns)
        return Track(times, errors.reshape(-1, 3), places.reshape(-1, 3), *rest)
