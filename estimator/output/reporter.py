"""Makes each epoch's `Fix`."""

import numpy as np

from estimator.fix import Fix, Integrity, OdometryState, Quality, Reason, Satellites, Solution
from estimator.models.broadcast import Signals
from estimator.models.linearisation import MIN_FOLLOWED
from estimator.models.single_point import MIN_SATELLITES
from estimator.odometry.selection import Odometry
from estimator.output import satellite_use
from estimator.output.continuity import FrameContinuity
from estimator.output.quality import QualityGate
from estimator.output.solution import solution
from estimator.smoother.outages import Outages
from estimator.smoother.smoother import Smoother


class Reporter:
    def __init__(
        self, frames: FrameContinuity, odometry: Odometry, outages: Outages, limit_m: float
    ) -> None:
        self._frames, self._odometry, self._gate = frames, odometry, QualityGate(limit_m)
        self._outages = outages
        self.last: Solution | None = None  # of the track's newest epoch

    def fix(self, signals: Signals, smoother: Smoother, uses_phase: bool) -> Fix:
        state, step, frames, odometry = smoother.state, smoother.step, self._frames, self._odometry
        self._gate.follow(state.stamp_gps_s, step.tracking)
        frames.follow(smoother, self._gate.steady, self.last.position if self.last else None)
        self.last = found = solution(smoother, frames, odometry, self.last)
        has_code = bool(np.count_nonzero(step.prefit.has_code) >= MIN_FOLLOWED)
        reckoning, error_m = odometry.reckons, found.relative.horizontal_m
        in_frame, lacks_point = frames.frame is not None, frames.wants_point and not frames.known
        quality, reason = self._gate.grade(
            has_code, reckoning, error_m * uses_phase, in_frame, lacks_point
        )
        reason = Reason.METHOD if quality and not uses_phase else reason
        if reason is Reason.NO_PHASE and smoother.monitors.refutes_phase:
            reason = Reason.PHASE_REFUTED
        graded = quality, reason, found if quality else None
        time = state.stamp_gps_s, *signals.broadcast.leap_s(signals.epoch)
        satellites = satellite_use.placed(signals, smoother)
        integrity = smoother.monitors.integrity(step)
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

    def _told(
        self,
        time: tuple[float, int, bool],
        graded: tuple[Quality, Reason | None, Solution | None],
        odometry: OdometryState,
        satellites: Satellites,
        integrity: Integrity = Integrity.UNCHECKED,
    ) -> Fix:
        frames = self._frames
        head = *time, *graded, *frames.told, odometry, satellites
        return Fix(*head, frames.on_earth, frames.far, *self._outages.counts, integrity)
