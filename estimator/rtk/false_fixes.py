"""Whether an RTK fix is taken, refused, or has outlasted the frame that it contradicts.

A fix is tested against the window, and against the fixes before it by the steps in between. One
that fails is a rival. Nothing shows which of the two frames is false but how long each lasts.
"""

import math
from collections import deque
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from estimator.arrays import Floats
from estimator.gaussian import Gaussian, solve
from estimator.rtk.trail import Sighting

RECENT_S = 10.0  # two fixes so close in time share half of their errors' variance
# A size, and the χ² of three coordinates. Under that size both tracks stray now and then, whatever
# their covariances say.
_LIMITS, _CLEARLY = (0.13, 14.0), (0.155, 20.0)
_SAME_M, _HEIGHT_SHARE = 0.09, 0.85
_LEAST_S, _MOST_S, _ODDS = 5.0, 90.0, 1.5  # a rival must last so many times as long as the frame
_MOST_SUPPORT_S, _STEP_S, _FORGOTTEN_S = 300.0, 5.0, 60.0
_NONE = np.zeros((3, 3))


class Verdict(Enum):
    TAKEN = auto()
    REFUSED = auto()
    RAN_OFF = auto()  # refused, and the recent fixes were on their way there
    TRACK_WRONG = auto()
    FRAME_WRONG = auto()


class Witness(Enum):
    """What the track's word is worth."""

    DOUBTFUL = auto()  # an outage since the last fix is not healed
    WEAK = auto()  # it may stray by decimetres, though hardly in one step
    STRONG = auto()


@dataclass(slots=True)
class _Rival:
    last: Sighting
    miss_m: Floats
    credit_s: float  # for what it had lasted before
    lasted_s: float = 0.0
    is_clear: bool = False  # the track could not have been that far off


class FalseFixes:
    """For one track in one frame. Misses lead from the track to a fix, in east, north and up."""

    def __init__(self, support_s: float = 0.0) -> None:
        self.support_s = support_s  # for how long fixes have borne the frame out
        self._taken = deque[Sighting](maxlen=256)  # the last one, and those shortly before it
        self._rival: _Rival | None = None
        self._former: tuple[Floats, float] | None = None  # the frame before: its miss and support

    @property
    def doubt_m2(self) -> Floats:
        """The rival's miss, by its share of the evidence."""
        if not (rival := self._rival):
            return _NONE
        evidence_s = rival.lasted_s + rival.credit_s + _LEAST_S
        support_s = self.support_s if rival.is_clear else 0.0
        return rival.miss_m * rival.miss_m[:, None] * (evidence_s / (evidence_s + support_s))

    def judge(self, fix: Sighting, miss: Gaussian, rotation: Floats, track: Witness) -> Verdict:
        if self._rival and fix.time_gps_s - self._rival.last.time_gps_s > _FORGOTTEN_S:
            self._rival = None
        taken, rival, tests, refusal = self._taken, self._rival, [miss], Verdict.REFUSED
        if taken and fix.time_gps_s - taken[-1].time_gps_s < RECENT_S:
            tests.append(jump := _jump(taken[-1], fix, rotation))
            if not (rival or _fails(jump)):  # if the two have parted, then slowly
                if track is Witness.STRONG:
                    tests, refusal = [miss, self._creep(fix, rotation)], Verdict.RAN_OFF
                elif _fails(miss):
                    self._start(fix, self.support_s)
                    return Verdict.TRACK_WRONG
        if not (any(map(_fails, tests)) or (rival and _goes_on(rival, miss.mean))):
            self._take(fix, miss.mean)
            return Verdict.TAKEN

        if not rival or _fails(_jump(rival.last, fix, rotation), _CLEARLY):
            rival = self._rival = _Rival(fix, miss.mean, self._credit_s(miss.mean))
        rival.lasted_s += min(fix.time_gps_s - rival.last.time_gps_s, _STEP_S)
        rival.last, rival.miss_m = fix, miss.mean
        if track is not Witness.DOUBTFUL and any(_fails(each, _CLEARLY) for each in tests):
            rival.is_clear = True
        return self._weigh(rival) or refusal

    def _creep(self, fix: Sighting, rotation: Floats) -> Gaussian:
        """Which the window would follow. The lesser of two, since an old fix has its own error."""
        earlier = self._taken[0], self._taken[len(self._taken) // 4]
        return min((_jump(one, fix, rotation) for one in earlier), key=lambda j: _size_m(j.mean))

    def _weigh(self, rival: _Rival) -> Verdict | None:
        """Who was wrong, once the rival has won."""
        stations = {self._taken[-1].station if self._taken else None, rival.last.station}
        is_new_base = len(stations - {None}) > 1
        needed_s = min(_ODDS * self.support_s, _MOST_S) - rival.credit_s
        if rival.lasted_s < max(needed_s if rival.is_clear and not is_new_base else 0, _LEAST_S):
            return None
        self._former = (-rival.miss_m, self.support_s) if rival.is_clear else None
        self._start(rival.last, rival.lasted_s + rival.credit_s)
        return Verdict.FRAME_WRONG if rival.is_clear or is_new_base else Verdict.TRACK_WRONG

    def _start(self, fix: Sighting, support_s: float) -> None:
        self._taken.clear()
        self._taken.append(fix)
        self._rival, self.support_s = None, min(support_s, _MOST_SUPPORT_S)

    def _take(self, fix: Sighting, miss_m: Floats) -> None:
        taken = self._taken
        span_s = fix.time_gps_s - taken[-1].time_gps_s if taken else 0.0
        if span_s > RECENT_S and not self._rival and _size_m(miss_m) > _SAME_M:
            self.support_s = 0.0  # the gap's drift may hide a false fix
        self.support_s = min(self.support_s + min(span_s, _STEP_S), _MOST_SUPPORT_S)
        while taken and fix.time_gps_s - taken[0].time_gps_s > RECENT_S:
            taken.popleft()
        taken.append(fix)
        self._rival = None

    def _credit_s(self, miss_m: Floats) -> float:
        if self._former and _size_m(miss_m - self._former[0]) < _SAME_M + _size_m(miss_m) / 4:
            return self._former[1]
        return 0.0


def _goes_on(rival: _Rival, miss_m: Floats) -> bool:
    """The track's error grows while it refuses, and would soon let the rival pass."""
    return rival.is_clear and _size_m(miss_m) > max(_size_m(miss_m - rival.miss_m), _SAME_M)


def _jump(before: Sighting, fix: Sighting, rotation: Floats) -> Gaussian:
    jump_m2 = (before.noise_m2 + fix.noise_m2) / 2 + (fix.way_m2 - before.way_m2)
    return Gaussian(rotation.dot(fix.start_ecef_m - before.start_ecef_m), jump_m2)


def _fails(miss: Gaussian, limits: tuple[float, float] = _LIMITS) -> bool:
    least_m, chi2 = limits
    return _size_m(miss.mean) > least_m and miss.mean.dot(solve(miss.covariance, miss.mean)) > chi2


def _size_m(miss_m: Floats) -> float:
    east_m, north_m, up_m = miss_m.tolist()
    return math.hypot(east_m, north_m, up_m * _HEIGHT_SHARE)
