"""Which frame the positions are in: through known points, RTK, restarts and losses."""

import math
from typing import NamedTuple

import numpy as np

from estimator.arrays import Floats
from estimator.frames import Geodetic, ecef_from_geodetic
from estimator.gaussian import Gaussian, solve
from estimator.integrity.start_check import start_doubt_m2
from estimator.models.state import State
from estimator.output.earth import Earth
from estimator.output.frame import Frame
from estimator.output.known_point import PointRefusedError, check_point, stands_at
from estimator.saved import SavedBase, SavedFrame, SavedPlace
from estimator.settings import SHIFT_LIMIT_M, Settings
from estimator.smoother.smoother import Smoother

_LOSS_TOLD_S = 300.0  # to a user who has no known point, and so nothing to mend
_MAX_DRIVE_BEFORE_START_M = 1.0
_PIN_M = 1e-3
_BASE_SIGMA_M = 1e-3  # as for any RTK receiver, the base's coordinates count as true
_DOCKING_M, _AGREES = 0.07, 16.0  # how well a robot is put on a point; χ²
_MIN_POINT_SIGMA_M = 0.5  # a slightly wrong point must not bend the track
_FAR_M, _FAR_SIGMAS = 5.0, 2.0  # from the best estimate; too far to be fed in


class Told(NamedTuple):
    """As a `Fix` has it."""

    frame: int
    frame_known: bool
    frame_lost: bool = False
    frame_earth: bool = False
    frame_far: bool = False
    frame_rtk: bool = False


