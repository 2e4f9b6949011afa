"""The estimator: measurements in, one fix for each epoch out."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from estimator.broadcast import Broadcast
from estimator.code_solution import MIN_SATELLITES
from estimator.fix import Fix, OdometryState, Quality, Reason, Satellites, Solution
from estimator.frames import Geodetic
from estimator.keeper import FrameKeeper, PointRefusedError
from estimator.lookout import MIN_FOLLOWED, Lookout, code_fits
from estimator.measurements import Epoch, Motion
from estimator.methods import METHODS
from estimator.motion import Motions
from estimator.navigation import Navigation
from estimator.quality import QualityGate
from estimator.resume import saved_epoch, saved_place
from estimator.satellite_use import describe
from estimator.saved import Calibration, SavedFrame, SavedPlace
from estimator.settings import Settings
from estimator.sky import Signals, Sky, look
from estimator.solution import Reporter
from estimator.timeline import Timeline
from estimator.track import Outcome, Track

__all__ = ["Estimator", "PointRefusedError"]

_GAPS_S = (-0.05, 600.0)  # from the last position; outside these, the frame is lost
_RECENT_S = 1.5
_COAST_SIGMA_DEG = 2.0


class Estimator:
    def __init__(
        self,
        settings: Settings | None = None,
        frame: SavedFrame | None = None,
        calibrations: Iterable[Calibration] = (),
    ) -> None:
        settings = settings or Settings()
        if settings.method not in METHODS:
            raise ValueError(f"no method {settings.method!r}: choose from {', '.join(METHODS)}")
        self._method = method = METHODS[settings.method]
        self._broadcast = Broadcast()
        self._motions = Motions(settings.antenna_offset_m, calibrations, method.learns_odometry)
        self._keeper = FrameKeeper(settings, frame)
        self._timeline, self._lookout = Timeline(), Lookout(self._broadcast)
        self._gate, self._reporter = QualityGate(settings.dead_reckoning_limit_m), Reporter()
        self._track: Track | None = None
        self._last: tuple[Sky, Solution] | None = None  # of the track's newest epoch
        self._coasting = False

    def add_navigation(self, message: Navigation) -> None:
        """Repeats are cheap; stale, unhealthy and implausible sets are never used."""
        self._broadcast.add(message)

    def add_motion(self, motion: Motion) -> None:
        """Give motions in time order, as they come. An epoch uses those that have come by then."""
        if self._method.odometry:
            self._motions.add(motion)

    def update(self, epoch: Epoch) -> Fix | None:
        """The fix for this epoch; None if its time is not after the last one's."""
        if not self._timeline.admits(epoch.time_gps_s):
            return None
        signals = self._broadcast.signals(epoch)
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                fix = self._solve(signals)
        except (np.linalg.LinAlgError, ArithmeticError):  # wild input must not end the service
            self._end_track(believed=False)
            fix = self._no_fix(signals)
        return fix if self._timeline.advances(fix.time_gps_s) else None

    def stand_at(self, point: Geodetic, sigma_m: float = 0.02) -> None:
        """The antenna is on this point now, which is known on the Earth to `sigma_m`.

        Raises `PointRefusedError`.
        """
        unseen_s = self._timeline.stamp_gps_s - self._lookout.sighted_gps_s
        if not (self._track and self._last) or unseen_s > _RECENT_S:
            raise PointRefusedError("there is no satellite fix to check the point against")
        track, sky = self._track, self._last[0]
        self._keeper.stand_at(track, sky, point, sigma_m)
        self._last = sky, self._reporter.solution(track, self._keeper.frame, sky, sky.has_code)

    @property
    def start_refusal(self) -> str | None:
        """Why `Settings.start` was not taken, if it was not."""
        return self._keeper.start_refusal

    def saved_frame(self) -> SavedFrame | None:
        """What a later estimator needs to go on in this frame; None before the first frame."""
        return self._keeper.saved(self._place())

    def calibrations(self) -> list[Calibration]:
        return self._motions.calibrations()

    def navigation(self) -> list[Navigation]:
        """The newest of each kind, to cache and give to `add_navigation` after a restart."""
        return self._broadcast.newest()

    def _solve(self, signals: Signals) -> Fix:
        time_gps_s = signals.epoch.time_gps_s
        trusted = self._coasting or not self._method.code
        seen = self._lookout.sight(signals, self._track, self._motions.covers(time_gps_s), trusted)
        if seen is None:
            return self._no_fix(signals)
        if self._track and (seen.astray or not _follows(self._track.time_gps_s, time_gps_s)):
            self._end_track(believed=not seen.astray)
        steps, sky = self._broadcast.model_steps(seen.sky), self._restricted(seen.sky)
        if track := self._track:
            track.hand_over(steps)
            return self._graded(track, sky, track.update(sky))
        track, outcome = self._begin(sky)
        return self._graded(track, sky, outcome)

    def _restricted(self, sky: Sky) -> Sky:
        """Hide what the method does not use."""
        none = np.zeros_like(sky.has_code)
        if self._coasting:
            return replace(sky, has_code=none, has_phase=none, has_doppler=none)
        if not self._method.adjacent:
            return replace(sky, has_phase=none, has_doppler=sky.has_doppler & self._method.doppler)
        return sky

    def _begin(self, sky: Sky) -> tuple[Track, Outcome | None]:
        place, time_gps_s = self._keeper.place, sky.signals.epoch.time_gps_s
        driven_m, outcome = self._motions.distance_m(time_gps_s), None
        then = None
        if place and _follows(place.time_gps_s, time_gps_s):
            signals = self._broadcast.signals(saved_epoch(place))
            then = look(signals, np.array(place.position_ecef_m))
        if place and then and code_fits(then.code_m):  # else the place contradicts its own code
            track = Track(then, self._method, self._motions, place.position_sigma_m)
            self._keeper.resume(track, place, then.enu_from_ecef)
            outcome = track.update(sky)
        else:
            track = Track(sky, self._method, self._motions, None)
        self._track = track
        self._keeper.begin(track, sky, bool(outcome and outcome.tracking), driven_m)
        return track, outcome

    def _end_track(self, believed: bool) -> None:
        self._keeper.suspend(self._place() if believed else None)
        self._motions.detach(keep_calibration=believed)
        self._track = self._last = None
        self._coasting = False

    def _place(self) -> SavedPlace | None:
        if self._track and self._last and self._keeper.frame:
            return saved_place(self._track.window, self._keeper.frame, *self._last)
        return None

    def _graded(self, track: Track, sky: Sky, outcome: Outcome | None) -> Fix:
        keeper, epoch = self._keeper, sky.signals.epoch
        has_code = bool(np.count_nonzero(sky.has_code) >= MIN_FOLLOWED)
        odometry, tracking = self._motions.state, bool(outcome and outcome.tracking)
        reckoning = odometry is OdometryState.USED
        quality, reason = self._gate.grade(track.stamp_gps_s, tracking, has_code, reckoning)
        if keeper.frame and outcome and track.time_gps_s > keeper.frame.time_gps_s:
            keeper.frame.follow(track.time_gps_s, outcome.step_ecef_m if tracking else None)
        if outcome and quality is Quality.PHASE:
            keeper.keep(
                track, sky, outcome.step_ecef_m, self._last[1].position if self._last else None
            )
            if keeper.wants_point and not keeper.known:
                quality, reason = Quality.CODE, Reason.FRAME_LOST

        used = outcome.linked if outcome and tracking else sky.has_code
        solution = self._reporter.solution(track, keeper.frame, sky, used)
        self._last = sky, solution
        if self._coasting or (has_code and not self._method.adjacent):
            reason = Reason.METHOD
        elif self._gate.too_unsure(quality, solution.relative.horizontal_m, bool(keeper.frame)):
            quality = Quality.NONE
        if self._method.coasts and solution.heading_sigma_deg is not None:
            self._coasting |= solution.heading_sigma_deg < _COAST_SIGMA_DEG
        if track.standstill.holding and self._motions.turning is False:
            odometry = OdometryState.STANDING

        satellites = describe(epoch, self._broadcast.ephemerides, sky, outcome, track.anchors.held)
        shown = None if quality is Quality.NONE else solution
        return self._fix(epoch, track.stamp_gps_s, quality, reason, shown, odometry, satellites)

    def _no_fix(self, signals: Signals) -> Fix:
        epoch, stamp_gps_s = signals.epoch, round(signals.epoch.time_gps_s, 2)
        self._gate.grade(stamp_gps_s, tracking=False, has_code=False, reckoning=False)
        if len(epoch.satellite) < MIN_SATELLITES:
            reason = Reason.NO_SIGNALS
        elif len(signals.index) < MIN_SATELLITES:
            reason = Reason.NO_EPHEMERIDES
        else:
            reason = Reason.CODE_DISAGREES
        heard = self._motions.heard(epoch.time_gps_s)
        odometry = OdometryState.ALIGNING if heard else OdometryState.ABSENT
        satellites = describe(epoch, self._broadcast.ephemerides)
        return self._fix(epoch, stamp_gps_s, Quality.NONE, reason, None, odometry, satellites)

    def _fix(
        self,
        epoch: Epoch,
        stamp_gps_s: float,
        quality: Quality,
        reason: Reason | None,
        solution: Solution | None,
        odometry: OdometryState,
        satellites: Satellites,
    ) -> Fix:
        keeper = self._keeper
        time = stamp_gps_s, *self._broadcast.leap_s(epoch)
        frame = keeper.counter, keeper.known, keeper.lost
        return Fix(*time, quality, reason, solution, *frame, odometry, satellites)


def _follows(earlier_gps_s: float, time_gps_s: float) -> bool:
    return _GAPS_S[0] < time_gps_s - earlier_gps_s < _GAPS_S[1]
