"""Which frame the positions are in: through known points, restarts and losses."""

import math

import numpy as np

from estimator.frames import Geodetic, ecef_from_geodetic
from estimator.output.frame import Frame
from estimator.output.known_point import PointRefusedError, check_point, stands_at
from estimator.saved import SavedFrame, SavedPlace
from estimator.settings import Settings
from estimator.smoother.smoother import Smoother

_LOSS_TOLD_S = 300.0  # to a user who has no known point, and so nothing to mend
_MAX_DRIVE_BEFORE_START_M = 1.0
_PIN_M = 1e-3
_MIN_POINT_SIGMA_M = 0.5  # a slightly wrong point must not bend the track


class FrameContinuity:
    def __init__(self, settings: Settings, saved: SavedFrame | None) -> None:
        self._settings = settings
        self.frame: Frame | None = None
        self.counter = saved.counter if saved else 0
        self.wants_point = settings.start is not None or bool(saved and saved.wants_point)
        self.lost = bool(saved and saved.was_lost)
        self.place = saved.place if saved else None  # waits to be taken up
        self.start_refusal: str | None = None
        self._fresh, self._lost_gps_s = saved is None, -math.inf

    @property
    def known(self) -> bool:
        return self.frame is not None and self.frame.point_sigma_m is not None

    @property
    def told(self) -> tuple[int, bool, bool]:
        """As a `Fix` has it."""
        return self.counter, self.known, self.lost

    def resume(self, smoother: Smoother, place: SavedPlace) -> None:
        """The smoother's one epoch is the saved one."""
        smoother.set_origin(np.array(place.relative_sigma_enu_m), smoother.state.position_ecef_m)
        origin_ecef_m = np.add(place.position_ecef_m, place.shift_ecef_m)
        self.frame = Frame(smoother, origin_ecef_m, place.point_sigma_m)

    def begin(self, smoother: Smoother, driven_m: float) -> None:
        """A track has its first epoch."""
        linked = smoother.step.tracking  # by phase, to the saved one
        if (start := self._settings.start) and not (linked and self.known):
            self._take_start(smoother, start, driven_m)
        if self.frame is None and self.counter:  # even the code fixes are in a new frame
            self.counter += 1
            self.lost, self._lost_gps_s = True, smoother.state.time_gps_s
        self.place, self._fresh = None, False

    def follow(self, smoother: Smoother, steady: bool, before: Geodetic | None) -> None:
        """The first `steady` carrier-phase fix sets the frame, with no jump from the fix before."""
        state, step = smoother.state, smoother.step
        step_ecef_m = step.motion.mean[:3].dot(state.enu_from_ecef)
        if self.frame:
            self.frame.follow(state, step_ecef_m if step.tracking else None)
        elif steady:
            smoother.set_origin(np.full(3, _PIN_M), state.position_ecef_m)
            here_m = ecef_from_geodetic(before) + step_ecef_m if before else state.position_ecef_m
            self.frame, self.counter = Frame(smoother, here_m, None), max(self.counter, 1)
        told = abs(state.time_gps_s - self._lost_gps_s) > _LOSS_TOLD_S
        self.lost &= not (steady and told and not self.wants_point)

    def stand_at(self, smoother: Smoother, point: Geodetic, sigma_m: float, miss_m: float) -> None:
        """`sigma_m` is the point's error on the Earth, `miss_m` the robot's from the point."""
        check_point(point, sigma_m, smoother.state, smoother.nlos.code_m2)
        point_ecef_m, miss_enu_m = ecef_from_geodetic(point), np.full(3, max(miss_m, _PIN_M))
        smoother.set_origin(miss_enu_m, point_ecef_m, max(sigma_m, _MIN_POINT_SIGMA_M))
        self.frame = Frame(smoother, point_ecef_m, sigma_m)
        self.counter += 1
        self.wants_point, self.lost, self.start_refusal = True, False, None

    def _take_start(self, smoother: Smoother, start: Geodetic, driven_m: float) -> None:
        place = self.place
        if not self._fresh and not (place and stands_at(place, start)):
            if not self.known:
                self.start_refusal = "the saved frame does not put the robot on the start"
            return
        if place and smoother.step.tracking:
            driven_m = math.dist(smoother.state.position_ecef_m, place.position_ecef_m)
        try:
            if driven_m > _MAX_DRIVE_BEFORE_START_M:
                raise PointRefusedError(f"the robot drove {driven_m:.1f} m before the first fix")
            self.stand_at(smoother, start, self._settings.start_sigma_m, driven_m)
        except PointRefusedError as refusal:
            self.start_refusal = str(refusal)

    def suspend(self, place: SavedPlace | None) -> None:
        """The track has ended, at this place if that can be believed."""
        self.lost |= self.frame is not None and place is None
        self.frame, self.place = None, place

    def saved(self, place: SavedPlace | None) -> SavedFrame | None:
        if not self.counter:
            return None
        return SavedFrame(self.counter, self.wants_point, self.lost, place or self.place)
