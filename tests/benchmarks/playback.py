"""A log played once, and played on from copies of the estimator.

Release 0.1.0 runs this file as a program, so it imports nothing that the release lacks.
"""

import pickle
import sys
from copy import deepcopy

import numpy as np

from estimator.core import Estimator
from estimator.frames import ecef_from_geodetic
from estimator.measurements import Epoch
from estimator.settings import Settings
from tests.recordings import feed


class Playback:
    def __init__(self, messages, forks_gps_s, **settings):
        """The forks are times of epochs."""
        estimator, self.fixes, self._forks = Estimator(Settings(**settings)), [], {}
        for message in messages:
            if fix := feed(estimator, message):
                self.fixes.append(fix)
            if isinstance(message, Epoch) and message.time_gps_s in forks_gps_s:
                self._forks[message.time_gps_s] = deepcopy(estimator), len(self.fixes)
        self._table = table(self.fixes)

    def branch(self, fork_gps_s, messages):
        """The fixes of these messages, and the table of all from the log's start."""
        estimator, before = deepcopy(self._forks[fork_gps_s])
        fixes = [fix for message in messages if (fix := feed(estimator, message))]
        return fixes, np.vstack([self._table[:before], table(fixes)])


def table(fixes):
    """Time, quality, frame, whether it was lost, stated error and ECEF position, or else NaN."""

    def row(fix):
        found = fix.solution
        place = (found.relative.horizontal_m, *ecef_from_geodetic(found.position)) if found else ()
        return fix.time_gps_s, fix.quality, fix.frame, fix.frame_lost, *(place or [np.nan] * 4)

    return np.array([row(fix) for fix in fixes]).reshape(-1, 8)


if __name__ == "__main__":
    trunk, branches = pickle.load(sys.stdin.buffer)
    playback = Playback(trunk, {fork_gps_s for fork_gps_s, _ in branches})
    pickle.dump([playback.branch(*each)[1] for each in branches], sys.stdout.buffer)
