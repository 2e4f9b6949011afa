"""Whether an RTK fix is taken, refused, or has outlasted the frame that it contradicts.

A fix is tested twice: against the fix before it, by the phase's steps in between, and against the
window. One that fails is a rival. Nothing shows which of the two is false but how long each lasts.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from estimator.arrays import Floats
from estimator.gaussian import Gaussian, solve
from estimator.rtk.trail import Sighting

_LIMIT, _CLEAR, _ON_TRACK = 20.0, 40.0, 4.0  # χ² of three coordinates
_NEIGHBOURS_S, _SHARED = 10.0, 0.5  # two fixes so close in time share that much of their error
_LEAST_S, _MOST_S, _ODDS = 5.0, 90.0, 1.5  # a rival must last so many times as long as the frame
_MOST_SUPPORT_S, _STEP_S, _FORGOTTEN_S = 300.0, 5.0, 60.0
_SAME_M = 0.1
_SMALL_M = 0.15  # up to which both tracks stray now and then, for all that their covariances say
_NONE = np.zeros((3, 3))


class Verdict(Enum):
    TAKEN = auto()
    REFUSED = auto()
    TRACK_WRONG = auto()
    FRAME_WRONG = auto()


class Witness(Enum):
    """What the track's word is worth."""

    DOUBTFUL = auto()  # a check has failed, or an outage since the last fix is not healed
    WEAK = auto()  # few satellites can lead it off by decimetres, though hardly in one step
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
        self._taken: Sighting | None = None
        self._rival: _Rival | None = None
        self._former: tuple[Floats, float] | None = None  # the frame before: its miss and support

    @property
    def miss_m(self) -> Floats | None:
        """While there is a rival."""
        return self._rival.miss_m if self._rival else None

    @property
    def doubt_m2(self) -> Floats:
        """The rival's miss, by its share of the evidence."""
        if not (rival := self._rival):
            return _NONE
        evidence_s = rival.lasted_s + rival.credit_s + _LEAST_S
        support_s = self.support_s if rival.is_clear else 0.0
        return rival.miss_m * rival.miss_m[:, None] * (evidence_s / (evidence_s + support_s))

    def judge(self, fix: Sighting, miss: Gaussian, rotation: Floats, track: Witness) -> Verdict:
        rival, taken = self._rival, self._taken
        if rival and fix.time_gps_s - rival.last.time_gps_s > _FORGOTTEN_S:
            self._rival = rival = None
        chi2 = _surprise(miss)
        if taken and not rival and fix.time_gps_s - taken.time_gps_s < _NEIGHBOURS_S:
            jump_chi2 = _surprise(_jump(taken, fix, rotation))
            if jump_chi2 < _LIMIT <= chi2 and track is not Witness.STRONG:
                self._take(fix, miss.mean)
                return Verdict.TRACK_WRONG
            chi2 = max(chi2, jump_chi2)
        if chi2 < _LIMIT and not (rival and self._goes_on(rival, fix, miss.mean)):
            self._take(fix, miss.mean)
            return Verdict.TAKEN

        if not rival or _surprise(_jump(rival.last, fix, rotation)) > _CLEAR:
            rival = self._rival = _Rival(fix, miss.mean, self._credit_s(miss.mean))
        rival.lasted_s += min(fix.time_gps_s - rival.last.time_gps_s, _STEP_S)
        rival.last, rival.miss_m = fix, miss.mean
        rival.is_clear |= track is not Witness.DOUBTFUL and chi2 > _CLEAR
        moved = taken and None not in (taken.station, fix.station) and taken.station != fix.station
        needed_s = min(_ODDS * self.support_s - rival.credit_s, _MOST_S)
        if rival.lasted_s < max(needed_s if rival.is_clear and not moved else 0.0, _LEAST_S):
            return Verdict.REFUSED

        self._former = (-miss.mean, self.support_s) if rival.is_clear else None
        self._taken, self._rival, self.support_s = fix, None, rival.lasted_s + rival.credit_s
        return Verdict.FRAME_WRONG if rival.is_clear or moved else Verdict.TRACK_WRONG

    def _goes_on(self, rival: _Rival, fix: Sighting, miss_m: Floats) -> bool:
        """The track's error grows while it refuses, and would soon let the rival pass."""
        is_nearer = _chi2(miss_m - rival.miss_m, fix.noise_m2) < _chi2(miss_m, fix.noise_m2)
        return rival.is_clear and is_nearer and _chi2(miss_m, fix.noise_m2) > _ON_TRACK

    def _take(self, fix: Sighting, miss_m: Floats) -> None:
        span_s = fix.time_gps_s - self._taken.time_gps_s if self._taken else 0.0
        if span_s > _NEIGHBOURS_S and not self._rival and _size_m(miss_m) > _SAME_M:
            self.support_s = 0.0  # the gap's drift may hide a false fix
        self.support_s = min(self.support_s + min(span_s, _STEP_S), _MOST_SUPPORT_S)
        self._taken, self._rival = fix, None

    def _credit_s(self, miss_m: Floats) -> float:
        if self._former and _size_m(miss_m - self._former[0]) < _SAME_M + _size_m(miss_m) / 4:
            return _ODDS * self._former[1]
        return 0.0


def _jump(before: Sighting, fix: Sighting, rotation: Floats) -> Gaussian:
    jump_m2 = (1 - _SHARED) * (before.noise_m2 + fix.noise_m2) + (fix.way_m2 - before.way_m2)
    return Gaussian(rotation.dot(fix.start_ecef_m - before.start_ecef_m), jump_m2)


def _surprise(miss: Gaussian) -> float:
    return _chi2(*miss) if np.linalg.norm(miss.mean) > _SMALL_M else 0.0


def _chi2(miss_m: Floats, covariance_m2: Floats) -> float:
    return float(miss_m.dot(solve(covariance_m2, miss_m)))


def _size_m(miss_m: Floats) -> float:
    """Heights count half."""
    return float(np.linalg.norm(miss_m * (1.0, 1.0, 0.5)))
