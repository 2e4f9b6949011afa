"""The sources of motion. The window has one yaw, so one of them is in use at a time."""

from collections.abc import Iterable

from estimator.arrays import Floats
from estimator.consensus import Fit, Gaussian
from estimator.fix import OdometryState
from estimator.measurements import Motion, MotionSource
from estimator.odometer import Odometer
from estimator.odometry import Odometry, Plan, unknown_yaw_rows, unseen_turn_rows
from estimator.saved import Calibration
from estimator.states import Rows
from estimator.window import Window

_STILL_M_S = 0.002
_STILL_RAD_S = 0.005


class Motions:
    """Outlives a track, and carries the calibration over to the next."""

    def __init__(
        self, antenna_m: tuple[float, float, float], saved: Iterable[Calibration], learns: bool
    ) -> None:
        self._antenna_m, self._learns = antenna_m, learns
        self._saved = {c.source: c for c in saved if c.is_plausible}
        self._odometers: dict[MotionSource, Odometer] = {}
        self._sources: dict[MotionSource, Odometry] = {}
        self._window: Window | None = None
        self._active: Odometry | None = None
        self._plan: Plan | None = None

    def add(self, motion: Motion) -> None:
        if motion.source not in self._odometers:
            self._odometers[motion.source] = Odometer()
        self._odometers[motion.source].add(motion)

    def attach(self, window: Window) -> None:
        self._window, self._sources, self._active, self._plan = window, {}, None, None

    def detach(self, keep_calibration: bool) -> None:
        if keep_calibration:
            self._saved = {c.source: c for c in self.calibrations()}
        self._window, self._sources, self._active, self._plan = None, {}, None, None

    def expect(self, start_s: float, end_s: float, enu_from_ecef: Floats) -> Gaussian | None:
        """Begin an interval. Returns the antenna's displacement, if the odometry knows it."""
        plans = [
            (odometry, plan)
            for odometry in map(self._odometry, sorted(self._odometers))  # poses before wheels
            if (plan := odometry.plan(self._odometers[odometry.source], start_s, end_s))
        ]
        self._plan = None
        if not plans:
            return None
        odometry, self._plan = min(plans, key=lambda pair: pair[0].faulty)
        if odometry is not self._active:  # the yaw is the other source's, or nobody's
            odometry.aligned, self._active = False, odometry
        return odometry.expectation(self._plan, enu_from_ecef)

    def judge(self, step: Fit, tracking: bool, enu_from_ecef: Floats) -> None:
        if self._active and self._plan:
            self._active.judge(self._plan, step, tracking, enu_from_ecef)

    def rows(self, guess: Floats, span_s: float, enu_from_ecef: Floats) -> list[Rows]:
        if self._active and self._plan:
            return self._active.rows(self._plan, guess, enu_from_ecef)
        if self._active and self._active.aligned:
            return [unseen_turn_rows(span_s)]
        return [unknown_yaw_rows(guess)]

    def covers(self, time_gps_s: float) -> bool:
        """Whether the robot could be followed up to this time without satellites."""
        active = self._active
        return bool(active and active.aligned and self._odometers[active.source].covers(time_gps_s))

    def heard(self, time_gps_s: float) -> bool:
        return any(odometer.covers(time_gps_s) for odometer in self._odometers.values())

    def distance_m(self, until_gps_s: float) -> float:
        """How far the robot has driven while there was no track."""
        return max((o.distance_m(until_gps_s) for o in self._odometers.values()), default=0.0)

    @property
    def turning(self) -> bool | None:
        """Whether the odometry claims any motion; None if it says nothing."""
        if not (self._plan and self._active) or self._active.faulty:
            return None
        if self._active.source is MotionSource.POSES:  # they jitter at rest
            return None
        travel = self._plan.travel
        moves = travel.path_m > _STILL_M_S * travel.span_s
        return moves or abs(travel.turn_rad) > _STILL_RAD_S * travel.span_s

    @property
    def state(self) -> OdometryState:
        return self._active.state if self._active and self._plan else OdometryState.ABSENT

    def heading_rad(self) -> float | None:
        return self._active.heading_rad() if self._active else None

    def calibrations(self) -> list[Calibration]:
        sound = [odometry for odometry in self._sources.values() if not odometry.faulty]
        learned = [odometry.calibration() for odometry in sound if self._learns]
        return list((self._saved | {c.source: c for c in learned if c.is_plausible}).values())

    def _odometry(self, source: MotionSource) -> Odometry:
        assert self._window is not None
        if source not in self._sources:
            saved = self._saved.get(source)
            self._sources[source] = Odometry(
                source, self._window, self._antenna_m, saved, self._learns
            )
        return self._sources[source]