class FrameContinuity:
    def __init__(self, settings: Settings, saved: SavedFrame | None) -> None:
        self._settings = settings
        self.frame: Frame | None = None
        self.earth = Earth(settings.shift_enu_m if settings.frame == "earth" else (0.0, 0.0, 0.0))
        self.far = False  # the start's frame is known to be far off on the Earth
        self.counter = saved.counter if saved else 0
        self.wants_point = settings.start is not None or bool(saved and saved.wants_point)
        self.lost = bool(saved and saved.was_lost)
        self.place = saved.place if saved else None  # waits to be taken up
        self.start_refusal: str | None = None
        self._start: tuple[Frame | None, Floats, float] | None = None  # its frame, place and sigma
        self._fresh, self._lost_gps_s = saved is None, -math.inf
        self.relays = False  # the receiver's own fixes go out, and the track is not on them yet

    @property
    def known(self) -> bool:
        return self.frame is not None and self.frame.point_sigma_m is not None

    @property
    def on_base(self) -> bool:
        return self.frame is not None and self.frame.base is not None

    @property
    def on_earth(self) -> bool:
        return self._settings.frame == "earth" and not (self.wants_point or self.on_base)

    def shift_ecef_m(self, state: State) -> Floats:
        """From the window's position to the published one."""
        return self.frame.shift_ecef_m(state) if self.frame else self._wanted_ecef_m

    def offset_enu_m(self, state: State) -> Floats:
        """From the best estimate, in the map's datum, to the published position."""
        offset_m: Floats = state.enu_from_ecef.dot(self.shift_ecef_m(state) - self._wanted_ecef_m)
        return offset_m

    @property
    def _wanted_ecef_m(self) -> Floats:
        return self.earth.best_ecef_m + self.earth.datum_ecef_m

    @property
    def told(self) -> Told:
        if self.relays or self.on_base:
            return Told(self.counter, frame_known=True, frame_rtk=True)
        return Told(
            self.counter, self.known, self.lost and not self.on_earth, self.on_earth, self.far
        )

    def start_doubt_m2(self, smoother: Smoother) -> Floats | None:
        """While the frame rests on the user's word that the robot was on the start."""
        if not self._start or self._start[0] is not self.frame:
            return None
        return start_doubt_m2(smoother.state, *self._start[1:], smoother.nlos.code_m2)

    def resume(self, smoother: Smoother, place: SavedPlace) -> None:
        """The smoother's one epoch is the saved one."""
        smoother.set_origin(np.array(place.relative_sigma_enu_m), smoother.state.position_ecef_m)
        self.frame = Frame(smoother, place.published_ecef_m, place.point_sigma_m)
        if self._settings.rtk:
            self.frame.base = place.base
        elif place.base and not self.wants_point:  # RTK was turned off: it is a start like any
            self.frame.point_sigma_m = None

    def begin(self, smoother: Smoother, driven_m: float) -> None:
        """A track has its first epoch."""
        linked = smoother.step.tracking  # by phase, to the saved one
        self.earth.follow(smoother)
        stayed = not linked and driven_m <= _MAX_DRIVE_BEFORE_START_M
        if self.on_earth and stayed and self.place and self.place.parked:
            self._wake(smoother, self.place, driven_m)
        if (start := self._settings.start) and not (self.relays or (linked and self.known)):
            self._take_start(smoother, start, driven_m)
        # Even the code fixes are in a new frame.
        if self.frame is None and self.counter and not self.relays:
            self.counter += 1
            self.lost, self._lost_gps_s = True, smoother.state.time_gps_s
        self.place, self._fresh = None, False

    def follow(
        self, smoother: Smoother, steady: bool, rtk_ecef_m: Floats | None, before: Geodetic | None
    ) -> None:
        """The first `steady` carrier-phase fix sets the frame, with no jump from the fix before."""
        state, step = smoother.state, smoother.step
        self.earth.follow(smoother)
        if self.frame:
            far = self._is_far(smoother, self.frame)
            self.far, jumps = far and not (self.on_earth or self.known), far and self.on_earth
            if self.on_earth:
                self.frame.creep(state, self._wanted_ecef_m, at_once=jumps)
            step_ecef_m = None if jumps else smoother.moved_ecef_m
            self.frame.follow(state, step_ecef_m, step.tracking, rtk_ecef_m)
            held = rtk_ecef_m is not None  # then the height is known too
            astray = held or (step.tracking and smoother.monitors.bridges.contradicted)
            self.counter += jumps or (astray and self.frame.catch_up(state, axes=2 + held))
        elif steady:
            smoother.set_origin(np.full(3, _PIN_M), state.position_ecef_m)
            step_ecef_m = step.motion.mean[:3].dot(state.enu_from_ecef)
            here_m = state.position_ecef_m + self._wanted_ecef_m
            here_m = ecef_from_geodetic(before) + step_ecef_m if before else here_m
            self.frame, self.counter = Frame(smoother, here_m, None), max(self.counter, 1)
        told = abs(state.time_gps_s - self._lost_gps_s) > _LOSS_TOLD_S
        self.lost &= not (steady and told and not self.wants_point)

    def stand_at(self, smoother: Smoother, point: Geodetic, sigma_m: float, miss_m: float) -> None:
        """`sigma_m` is the point's error on the Earth, `miss_m` the robot's from the point."""
        point_ecef_m, miss_enu_m = ecef_from_geodetic(point), np.full(3, max(miss_m, _PIN_M))
        if self._bears_base_out(smoother, point_ecef_m, math.hypot(sigma_m, miss_m)):
            return
        datum_ecef_m = self.earth.datum_ecef_m
        here_ecef_m = smoother.state.position_ecef_m + self._wanted_ecef_m
        check_point(point, sigma_m, here_ecef_m, self.earth.covariance_m2(smoother))
        sure_m = max(sigma_m, _MIN_POINT_SIGMA_M)
        smoother.set_origin(miss_enu_m, point_ecef_m - datum_ecef_m, sure_m)
        self.earth.parked, self.far = None, False
        self.frame = Frame(smoother, point_ecef_m, sigma_m)
        self.counter += 1
        self.wants_point, self.lost, self.start_refusal = True, False, None

    def _bears_base_out(self, smoother: Smoother, point_ecef_m: Floats, sigma_m: float) -> bool:
        """A point that agrees with a base's frame corrects the track in it, and the frame stays."""
        if not (self.frame and self.frame.base and sigma_m <= SHIFT_LIMIT_M):
            return False
        state, point_m2 = smoother.state, np.eye(3) * (sigma_m**2 + _DOCKING_M**2)
        miss_m = self.frame.miss_enu_m(state, point_ecef_m)
        if agrees := miss_m.dot(solve(self.frame.drift_m2(smoother) + point_m2, miss_m)) < _AGREES:
            from_origin_m = self.frame.from_origin_enu_m(state, point_ecef_m)
            smoother.measure(Gaussian(from_origin_m, point_m2), urgent=True)
        return bool(agrees)

    def take_rtk(self, smoother: Smoother, here: Gaussian, is_new: bool) -> Frame:
        """The antenna is here in a base's frame, which may be any way off on the Earth."""
        smoother.set_origin(np.sqrt(here.covariance.diagonal()), smoother.state.position_ecef_m)
        if self.frame and not is_new:
            self.frame.retie(smoother, here.mean)
            return self.frame
        self.frame = Frame(smoother, here.mean, _BASE_SIGMA_M)
        self.frame.base = SavedBase()
        self.counter += not self.relays
        self.earth.parked, self.start_refusal = None, None
        self.relays = self.lost = self.far = False
        return self.frame

    def relay(self, relays: bool, time_gps_s: float) -> None:
        """A fix has a position, which may be the receiver's own."""
        if not self.on_base and relays != self.relays:
            self.counter, self.place, self.lost = self.counter + 1, None, not relays
            self.relays, self._lost_gps_s = relays, time_gps_s

    def reframe(self, smoother: Smoother) -> None:
        """A new frame, at the best estimate on the Earth."""
        state = smoother.state
        if self.frame and self.on_earth:  # it keeps its origin, where it may have been parked
            self.earth.follow(smoother)
            smoother.monitors.lasting.clear()
            self.frame.creep(state, self._wanted_ecef_m, at_once=True)
        else:
            smoother.set_origin(np.full(3, _PIN_M), state.position_ecef_m)
            self.frame = Frame(smoother, state.position_ecef_m + self._wanted_ecef_m, None)
        self.counter += 1
        self.wants_point, self.lost, self.far, self.start_refusal = False, False, False, None

    def _wake(self, smoother: Smoother, place: SavedPlace, driven_m: float) -> None:
        """Go on from where the robot was parked, for as long as the satellites allow."""
        smoother.set_origin(np.full(3, _PIN_M), smoother.state.position_ecef_m)
        variance_m2 = np.square(place.earth_sigma_enu_m) + driven_m**2
        self.earth.parked = Gaussian(np.array(place.position_ecef_m), np.diag(variance_m2))
        self.frame = Frame(smoother, place.published_ecef_m, None)

    def _is_far(self, smoother: Smoother, frame: Frame) -> bool:
        """Heights count a third. Once it is far, it must come well inside the limits again."""
        offset_m = self.offset_enu_m(smoother.state)
        if frame.lag_ecef_m is not None and not self.on_earth:  # that is no fault of the frame
            offset_m -= smoother.state.enu_from_ecef.dot(frame.lag_ecef_m)
        east_m, north_m, up_m = offset_m.tolist()
        off_m, limit_m = math.hypot(east_m, north_m, up_m / 3), _FAR_M / (1 + self.far / 4)
        if off_m < limit_m:
            return False
        variance_m2 = self.earth.covariance_m2(smoother)[:2, :2].trace()
        return bool(off_m**2 > _FAR_SIGMAS**2 * variance_m2 / (1 + self.far))

    def _take_start(self, smoother: Smoother, start: Geodetic, driven_m: float) -> None:
        place = self.place
        if not self._fresh and not (place and stands_at(place, start, self.earth.datum_ecef_m)):
            if not self.known:
                self.start_refusal = "the saved frame does not put the robot on the start"
            return
        if place and smoother.step.tracking:
            driven_m = math.dist(smoother.state.position_ecef_m, place.position_ecef_m)
        try:
            if driven_m > _MAX_DRIVE_BEFORE_START_M:
                raise PointRefusedError(f"the robot drove {driven_m:.1f} m before the first fix")
            self.stand_at(smoother, start, self._settings.start_sigma_m, driven_m)
            sigma_m = max(self._settings.start_sigma_m, _MIN_POINT_SIGMA_M)
            start_ecef_m = ecef_from_geodetic(start) - self.earth.datum_ecef_m
            self._start = None if self.on_base else (self.frame, start_ecef_m, sigma_m)
        except PointRefusedError as refusal:
            self.start_refusal = str(refusal)

    def suspend(self, place: SavedPlace | None) -> None:
        """The track has ended, at this place if that can be believed."""
        self.lost |= self.frame is not None and place is None
        self.frame, self.place, self.earth.parked, self.far = None, place, None, False

    def saved(self, place: SavedPlace | None) -> SavedFrame | None:
        if not self.counter:
            return None
        return SavedFrame(self.counter, self.wants_point, self.lost, place or self.place)
