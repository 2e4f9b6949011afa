"""The estimator: measurements in, one fix for each epoch out."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from estimator.arrays import Bools
from estimator.broadcast import Broadcast, wild_codes
from estimator.code_solution import MIN_SATELLITES, code_solution
from estimator.fix import Fix, OdometryState, Quality, Reason, Solution
from estimator.frames import Geodetic
from estimator.keeper import FrameKeeper, PointRefusedError, saved_epoch, saved_place
from estimator.linear import median
from estimator.measurements import Epoch, Motion
from estimator.methods import METHODS, Method
from estimator.motion import Motions
from estimator.navigation import Navigation
from estimator.quality import QualityGate
from estimator.satellite_use import describe
from estimator.satellites import SATELLITE_IDS
from estimator.saved import Calibration, SavedFrame, SavedPlace
from estimator.settings import Settings
from estimator.sky import Signals, Sky, look
from estimator.solution import Reporter
from estimator.states import POSITION
from estimator.track import Outcome, Track

__all__ = ["Estimator", "PointRefusedError"]

_MAX_GAP_S = 600.0  # with no position for longer, the frame is lost
_MAX_PREDICTION_S = 3.0  # after a longer gap, the code says where to look from
_BACKWARD_EPOCHS = 10  # then it was the later time that was wrong
_MIN_FOLLOWED = 4  # satellites that carry a track on, though they could not start one
_USELESS_M = 15.0  # a code fix that is less sure of its place in the frame is no fix
_ASTRAY_M = 60.0
_ASTRAY_S = 10.0
_COAST_SIGMA_DEG = 2.0
_NOT_HELD = np.zeros(SATELLITE_IDS, bool)


class Estimator:
    def __init__(
        self,
        settings: Settings | None = None,
        frame: SavedFrame | None = None,
        calibrations: Iterable[Calibration] = (),
    ) -> None:
        self._settings = settings = settings or Settings()
        if settings.method not in METHODS:
            raise ValueError(
                f"unknown method {settings.method!r}: choose from {', '.join(METHODS)}"
            )
        self._method: Method = METHODS[settings.method]
        self._broadcast = Broadcast()
        self._motions = Motions(
            settings.antenna_offset_m, calibrations, self._method.learns_odometry
        )
        self._keeper = FrameKeeper(settings, frame)
        self._gate, self._reporter = QualityGate(), Reporter()
        self._track: Track | None = None
        self._last: tuple[Sky, Solution] | None = None  # of the track's newest epoch
        self._stamp_gps_s = self._epoch_gps_s = -math.inf
        self._backward = 0
        self._sighted_gps_s = -math.inf  # when the satellites last gave a position
        self._sighted_m2 = 0.0
        self._agreed_gps_s = -math.inf  # when the code last agreed with the track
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
        if not self._is_next(epoch.time_gps_s):
            return None
        signals = self._broadcast.signals(epoch)
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                fix = self._solve(signals)
        except (np.linalg.LinAlgError, ArithmeticError):  # wild input must not end the service
            self._end_track(believed=False)
            fix = self._no_fix(signals)
        if fix.time_gps_s <= self._stamp_gps_s:
            return None
        self._stamp_gps_s = fix.time_gps_s
        return fix

    def stand_at(self, point: Geodetic, sigma_m: float = 0.02) -> None:
        """The antenna is on this point now, which is known on the Earth to `sigma_m`.

        Raises `PointRefusedError`.
        """
        if not (self._track and self._last) or self._stamp_gps_s - self._sighted_gps_s > 1.5:
            raise PointRefusedError("there is no satellite fix to check the point against")
        self._keeper.stand_at(self._track, self._last[0], point, sigma_m)
        sky = self._last[0]
        self._last = sky, self._solution(self._track, sky, sky.has_code, 0.0)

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

    def _is_next(self, time_gps_s: float) -> bool:
        rising, self._epoch_gps_s = time_gps_s > self._epoch_gps_s, time_gps_s
        if rising and time_gps_s > self._stamp_gps_s - 0.025:
            self._backward = 0
            return True
        self._backward = (self._backward + 1) * rising
        if self._backward >= _BACKWARD_EPOCHS:
            self._stamp_gps_s, self._backward = -math.inf, 0
            return True
        return False

    def _solve(self, signals: Signals) -> Fix:
        sky = self._look(signals)
        if sky is None:
            return self._no_fix(signals)
        steps_m = self._broadcast.model_steps_m(sky)
        if self._track is None:
            track, outcome = self._begin(sky)
        else:
            track = self._track
            track.hand_over(steps_m)
            outcome = track.update(self._restricted(sky))
        return self._fix(track, sky, outcome)

    def _look(self, signals: Signals) -> Sky | None:
        """The sky from the best position at hand, or None if this epoch can give nothing."""
        track, time_gps_s = self._track, signals.epoch.time_gps_s
        if track and self._motions.covers(time_gps_s) and 0 < time_gps_s - track.time_gps_s + 0.05:
            following = time_gps_s - track.time_gps_s < _MAX_PREDICTION_S
        else:
            following = 0 < time_gps_s - self._sighted_gps_s + 0.05 < _MAX_PREDICTION_S
            following &= len(signals.index) > 0
        if track and following:
            position_m = track.expected_position(time_gps_s)
            sky = self._cleaned(look(signals, position_m))
            if not self._astray(sky):
                return sky
        found_m = code_solution(signals)
        if found_m is None:
            return None
        if track and not 0 < time_gps_s - track.time_gps_s + 0.05 < _MAX_GAP_S:
            self._end_track(believed=True)
        elif track and following:
            self._end_track(believed=False)
        self._agreed_gps_s = time_gps_s
        return self._cleaned(look(signals, found_m))

    def _cleaned(self, sky: Sky) -> Sky:
        if len(sky.code_m) and (wild := wild_codes(sky, median(sky.code_m))).any():
            return look(self._broadcast.without(sky.signals, wild), sky.position_ecef_m)
        return sky

    def _astray(self, sky: Sky) -> bool:
        """Whether the code has long been at odds with the track, beyond any reflection."""
        time_gps_s, code_m = sky.signals.epoch.time_gps_s, sky.code_m[sky.has_code]
        usable = np.count_nonzero(self._broadcast.ephemerides.usable[sky.signals.epoch.satellite])
        if usable < MIN_SATELLITES or not self._method.code or self._coasting:
            self._agreed_gps_s = time_gps_s
        elif 2 * len(sky.code_m) > usable and (
            len(code_m) < MIN_SATELLITES or median(np.abs(code_m - median(code_m))) < _ASTRAY_M
        ):
            self._agreed_gps_s = time_gps_s
        return time_gps_s - self._agreed_gps_s > _ASTRAY_S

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
        if place and 0 < time_gps_s - place.time_gps_s < _MAX_GAP_S:
            signals = self._broadcast.signals(saved_epoch(place))
            then = look(signals, np.array(place.position_ecef_m))
            track = Track(then, self._method, self._motions, place.position_sigma_m)
            self._keeper.resume(track, place, then.enu_from_ecef)
            outcome = track.update(self._restricted(sky))
        else:
            track = Track(self._restricted(sky), self._method, self._motions, None)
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

    def _fix(self, track: Track, sky: Sky, outcome: Outcome | None) -> Fix:
        keeper, stamp_gps_s = self._keeper, round(track.time_gps_s, 2)
        has_code = np.count_nonzero(sky.has_code) >= _MIN_FOLLOWED and not self._coasting
        reckoning = self._motions.state is OdometryState.USED
        tracking = bool(outcome and outcome.tracking)
        quality, reason = self._gate.grade(stamp_gps_s, tracking, bool(has_code), reckoning)
        if quality is Quality.PHASE and keeper.frame is None:
            keeper.fix_here(track, sky)
        if quality is Quality.PHASE and keeper.wants_point and not keeper.known:
            quality, reason = Quality.CODE, Reason.FRAME_LOST
        if self._coasting or (has_code and not self._method.adjacent):
            reason = Reason.METHOD

        used = outcome.linked if outcome and tracking else sky.has_code
        solution = self._solution(track, sky, used, stamp_gps_s - track.time_gps_s)
        self._last = sky, solution
        error_m2 = solution.relative.horizontal_m**2
        if has_code or self._coasting:
            self._sighted_gps_s, self._sighted_m2 = stamp_gps_s, error_m2
        elif error_m2 - self._sighted_m2 > self._settings.dead_reckoning_limit_m**2:
            quality = Quality.NONE
        if quality is Quality.CODE and not tracking and keeper.frame and error_m2 > _USELESS_M**2:
            quality = Quality.NONE
        if self._method.coasts and (solution.heading_sigma_deg or math.inf) < _COAST_SIGMA_DEG:
            self._coasting = True

        satellites = describe(
            sky.signals.epoch, self._broadcast.ephemerides, sky, outcome, track.anchors.held
        )
        standing = track.standstill.holding and self._motions.turning is False
        return Fix(
            stamp_gps_s,
            *self._broadcast.leap_s(sky.signals.epoch),
            quality=quality,
            reason=reason,
            solution=None if quality is Quality.NONE else solution,
            frame=keeper.counter,
            frame_known=keeper.known,
            frame_lost=keeper.lost,
            odometry=OdometryState.STANDING if standing else self._motions.state,
            satellites=satellites,
        )

    def _solution(self, track: Track, sky: Sky, used: Bools, ahead_s: float) -> Solution:
        heading_rad = self._motions.heading_rad()
        return self._reporter.solution(track, self._keeper.frame, sky, used, ahead_s, heading_rad)

    def _no_fix(self, signals: Signals) -> Fix:
        epoch, keeper = signals.epoch, self._keeper
        stamp_gps_s = round(epoch.time_gps_s, 2)
        self._gate.grade(stamp_gps_s, tracking=False, has_code=False, reckoning=False)
        if len(epoch.satellite) < MIN_SATELLITES:
            reason = Reason.NO_SIGNALS
        elif len(signals.index) < MIN_SATELLITES:
            reason = Reason.NO_EPHEMERIDES
        else:
            reason = Reason.CODE_DISAGREES
        return Fix(
            stamp_gps_s,
            *self._broadcast.leap_s(epoch),
            quality=Quality.NONE,
            reason=reason,
            solution=None,
            frame=keeper.counter,
            frame_known=keeper.known,
            frame_lost=keeper.lost,
            odometry=OdometryState.ABSENT,
            satellites=describe(epoch, self._broadcast.ephemerides, None, None, _NOT_HELD),
        )
