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
from estimator.saved import SavedBase

RECENT_S = 10.0  # two fixes so close in time share half of their errors' variance
# A size, and the χ² of three coordinates. Under that size both tracks stray now and then, whatever
# their covariances say.
_LIMITS, _CLEARLY = (0.13, 14.0), (0.155, 20.0)
_SAME_M, _HEIGHT_SHARE = 0.09, 0.85
_LEAST_S, _MOST_S, _ODDS = 5.0, 90.0, 1.5  # a rival must last so many times as long as the frame
_MOST_SUPPORT_S, _STEP_S, _RIVAL_KEPT_S, _FORMER_KEPT_S = 300.0, 5.0, 60.0, 600.0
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
class _Claim:
    """Another frame than the track's."""

    miss_m: Floats
    seen_gps_s: float
    lasted_s: float = 0.0
    is_clear: bool = False  # the track could not have been that far off
    credit_s: float = 0.0  # for what it had lasted before


class FalseFixes:
    """For one track in one frame. Misses lead from the track to a fix, in east, north and up."""

    def __init__(self, saved: SavedBase, time_gps_s: float) -> None:
        self._support_s, self._station = saved.support_s, saved.station
        self._station_gps_s = time_gps_s  # when that station was last heard of
        self._taken = deque[Sighting](maxlen=256)  # the last one, and those shortly before it
        self._rival: _Claim | None = None
        self._former: _Claim | None = None
        if saved.rival_enu_m:
            self._rival = _Claim(np.array(saved.rival_enu_m), time_gps_s, saved.rival_s, True)

    def saved(self) -> SavedBase:
        if not (rival := self._rival) or not rival.is_clear:
            return SavedBase(self._support_s, self._station)
        return SavedBase(
            self._support_s, self._station, tuple(rival.miss_m.tolist()), rival.lasted_s
        )

    @property
    def doubt_m2(self) -> Floats:
        """The rival's miss, by its share of the evidence. Only a fix that agrees ends it."""
        if not (rival := self._rival):
            return _NONE
        evidence_s = rival.lasted_s + rival.credit_s + _LEAST_S
        support_s = self._support_s if rival.is_clear else 0.0
        return rival.miss_m * rival.miss_m[:, None] * (evidence_s / (evidence_s + support_s))

    def start(self, fix: Sighting, support_s: float = 0.0) -> None:
        """The track is put on this fix."""
        self._taken = deque([fix], self._taken.maxlen)
        self._rival, self._support_s = None, min(support_s, _MOST_SUPPORT_S)
        self._station, self._station_gps_s = fix.station, fix.time_gps_s

    def judge(self, fix: Sighting, miss: Gaussian, rotation: Floats, track: Witness) -> Verdict:
        taken, rival, tests, refusal = self._taken, self._rival, [miss], Verdict.REFUSED
        if rival and fix.time_gps_s - rival.seen_gps_s > _RIVAL_KEPT_S:
            rival = None  # the track has drifted too far to know it again
        if is_recent := bool(taken) and fix.time_gps_s - taken[-1].time_gps_s < RECENT_S:
            tests.append(jump := _jump(taken[-1], fix, rotation))
            if not (rival or _fails(jump)):  # if the two have parted, then slowly
                if track is Witness.STRONG:
                    tests, refusal = [miss, *self._creep(fix, rotation)], Verdict.RAN_OFF
                elif _fails(miss) and track is Witness.WEAK:
                    self.start(fix, self._support_s)
                    return Verdict.TRACK_WRONG
        if not (any(map(_fails, tests)) or (rival and _goes_on(rival, miss.mean))):
            is_unchecked = track is Witness.DOUBTFUL or not (rival or is_recent)
            return self._take(fix, is_unchecked and _size_m(miss.mean) > _SAME_M)

        if not rival or _fails(Gaussian(miss.mean - rival.miss_m, miss.covariance), _CLEARLY):
            rival = _Claim(miss.mean, fix.time_gps_s, credit_s=self._credit_s(fix, miss.mean))
        rival.lasted_s += min(max(fix.time_gps_s - rival.seen_gps_s, 0.0), _STEP_S)
        self._rival, rival.miss_m, rival.seen_gps_s = rival, miss.mean, fix.time_gps_s
        if track is not Witness.DOUBTFUL and any(_fails(each, _CLEARLY) for each in tests):
            rival.is_clear = True
        return self._weigh(rival, fix) or refusal

    def _is_new_base(self, fix: Sighting) -> bool:
        return len({self._station, fix.station} - {None}) > 1

    def _creep(self, fix: Sighting, rotation: Floats) -> list[Gaussian]:
        """Which the window would follow. Two old fixes must show it, since each has its error."""
        jumps = [_jump(self._taken[at], fix, rotation) for at in (0, len(self._taken) // 4)]
        return jumps if all(_fails(each, _CLEARLY) for each in jumps) else []

    def _take(self, fix: Sighting, may_differ: bool) -> Verdict:
        """The track's own error may hide that it is in another frame, and that is not borne out."""
        if may_differ:
            verdict = Verdict.FRAME_WRONG if self._is_new_base(fix) else Verdict.TAKEN
            self.start(fix)
            return verdict
        taken, self._rival = self._taken, None
        span_s = fix.time_gps_s - taken[-1].time_gps_s if taken else 0.0
        self._support_s = min(self._support_s + min(span_s, _STEP_S), _MOST_SUPPORT_S)
        while taken and fix.time_gps_s - taken[0].time_gps_s > RECENT_S:
            taken.popleft()
        taken.append(fix)
        # A new id comes before the solution shifts, so it must agree for a while.
        if not self._is_new_base(fix) or fix.time_gps_s - self._station_gps_s > RECENT_S:
            self._station, self._station_gps_s = fix.station, fix.time_gps_s
        return Verdict.TAKEN

    def _weigh(self, rival: _Claim, fix: Sighting) -> Verdict | None:
        """Who was wrong, once the rival has won."""
        is_new_base, needed_s = self._is_new_base(fix), _LEAST_S
        if rival.is_clear and not is_new_base:
            needed_s = max(min(_ODDS * self._support_s, _MOST_S) - rival.credit_s, _LEAST_S)
        if rival.lasted_s < needed_s:
            return None
        self._former = _Claim(-rival.miss_m, fix.time_gps_s, self._support_s * rival.is_clear)
        self.start(fix, rival.lasted_s + rival.credit_s)
        return Verdict.FRAME_WRONG if rival.is_clear or is_new_base else Verdict.TRACK_WRONG

    def _credit_s(self, fix: Sighting, miss_m: Floats) -> float:
        if (former := self._former) and fix.time_gps_s - former.seen_gps_s < _FORMER_KEPT_S:
            is_same = _size_m(miss_m - former.miss_m) < _SAME_M + _size_m(miss_m) / 4
            return former.lasted_s * is_same
        return 0.0


def _goes_on(rival: _Claim, miss_m: Floats) -> bool:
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
