"""What goes into the estimator: the receiver's epochs and RTK, and motion from odometry."""

from dataclasses import dataclass
from enum import StrEnum

from estimator.arrays import Bools, Floats, Ints
from estimator.frames import Geodetic


@dataclass(frozen=True, slots=True)
class Epoch:
    """One L1-band signal for each satellite that has a code measurement; there may be none.

    Every array is finite but for `lock_s`, and holds 0 where its `has_*` flag is clear.
    """

    time_gps_s: float  # by the receiver's clock, which may be milliseconds off
    satellite: Ints  # from `satellite_id`, each at most once
    frequency_hz: Floats
    code_m: Floats
    phase_cyc: Floats  # grows with range
    has_phase: Bools
    doppler_hz: Floats  # positive when approaching
    has_doppler: Bools
    cn0_dbhz: Floats  # 0 where the source gives no signal strength
    lock_s: Floats  # age of the phase lock: 0 at a flagged slip, inf if older than the source tells
    half_cycle_known: Bools
    half_cycle_subtracted: Bools
    clock_reset: bool = False
    leap_s: int | None = None  # GPS - UTC, if the source confirms it
    second_band: "Epoch | None" = None  # the same for L2, E5b or L5, with satellites of its own


class RtkMode(StrEnum):
    NONE = "none"
    FLOAT = "float"
    FIXED = "fixed"


@dataclass(frozen=True, slots=True)
class RtkPosition:
    """The receiver's own solution for the antenna. A later one for the same time replaces it."""

    time_gps_s: float  # true, and not by the receiver's clock
    mode: RtkMode
    position: Geodetic | None  # in the base's frame; None only if the mode is NONE
    horizontal_sigma_m: float = 0.014  # RMS, as the receiver states it
    vertical_sigma_m: float = 0.02
    correction_age_s: float | None = None  # None where the receiver does not tell
    station: int | None = None  # the base's id
    satellites_used: int = 0  # 0 where the receiver does not tell; so is the dilution
    dop: float = 0.0


class MotionSource(StrEnum):
    WHEELS = "wheels"
    POSES = "poses"


@dataclass(frozen=True, slots=True)
class Motion:
    """Travel of the odometry's reference point over a short interval.

    The axes are level and follow the robot's heading at the start of the interval. One motion's
    end is the next one's start; a gap between them means that the travel there is unknown.
    """

    start_gps_s: float
    end_gps_s: float
    forward_m: float
    left_m: float = 0.0
    up_m: float = 0.0
    turn_rad: float | None = None  # to the left; None if the source has no turn rate
    signed: bool = True  # False if `forward_m` is a distance that may have been driven in reverse
    source: MotionSource = MotionSource.WHEELS
