"""The step from messages to fixes, the same live and in replay.

Everything here follows from the messages alone, recovery included, so a replay repeats it.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agent.wheel_direction import WheelDirection
from estimator.core import Estimator, PointRefusedError
from estimator.fix import Fix, OdometryState, Quality, Reason, Rtk, RtkState, Satellites
from estimator.frames import Geodetic
from estimator.gpstime import assumed_leap_s
from estimator.measurements import Epoch, Motion, RtkPosition
from estimator.navigation import Navigation
from estimator.saved import Calibration, SavedFrame
from estimator.settings import Settings

Input = Epoch | Navigation | Motion | RtkPosition

_CHECKPOINT_S = 5.0
_SOUND_EPOCHS = 100  # solved in a row, after which a fault counts as a new one
_NO_SATELLITES = Satellites(np.empty(0, int), np.empty(0, int), *(np.empty(0) for _ in range(4)))

_log = logging.getLogger(__name__)
_log.addHandler(logging.NullHandler())  # tracebacks are for the agent's journal alone


class Checkpoint(NamedTuple):
    """What a new estimator needs to go on where another left off."""

    frame: SavedFrame | None = None
    calibrations: tuple[Calibration, ...] = ()
    navigation: tuple[Navigation, ...] = ()

    @property
    def is_on_base(self) -> bool:
        """Its frame is an RTK base's."""
        return bool(self.frame and self.frame.place and self.frame.place.base)


class Outages(NamedTuple):
    healed: int = 0
    unhealed: int = 0


