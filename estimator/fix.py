"""What comes out of the estimator."""

from dataclasses import dataclass
from enum import Enum, IntEnum

from estimator.arrays import Floats, Ints
from estimator.frames import Geodetic

CIRCLE_95 = 1.73  # radius that holds 95 % of a round Gaussian, over its horizontal RMS


class Quality(IntEnum):
    """The values are GGA's. Quality 4 is an output's choice, never the estimator's."""

    NONE = 0
    CODE = 1
    PHASE = 5
    DEAD_RECKONING = 6


class Reason(Enum):
    """Why a fix is not phase-tracked."""

    NO_EPOCHS = "no raw measurements arrive in time"
    NO_SIGNALS = "too few satellites are received"
    NO_EPHEMERIDES = "waiting for the satellites' ephemerides"
    CODE_DISAGREES = "the code measurements do not agree on a position"
    NO_PHASE = "too few satellites have a steady carrier phase"
    SETTLING = "carrier phase is back, and must first prove steady"
    FRAME_LOST = "the known frame is lost: put the robot on a known point"
    METHOD = "the chosen method does not use carrier phase"
    PHASE_REFUTED = "the carrier phase ran off from the code, and is left out"


class Integrity(Enum):
    """Whether a fault would have shown, and whether one did."""

    CHECKED = "the measurements agree"
    UNCHECKED = "too few satellites to check the position"
    DOUBTED = "the measurements contradict each other, so the stated error is widened"
    OFF_START = "the code does not put the robot on origin.start, so the stated error is widened"


class SatelliteUse(IntEnum):
    """What a satellite did in an epoch. `USE_WORDS` says it in plain words."""

    HOLD = 0
    DROP = 1
    REPAIRED = 2
    SLIPPED = 3
    NO_PHASE = 4
    WEAK = 5
    LOW = 6
    NO_EPHEMERIS = 7
    UNHEALTHY = 8
    OUTLIER = 9
    DRIFTING = 10


USE_WORDS = {
    SatelliteUse.HOLD: "tied to its anchor",
    SatelliteUse.DROP: "off its anchor until its phase proves steady",
    SatelliteUse.REPAIRED: "cycle slip, repaired",
    SatelliteUse.SLIPPED: "cycle slip, not repaired",
    SatelliteUse.NO_PHASE: "the receiver has no carrier phase",
    SatelliteUse.WEAK: "signal too weak",
    SatelliteUse.LOW: "too low in the sky",
    SatelliteUse.NO_EPHEMERIS: "no current ephemeris",
    SatelliteUse.UNHEALTHY: "broadcast as unhealthy",
    SatelliteUse.OUTLIER: "disagrees with the other satellites",
    SatelliteUse.DRIFTING: "left out: its range runs off from the other satellites'",
}


class OdometryState(Enum):
    ABSENT = "no odometry"
    ALIGNING = "waiting for motion to find the heading"
    USED = "in use"
    STANDING = "standing still"
    SLIPPING = "spinning or skidding: outvoted by the satellites"
    DOUBTED = "wrong a moment ago: not believed until the satellites confirm it"
    MISWIRED = "not used: left and right are swapped, or a sign is flipped"
    WRONG_SCALE = "not used: the distance is far off, check the encoders and the wheel settings"


class RtkState(Enum):
    """What became of the receiver's own solution. Only `FIXED` is GGA's quality 4."""

    SILENT = "the receiver sends no solution of its own"
    NONE = "the receiver has no RTK solution"
    FLOAT = "float, which is not used"
    OLD = "fixed on old corrections, which is not used"
    REFUSED = "fixed, but refused: it contradicts the carrier phase"
    JOINING = "fixed, but the track is not yet on it"
    FIXED = "fixed"

    @property
    def is_current(self) -> bool:
        """The receiver is fixed on fresh corrections, rightly or not."""
        return self in (RtkState.REFUSED, RtkState.JOINING, RtkState.FIXED)


@dataclass(frozen=True, slots=True)
class Rtk:
    state: RtkState
    fix_age_s: float | None = None  # since the last RTK fix that was taken
    false_fixes: int = 0  # spells of refusal since the estimator began
    miss_m: float = 0.0  # while it is refused: how far the receiver's fix is from the track
    correction_age_s: float | None = None
    station: int | None = None


@dataclass(frozen=True, slots=True)
class Satellites:
    """Each satellite of the epoch. Angles are 0 where there is no ephemeris or position."""

    satellite: Ints
    use: Ints  # values of `SatelliteUse`
    elevation_deg: Floats
    azimuth_deg: Floats
    cn0_dbhz: Floats
    repaired_cyc: Floats  # the slip taken out in this epoch


@dataclass(frozen=True, slots=True)
class Sigma:
    """One standard deviation of a position."""

    east_m: float
    north_m: float
    up_m: float
    east_north_m2: float = 0.0  # covariance

    @property
    def horizontal_m(self) -> float:
        """RMS horizontal error; the 95 % circle has 1.73 times this radius."""
        return float((self.east_m**2 + self.north_m**2) ** 0.5)


@dataclass(frozen=True, slots=True)
class Solution:
    """Where the antenna is, and how it moves."""

    position: Geodetic
    relative: Sigma  # from the frame's start, or its last known point
    absolute: Sigma  # on the Earth
    velocity_enu_m_s: tuple[float, float, float]
    speed_m_s: float  # horizontal; exactly 0 at rest
    speed_sigma_m_s: float
    course_deg: float  # clockwise from true north; keeps its last value at rest
    heading_deg: float | None  # where the nose points; None until it is known
    heading_sigma_deg: float | None
    satellites_used: int
    hdop: float  # at most 99.9, as is vdop
    vdop: float
    offset_m: float = 0.0  # across, from `position` to the best estimate on the Earth


@dataclass(frozen=True, slots=True)
class Fix:
    time_gps_s: float  # a multiple of 10 ms; the position is for this very instant
    leap_s: int
    leap_confirmed: bool
    quality: Quality
    reason: Reason | None  # None exactly when the quality is PHASE
    solution: Solution | None  # None exactly when the quality is NONE
    frame: int  # goes up whenever the track shifts to a new frame; 0 before the first
    frame_known: bool  # the frame is tied to a known point
    frame_lost: bool  # until a known point comes, or for five minutes if the user has none
    odometry: OdometryState
    satellites: Satellites
    frame_earth: bool = False  # the position follows the best estimate on the Earth
    frame_far: bool = False  # the first fix's frame is now known to be far off on the Earth
    # Outages of the carrier phase since the estimator began. Each is unhealed from its start until
    # the position is known against the one before it to a few centimetres again.
    outages_healed: int = 0
    outages_unhealed: int = 0
    integrity: Integrity = Integrity.UNCHECKED
    frame_rtk: bool = False  # the frame is an RTK base's, and so also `frame_known`
    rtk: Rtk | None = None  # None unless `Settings.rtk` is on
