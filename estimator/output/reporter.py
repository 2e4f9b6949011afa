"""Makes each epoch's `Fix`."""

from dataclasses import replace

import numpy as np

from estimator.fix import (
    Fix,
    Integrity,
    OdometryState,
    Quality,
    Reason,
    RtkState,
    Satellites,
    Solution,
)
from estimator.models.broadcast import Signals
from estimator.models.linearisation import MIN_FOLLOWED
from estimator.models.single_point import MIN_SATELLITES
from estimator.odometry.selection import Odometry
from estimator.output import satellite_use
from estimator.output.continuity import FrameContinuity
from estimator.output.quality import QualityGate
from estimator.output.rtk_tie import RtkTie, is_fixed
from estimator.output.solution import solution
from estimator.rtk.relay import relayed
from estimator.smoother.outages import Outages
from estimator.smoother.smoother import Smoother

_RELAYED_M = 0.15  # a turn at walking pace stays under this, and a fix that jumps does not


class Reporter:
    def __init__(
        self,
        frames: FrameContinuity,
        odometry: Odometry,
        outages: Outages,
        rtk: RtkTie | None,
        limit_m: float,
    ) -> None:
        self._frames, self._odometry, self._gate = frames, odometry, QualityGate(limit_m)
        self._outages, self._rtk, self._course_deg = outages, rtk, 0.0
        self.last: Solution | None = None  # of the track's newest epoch
        self.rtk_sets_frame = False  # as of the last fix, which a replay has in common with its run

    def fix(self, signals: Signals, smoother: Smoother, uses_phase: bool) -> Fix:
        state, step, frames, odometry = smoother.state, smoother.step, self._frames, self._odometry
        self._gate.follow(state.stamp_gps_s, step.tracking)
        rtk_ecef_m = self._rtk.place_ecef_m if self._rtk else None
        held = rtk_ecef_m is not None
        before = self.last.position if self.last else None
        frames.follow(smoother, self._gate.steady, rtk_ecef_m, before)
        self.last = found = solution(smoother, frames, self._rtk, odometry, self.last)
        has_code = bool(np.count_nonzero(step.prefit.has_code) >= MIN_FOLLOWED)
        reckoning, error_m = odometry.reckons, found.relative.horizontal_m
        in_frame, lacks_point = frames.frame is not None, frames.wants_point and not frames.known
        quality, reason = self._gate.grade(
            has_code, reckoning, error_m * uses_phase, in_frame, lacks_point
        )
        reason = Reason.METHOD if quality and not uses_phase else reason
        if reason is Reason.NO_PHASE and smoother.monitors.refutes_phase:
            reason = Reason.PHASE_REFUTED
        if held:  # by the receiver's phase, whatever ours does
            quality, reason = Quality.PHASE, None
        graded = quality, reason, found if quality else None
        time = state.stamp_gps_s, *signals.broadcast.leap_s(signals.epoch)
        satellites = satellite_use.placed(signals, smoother)
        integrity = Integrity.CHECKED if held else smoother.monitors.integrity(step)
        if frames.start_doubt_m2(smoother) is not None:
            integrity = Integrity.OFF_START
        return self._told(time, graded, odometry.state, satellites, integrity)

    def no_fix(self, signals: Signals) -> Fix:
        epoch, stamp_gps_s = signals.epoch, round(signals.epoch.time_gps_s, 2)
        self._gate.follow(stamp_gps_s, tracking=False)
        self._outages.follow(stamp_gps_s, tracking=False)
        reason = Reason.CODE_DISAGREES
        if len(epoch.satellite) < MIN_SATELLITES:
            reason = Reason.NO_SIGNALS
        elif len(signals.rows) < MIN_SATELLITES:
            reason = Reason.NO_EPHEMERIDES
        heard = any(each.covers(epoch.time_gps_s) for each in self._odometry.integrators.values())
        odometry = OdometryState.ALIGNING if heard else OdometryState.ABSENT
        time = stamp_gps_s, *signals.broadcast.leap_s(epoch)
        satellites = satellite_use.unplaced(signals)
        return self._told(time, (Quality.NONE, reason, None), odometry, satellites)

    def with_rtk(self, fix: Fix) -> Fix:
        """Adds RTK's state, and the receiver's own fix until there is a track."""
        if (rtk := self._rtk) is None:
            return fix
        frames, time_gps_s, relays = self._frames, fix.time_gps_s, False
        if not (fix.solution or frames.on_base) and rtk.state(time_gps_s) is RtkState.JOINING:
            found = relayed(rtk.feed, time_gps_s, self._course_deg)
            if relays := found is not None and found.relative.horizontal_m < _RELAYED_M:
                fix = replace(fix, quality=Quality.PHASE, reason=None, solution=found)
                fix = replace(fix, integrity=Integrity.UNCHECKED)
        fixed = False
        if fix.solution:
            frames.relay(relays, time_gps_s)
            fixed = (relays or rtk.place_ecef_m is not None) and is_fixed(fix.solution.relative)
            self._course_deg = fix.solution.course_deg
        frame, told = frames.told, rtk.told(time_gps_s, fixed)
        self.rtk_sets_frame = frame.frame_rtk and told.state.is_current
        return replace(fix, **frame._asdict(), rtk=told)

    def _told(
        self,
        time: tuple[float, int, bool],
        graded: tuple[Quality, Reason | None, Solution | None],
        odometry: OdometryState,
        satellites: Satellites,
        integrity: Integrity = Integrity.UNCHECKED,
    ) -> Fix:
        told = self._frames.told
        head = *time, *graded, *told[:3], odometry, satellites
        return Fix(*head, *told[3:5], *self._outages.counts, integrity)
