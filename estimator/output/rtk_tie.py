"""Ties the track to an RTK base's frame, whenever the receiver has a fix that can be believed."""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.fix import Integrity, Rtk, RtkState, Sigma, Solution
from estimator.frames import across_m2
from estimator.gaussian import Gaussian
from estimator.measurements import RtkMode, RtkPosition
from estimator.output.continuity import FrameContinuity
from estimator.output.frame import Frame
from estimator.rtk.false_fixes import RECENT_S, FalseFixes, Verdict, Witness
from estimator.rtk.feed import Feed
from estimator.rtk.relay import relayed
from estimator.rtk.trail import Sighting, Trail
from estimator.saved import SavedBase
from estimator.settings import SHIFT_LIMIT_M
from estimator.smoother.outages import Outages
from estimator.smoother.smoother import Smoother

_FIXED_M, _FIXED_UP_M = 0.06, 0.2  # the errors under which a position may be called RTK fixed
_HELD_S = 15.0  # for which the steps may carry a fix, as in a log that has lost most epochs
_INTERVAL_S, _LEAST_INTERVAL_S = 3.9, 0.45  # between two factors
_MANY = 15  # satellites, among which a slip does no harm
_BEHIND_M = 0.04  # a window that is so far off or unsure is solved at once
_WALK_M2_S = np.diag([1.0, 1.0, 4.0]) * 0.004**2  # of the steps since the window's solution


