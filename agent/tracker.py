"""The step from messages to fixes, the same live and in replay.

Everything here follows from the messages alone, recovery included, so a replay repeats it.
"""

import logging
import math
from dataclasses import dataclass, replace

from estimator.core import Estimator
from estimator.fix import Fix
from estimator.measurements import Epoch, Motion
from estimator.navigation import Navigation
from estimator.saved import Calibration, SavedFrame
from estimator.settings import Settings

_CHECKPOINT_S = 5.0
_SOUND_EPOCHS = 100  # solved in a row, after which a fault counts as a new one

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Checkpoint:
    """What a new estimator needs to go on where another left off."""

    frame: SavedFrame | None = None
    calibrations: tuple[Calibration, ...] = ()
    navigation: tuple[Navigation, ...] = ()


class Tracker:
    """An estimator that is replaced if it raises, with less of its past each time."""

    def __init__(self, settings: Settings, start: Checkpoint | None = None) -> None:
        self._settings = settings
        self.checkpoint = start or Checkpoint()
        self.faults = 0
        self.last_fault: str | None = None
        self._faults_in_a_row = 0
        self._sound_epochs = 0
        self._checkpoint_gps_s = -math.inf
        try:
            self.estimator = self._resume()
        except Exception as error:
            self._recover(error)

    def feed(self, item: Epoch | Navigation | Motion) -> Fix | None:
        try:
            if isinstance(item, Motion):
                self.estimator.add_motion(item)
            elif isinstance(item, Epoch):
                return self._solve(item)
            else:
                self.estimator.add_navigation(item)
        except Exception as error:
            self._recover(error)
        return None

    def take_checkpoint(self) -> None:
        self.checkpoint = Checkpoint(
            self.estimator.saved_frame() or self.checkpoint.frame,
            tuple(self.estimator.calibrations()),
            tuple(self.estimator.navigation()),
        )

    def _solve(self, epoch: Epoch) -> Fix | None:
        fix = self.estimator.update(epoch)
        if abs(epoch.time_gps_s - self._checkpoint_gps_s) >= _CHECKPOINT_S:
            self._checkpoint_gps_s = epoch.time_gps_s
            self.take_checkpoint()
        self._sound_epochs += 1
        return fix

    def _resume(self) -> Estimator:
        estimator = Estimator(self._settings, self.checkpoint.frame, self.checkpoint.calibrations)
        for message in self.checkpoint.navigation:
            estimator.add_navigation(message)
        return estimator

    def _recover(self, error: Exception) -> None:
        self.faults += 1
        self.last_fault = f"{type(error).__name__}: {error}"
        _log.error("the estimator failed and starts again: %s", self.last_fault, exc_info=error)
        self._faults_in_a_row = (
            1 if self._sound_epochs >= _SOUND_EPOCHS else self._faults_in_a_row + 1
        )
        self._sound_epochs = 0
        if self._faults_in_a_row >= 2:
            self.checkpoint = Checkpoint(self.checkpoint.frame)
        if self._faults_in_a_row >= 3:
            self.checkpoint = Checkpoint()
            self._settings = replace(self._settings, start=None)
        try:
            self.estimator = self._resume()
        except Exception as again:
            if self._faults_in_a_row >= 3:
                raise  # nothing saved is to blame
            self._recover(again)
