"""What outlives a run. These values are plain data: the agent stores them as they are."""

from dataclasses import dataclass

from estimator.measurements import MotionSource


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


@dataclass(frozen=True, slots=True)
class SavedFrame:
    """Enough to go on in the same frame after a restart: a few kilobytes."""

    time_gps_s: float
    counter: int