class RtkTie:
    """Outlives a track."""

    def __init__(self, frames: FrameContinuity, outages: Outages) -> None:
        self.feed, self._frames, self._outages = Feed(), frames, outages
        self._false_fixes = 0
        self._taken_gps_s: float | None = None
        self.restart()

    def restart(self) -> None:
        """The track has ended."""
        self._trail, self._check = Trail(), FalseFixes(SavedBase(), 0.0)
        self._frame: Frame | None = None  # that the check is about
        self._held: Sighting | None = None  # the last fix, while the receiver stands by it
        self._here: Gaussian | None = None  # where that puts the antenna now, if that is precise
        self._refused_m: float | None = None  # how far off the last fix was, if it was refused
        self._seen_gps_s = self._used_gps_s = self._factor_gps_s = self._rough_gps_s = -math.inf
        self._unhealed = 0

    def see(self, smoother: Smoother) -> None:
        """Once an epoch, when the smoother has taken its step."""
        state, step, frame = smoother.state, smoother.step, self._frames.frame
        self._trail.extend(state, smoother.change, step.tracking)
        if step.linked < _MANY and (step.slipped.any() or not step.tracking):
            self._rough_gps_s = state.time_gps_s
        if frame is not self._frame:  # a saved one was taken up, or the user has chosen another
            self._check = FalseFixes((frame and frame.base) or SavedBase(), state.time_gps_s)
            self._frame, self._held = frame, None
            self._unhealed = self._outages.counts[1] - self._outages.is_open
        if self.feed.state(state.time_gps_s) is not RtkState.FIXED:
            self._held = None
        else:
            fixes = self.feed.fixes(max(self._seen_gps_s, state.time_gps_s - _HELD_S))
            sightings = (self._trail.sight(fix, state.enu_from_ecef) for fix in fixes)
            if sighting := next(filter(None, sightings), None):
                self._seen_gps_s = sighting.time_gps_s
                self._judge(smoother, sighting)
        if self._frames.relays and (found := relayed(self.feed, state.time_gps_s, 0.0)):
            self._take_over(smoother, found)
        if self._held and state.time_gps_s - self._held.time_gps_s > _HELD_S:
            self._held = None
        here = self._held and self._trail.carried(self._held)
        self._here = here if here and _across_m(here.covariance) < _FIXED_M else None
        if self._held and here and self._frame and self._held.time_gps_s > self._used_gps_s:
            self._use(smoother, self._frame, here)

    @property
    def place_ecef_m(self) -> Floats | None:
        """Where a fix puts the antenna now, if it does so to centimetres."""
        return self._here.mean if self._here else None

    def stated_m2(self, smoother: Smoother, own_m2: Floats) -> Floats:
        """The error in the frame, given the track's own."""
        state = smoother.state
        if self._here:
            published_m = state.position_ecef_m + self._frames.shift_ecef_m(state)
            off_m = state.enu_from_ecef.dot(published_m - self._here.mean)
            held_m2: Floats = self._here.covariance + off_m * off_m[:, None]
            return held_m2
        return own_m2 + self._check.doubt_m2 if self._frames.on_base else own_m2

    def saved(self) -> SavedBase:
        return self._check.saved()

    def state(self, now_gps_s: float) -> RtkState:
        """`JOINING` for any fix that may be taken."""
        if (state := self.feed.state(now_gps_s)) is not RtkState.FIXED:
            return state
        return RtkState.JOINING if self._refused_m is None else RtkState.REFUSED

    def told(self, now_gps_s: float, fixed: bool) -> Rtk:
        state = RtkState.FIXED if fixed else self.state(now_gps_s)
        age_s = None if self._taken_gps_s is None else max(now_gps_s - self._taken_gps_s, 0.0)
        miss_m = (self._refused_m or 0.0) * (state is RtkState.REFUSED)
        return Rtk(state, age_s, self._false_fixes, miss_m, *self.feed.corrections(now_gps_s))

    def _judge(self, smoother: Smoother, fix: Sighting) -> None:
        state, frame, here = smoother.state, self._frame, self._trail.carried(fix)
        if (miss_m := math.dist(here.mean, state.position_ecef_m)) > SHIFT_LIMIT_M:
            verdict = Verdict.REFUSED  # no datum is so far off
        elif frame and frame.base:
            miss = self._miss(smoother, frame, here)
            verdict = self._check.judge(fix, miss, state.enu_from_ecef, self._witness(smoother))
            miss_m = float(np.linalg.norm(miss.mean))
        else:
            verdict = Verdict.FRAME_WRONG
            self._check.start(fix)
        if verdict is Verdict.RAN_OFF:
            smoother.withdraw_positions(state.time_gps_s - RECENT_S)
        if verdict in (Verdict.REFUSED, Verdict.RAN_OFF):
            self._false_fixes += self._refused_m is None
            self._held, self._refused_m = None, miss_m
            return
        if verdict is not Verdict.TAKEN or not frame:
            frame = self._frames.take_rtk(smoother, here, is_new=verdict is Verdict.FRAME_WRONG)
            self._used_gps_s, self._factor_gps_s = fix.time_gps_s, state.time_gps_s
        self._frame, self._held = frame, fix
        self._refused_m, self._taken_gps_s = None, fix.time_gps_s

    def _take_over(self, smoother: Smoother, found: Solution) -> None:
        """From the receiver's own fixes, though none has yet been for one of the track's epochs."""
        state, sigma = smoother.state, found.relative
        place = found.position, sigma.horizontal_m, sigma.up_m
        fix = RtkPosition(state.time_gps_s, RtkMode.FIXED, *place)
        if sighting := self._trail.sight(fix, state.enu_from_ecef):
            self._judge(smoother, sighting)

    def _witness(self, smoother: Smoother) -> Witness:
        if self._outages.counts[1] > self._unhealed:
            return Witness.DOUBTFUL
        is_calm = smoother.state.time_gps_s - self._rough_gps_s > RECENT_S
        is_checked = smoother.monitors.integrity(smoother.step) is Integrity.CHECKED
        return Witness.STRONG if is_calm and is_checked else Witness.WEAK

    def _miss(self, smoother: Smoother, frame: Frame, here: Gaussian) -> Gaussian:
        """From the track to where a fix puts the antenna."""
        state = smoother.state
        track_m2 = frame.drift_m2(smoother)
        track_m2 += smoother.monitors.doubt_m2(state, smoother.step.tracking)
        track_m2 += _WALK_M2_S * (state.time_gps_s - smoother.solved_gps_s)
        return Gaussian(frame.miss_enu_m(state, here.mean), track_m2 + here.covariance)

    def _use(self, smoother: Smoother, frame: Frame, here: Gaussian) -> None:
        """As a factor: on the keyframes that there are, or on one that is made for it."""
        state = smoother.state
        if (span_s := state.time_gps_s - self._factor_gps_s) < _LEAST_INTERVAL_S:
            return
        miss_m = frame.miss_enu_m(state, here.mean)
        behind_m = max(math.hypot(*miss_m[:2]), _across_m(state.relative_m2))
        urgent = behind_m > max(_BEHIND_M, _across_m(here.covariance))
        if urgent or smoother.is_at_keyframe or span_s >= _INTERVAL_S:
            from_origin_m = frame.from_origin_enu_m(state, here.mean)
            smoother.measure(Gaussian(from_origin_m, here.covariance), urgent)
            self._used_gps_s, self._factor_gps_s = self._seen_gps_s, state.time_gps_s
            if self._here:
                frame.earlier_drift_m2 = smoother.nlos.drift_m2
                smoother.monitors.lasting.clear()
                self._unhealed = self._outages.counts[1]


def is_fixed(sigma: Sigma) -> bool:
    return sigma.horizontal_m < _FIXED_M and sigma.up_m < _FIXED_UP_M


def _across_m(covariance_m2: Floats) -> float:
    return math.sqrt(across_m2(covariance_m2))