class Tracker:
    """An estimator that is replaced if it raises, with less of its past each time.

    Its fixes count the outages of all its estimators, on top of `earlier`.
    """

    def __init__(
        self, settings: Settings, start: Checkpoint | None = None, earlier: Outages | None = None
    ) -> None:
        self._settings = settings
        self.checkpoint = start or Checkpoint()
        self.faults = 0
        self.last_fault: str | None = None
        self.outages = self._earlier = earlier or Outages()
        self.wheel_direction = WheelDirection()
        self._newest: Fix | None = None
        # A decoder tells each ephemeris only once, so a new estimator must get it from here.
        self._heard: dict[tuple[type, int], Navigation] = {}
        self._faults_in_a_row = self._sound_epochs = self._earlier_false_fixes = 0
        self._checkpoint_gps_s = -math.inf
        try:
            self.estimator = self._resume()
        except Exception as error:
            self._recover(error)

    def feed(self, item: Input) -> Fix | None:
        try:
            if isinstance(item, Motion):
                self.wheel_direction.add(item)
                self.estimator.add_motion(item)
            elif isinstance(item, Epoch):
                return self._solve(item)
            elif isinstance(item, RtkPosition):
                self.estimator.add_rtk(item)
            else:
                self.estimator.add_navigation(item)
                self._heard[type(item), getattr(item, "satellite", 0)] = item
        except Exception as error:
            self._recover(error)
        return None

    def prepare(self) -> None:
        """For when the fix has gone out. It changes no later fix, so a replay need not call it."""
        try:
            self.estimator.prepare()
        except Exception as error:
            self._recover(error)

    def stand_at(self, point: Geodetic, sigma_m: float) -> None:
        """Raises `PointRefusedError`."""
        self._change_frame(lambda: self.estimator.stand_at(point, sigma_m))

    def reframe(self) -> None:
        """Raises `PointRefusedError`."""
        self._change_frame(self.estimator.reframe)

    def snapshot(self) -> Checkpoint:
        """The state as it is now. Asking changes nothing."""
        try:
            return Checkpoint(
                self.estimator.saved_frame() or self.checkpoint.frame,
                tuple(self.estimator.calibrations()),
                tuple(self.estimator.navigation()),
            )
        except Exception:
            _log.exception("the estimator can't tell its state")
            return self.checkpoint

    def no_position(self, time_gps_s: float) -> Fix:
        """The fix for a time at which there is no current epoch."""
        fix, frame = self._newest, self.checkpoint.frame
        return Fix(
            time_gps_s=time_gps_s,
            leap_s=fix.leap_s if fix else assumed_leap_s(time_gps_s),
            leap_confirmed=fix is not None and fix.leap_confirmed,
            quality=Quality.NONE,
            reason=Reason.NO_EPOCHS,
            solution=None,
            frame=frame.counter if frame else 0,
            frame_known=fix is not None and fix.frame_known,
            frame_lost=fix is not None and fix.frame_lost,
            odometry=OdometryState.ABSENT,
            satellites=_NO_SATELLITES,
            frame_earth=fix is not None and fix.frame_earth,
            frame_far=fix is not None and fix.frame_far,
            outages_healed=self.outages.healed,
            outages_unhealed=self.outages.unhealed,
            frame_rtk=fix is not None and fix.frame_rtk,
            rtk=_silent_rtk(fix, time_gps_s) if self._settings.rtk else None,
        )

    def _change_frame(self, change: Callable[[], None]) -> None:
        try:
            change()
        except PointRefusedError:
            raise
        except Exception as error:
            self._recover(error)
            raise PointRefusedError(f"the estimator failed: {self.last_fault}") from error
        self.checkpoint = self.snapshot()

    def _solve(self, epoch: Epoch) -> Fix | None:
        fix = self.estimator.update(epoch)
        if fix is None:
            return None
        _check_finite(fix)
        fix = self._with_earlier_counts(fix)
        self.outages = Outages(int(fix.outages_healed), int(fix.outages_unhealed))
        new_frame = self._newest is not None and fix.frame != self._newest.frame
        if new_frame or abs(fix.time_gps_s - self._checkpoint_gps_s) >= _CHECKPOINT_S:
            self._checkpoint_gps_s = fix.time_gps_s
            self.checkpoint = self.snapshot()
        self._sound_epochs += 1
        self._newest = fix
        return fix

    def _with_earlier_counts(self, fix: Fix) -> Fix:
        if fix.rtk and (earlier := self._earlier_false_fixes):
            fix = replace(fix, rtk=replace(fix.rtk, false_fixes=earlier + fix.rtk.false_fixes))
        if not any(self._earlier):
            return fix
        return replace(
            fix,
            outages_healed=self._earlier.healed + fix.outages_healed,
            outages_unhealed=self._earlier.unhealed + fix.outages_unhealed,
        )

    def _resume(self) -> Estimator:
        frame, calibrations, navigation = self.checkpoint
        estimator = Estimator(self._settings, frame, calibrations)
        for message in (*navigation, *self._heard.values()):
            estimator.add_navigation(message)
        return estimator

    def _recover(self, error: Exception) -> None:
        self.faults += 1
        self._earlier = self.outages  # the next estimator counts from zero
        if self._newest and self._newest.rtk:
            self._earlier_false_fixes = self._newest.rtk.false_fixes
        self.last_fault = f"{type(error).__name__}: {error}"
        _log.error("the estimator failed and starts again: %s", self.last_fault, exc_info=error)
        if self._sound_epochs >= _SOUND_EPOCHS:
            self._faults_in_a_row = 0
        self._faults_in_a_row += 1
        self._sound_epochs = 0
        frame = self.checkpoint.frame
        if self._faults_in_a_row >= 3 and frame is not None:
            frame = SavedFrame.lost(frame.counter, frame.wants_point)
            self._settings = replace(self._settings, start=None)
        if self._faults_in_a_row >= 2:
            self.checkpoint = Checkpoint(frame)
        try:
            self.estimator = self._resume()
        except Exception as again:
            if self._faults_in_a_row >= 3:
                raise  # nothing that was saved is to blame
            self._recover(again)


def _silent_rtk(newest: Fix | None, time_gps_s: float) -> Rtk:
    if newest is None or (rtk := newest.rtk) is None:
        return Rtk(RtkState.SILENT)
    since_s = max(time_gps_s - newest.time_gps_s, 0.0)
    age_s = None if rtk.fix_age_s is None else rtk.fix_age_s + since_s
    return Rtk(RtkState.SILENT, age_s, rtk.false_fixes)


def _check_finite(fix: Fix) -> None:
    if (solution := fix.solution) is not None:
        place, errors = solution.position, (solution.relative, solution.absolute)
        total = place.lat_deg + place.lon_deg + place.height_m + solution.speed_m_s
        if not math.isfinite(total + sum(one.east_m + one.north_m + one.up_m for one in errors)):
            raise FloatingPointError("the solution is not finite")
