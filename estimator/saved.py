"""What outlives a run. These values are plain data: the agent stores them as they are."""

from dataclasses import dataclass, fields

import numpy as np

from estimator.arrays import Floats
from estimator.measurements import MotionSource
from estimator.navigation import Triple


@dataclass(frozen=True, slots=True)
class Calibration:
    """True travel is the odometry's times the scale; its stamps are late by the delay."""

    source: MotionSource
    distance_scale: float
    distance_scale_sigma: float
    turn_scale: float
    turn_scale_sigma: float
    delay_s: float
    delay_sigma_s: float

    @property
    def is_plausible(self) -> bool:
        scales = 0.7 < self.distance_scale < 1.4 and 0.2 < self.turn_scale < 3
        return scales and abs(self.delay_s) < 1


@dataclass(frozen=True, slots=True)
class SavedSignal:
    """As the receiver gave it."""

    satellite: int
    frequency_hz: float
    code_m: float
    phase_cyc: float
    cn0_dbhz: float
    half_cycle_known: bool
    half_cycle_subtracted: bool


@dataclass(frozen=True, slots=True)
class SavedBase:
    """The evidence for an RTK base's frame, and against it."""

    support_s: float = 0.0  # for how long fixes have borne it out
    station: int | None = None
    rival_enu_m: Triple | None = None  # to where refused fixes put the antenna
    rival_s: float = 0.0  # for how long they did


@dataclass(frozen=True)
class SavedPlace:
    """The last epoch with satellites. If their lock holds, the next one is differenced to it."""

    time_gps_s: float  # by the receiver's clock
    position_ecef_m: Triple  # the best estimate on the Earth
    shift_ecef_m: Triple  # from there to the position that was published
    position_sigma_m: float  # on each axis
    relative_sigma_enu_m: Triple
    point_sigma_m: float | None  # of the frame's known point; None if it has none
    signals: tuple[SavedSignal, ...]
    position_sigma_enu_m: Triple | None = None  # which the first release did not save
    parked: bool = False  # the robot was at rest
    second_signals: tuple[SavedSignal, ...] = ()  # on the second band
    base: SavedBase | None = None  # if the frame is an RTK base's

    def __setstate__(self, state: dict[str, object] | list[object]) -> None:
        """The first release pickled a list, of the fields that it had."""
        names = [field.name for field in fields(self)]
        self.__dict__.update(state if isinstance(state, dict) else zip(names, state, strict=False))

    @property
    def earth_sigma_enu_m(self) -> Triple:
        return self.position_sigma_enu_m or (self.position_sigma_m,) * 3

    @property
    def published_ecef_m(self) -> Floats:
        return np.add(self.position_ecef_m, self.shift_ecef_m)


@dataclass(frozen=True, slots=True)
class SavedFrame:
    """Enough to go on in the same frame after a restart: a few kilobytes."""

    counter: int
    wants_point: bool  # the user works in a known frame
    was_lost: bool = False  # and no known point has come since
    place: SavedPlace | None = None  # None if the frame can't be taken up again

    @staticmethod
    def lost(counter: int, known: bool) -> "SavedFrame":
        """There was a frame, and nothing of it is usable."""
        return SavedFrame(counter, known, was_lost=True)
