"""Keeps the output frame: through known points, restarts and losses."""

import math
from dataclasses import replace

import numpy as np

from estimator.arrays import Floats
from estimator.frames import Geodetic, ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from estimator.output_frame import OutputFrame
from estimator.saved import SavedFrame, SavedPlace
from estimator.settings import Settings
from estimator.sky import Sky
from estimator.states import POSITION
from estimator.track import Track

_FAR_M = (10.0, 20.0)  # from the code solution: across, and in height
_FAR_SIGMAS = 5.0
_LOSS_TOLD_S = 300.0  # to a user who has no known point, and so nothing to mend
_AT_START_M = 0.5
_MAX_DRIVE_BEFORE_START_M = 1.0


class PointRefusedError(ValueError):
    """A known point was not taken; the message says why."""


class FrameKeeper:
    def __init__(self, settings: Settings, saved: SavedFrame | None) -> None:
        self._settings = settings
        self.frame: OutputFrame | None = None
        self.counter = saved.counter if saved else 0
        self.wants_point = settings.start is not None or bool(saved and saved.wants_point)
        self.lost = bool(saved and saved.was_lost)
        self.place = saved.place if saved else None  # waits to be taken up
        self.start_refusal: str | None = None
        self._fresh = saved is None
        self._lost_gps_s = -math.inf

    @property
    def known(self) -> bool:
        return self.frame is not None and self.frame.point_sigma_m is not None

    def resume(self, track: Track, place: SavedPlace, enu: Floats) -> None:
        """The window's one epoch is the saved one."""
        origin_m = np.add(place.position_ecef_m, place.shift_ecef_m)
        sigma_m = np.array(place.relative_sigma_enu_m)
        self.frame = OutputFrame(track, origin_m, enu, place.point_sigma_m, sigma_m)

    def begin(self, track: Track, sky: Sky, linked: bool, driven_m: float) -> None:
        """A track has its first epoch, `linked` by phase to the saved one or not."""
        if (start := self._settings.start) and not (linked and self.known):
            self._take_start(track, sky, start, linked, driven_m)
        if self.frame is None and self.counter:  # even the code fixes are in a new frame
            self.counter += 1
            self.lost, self._lost_gps_s = True, track.time_gps_s
        self.place, self._fresh = None, False

    def keep(self, track: Track, sky: Sky, step_ecef_m: Floats, before: Geodetic | None) -> None:
        """At each carrier-phase fix. The first sets the frame, with no jump from the fix before."""
        if self.frame is None:
            here_m = track.window.values[POSITION].copy()
            origin_m = ecef_from_geodetic(before) + step_ecef_m if before else here_m
            self.frame = OutputFrame(track, origin_m, sky.enu_from_ecef)
            self.counter = max(self.counter, 1)
        if not self.wants_point and abs(track.time_gps_s - self._lost_gps_s) > _LOSS_TOLD_S:
            self.lost = False

    def stand_at(
        self, track: Track, sky: Sky, point: Geodetic, sigma_m: float, miss_m: float = 0.0
    ) -> None:
        """`sigma_m` is the point's error on the Earth, `miss_m` the robot's from the point."""
        _check(track, sky, point)
        if self.frame:
            self.frame.close()
        miss = np.full(3, max(miss_m, 1e-3))
        self.frame = OutputFrame(track, ecef_from_geodetic(point), sky.enu_from_ecef, sigma_m, miss)
        self.frame.believe_origin(sigma_m)
        self.counter += 1
        self.wants_point, self.lost, self.start_refusal = True, False, None

    def _take_start(
        self, track: Track, sky: Sky, start: Geodetic, linked: bool, driven_m: float
    ) -> None:
        place = self.place
        if not self._fresh and not (place and _stands_at(place, start)):
            if not self.known:
                self.start_refusal = "the saved frame does not put the robot on the start"
            return
        if linked and place:
            driven_m = math.dist(track.window.values[POSITION], place.position_ecef_m)
        try:
            if driven_m > _MAX_DRIVE_BEFORE_START_M:
                raise PointRefusedError(f"the robot drove {driven_m:.1f} m before the first fix")
            self.stand_at(track, sky, start, self._settings.start_sigma_m, driven_m)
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


def _stands_at(place: SavedPlace, start: Geodetic) -> bool:
    published_m = np.add(place.position_ecef_m, place.shift_ecef_m)
    east, north, _ = enu_from_ecef(start) @ (published_m - ecef_from_geodetic(start))
    # A robot that is lost somewhere near the start must not be declared to be on it.
    sigma_m = min(math.hypot(*place.relative_sigma_enu_m[:2]), _AT_START_M)
    if place.point_sigma_m is None:
        sigma_m = math.hypot(place.position_sigma_m, *place.shift_ecef_m)
    return math.hypot(east, north) < _AT_START_M + 2 * sigma_m


def _check(track: Track, sky: Sky, point: Geodetic) -> None:
    def miss_m(point: Geodetic) -> tuple[float, float]:
        level = replace(point, height_m=here.height_m)
        across_m = np.linalg.norm(ecef_from_geodetic(level) - window.values[POSITION])
        return float(across_m), abs(point.height_m - here.height_m)

    window = track.window
    here = geodetic_from_ecef(window.values[POSITION])
    wanted = np.zeros((3, len(window.values)))
    wanted[:, POSITION] = sky.enu_from_ecef
    east_m2, north_m2, up_m2 = window.covariance(wanted).diagonal() + track.canyon.code_m2
    across_limit_m = max(_FAR_M[0], _FAR_SIGMAS * math.sqrt(east_m2 + north_m2))
    height_limit_m = max(_FAR_M[1], _FAR_SIGMAS * math.sqrt(up_m2))
    across_m, height_m = miss_m(point)
    if not across_m <= across_limit_m:
        swapped = miss_m(Geodetic(point.lon_deg, point.lat_deg, 0.0))[0] < 1_000
        raise PointRefusedError(
            f"the point is {across_m:,.0f} m from the code solution at {here.lat_deg:.5f}, "
            f"{here.lon_deg:.5f} (limit {across_limit_m:.0f} m)"
            + (": latitude and longitude are swapped" if swapped else "")
        )
    if not height_m <= height_limit_m:
        raise PointRefusedError(
            f"the point's height is {height_m:,.0f} m from the code solution's "
            f"{here.height_m:.0f} m (limit {height_limit_m:.0f} m): "
            "give it above the ellipsoid, not above sea level"
        )
