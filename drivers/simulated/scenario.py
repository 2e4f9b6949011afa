"""What to simulate. Every `at_s` and `start_s` counts from the start of the scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Literal, Self, get_args

from drivers.simulated.route import Leg
from estimator.frames import Geodetic
from estimator.gpstime import DAY_S, WEEK_S
from estimator.satellites import System

BLOCK_S = 30  # worked out at once, so memory does not depend on the duration
LONGEST_S = 30 * DAY_S
SYSTEMS = (System.GPS, System.GALILEO, System.BEIDOU, System.GLONASS)
SecondBand = Literal["L2", "L5"]  # an F9P's L2C, E5b and B2I, or an F9P-15B's L5, E5a and B2a
Enu = tuple[float, float, float]
_FARM = Geodetic(51.987, 5.663, 55.0)


@dataclass(frozen=True, slots=True)
class GnssErrors:
    """A factor of 1 gives the size that real receivers show in the open; 0 turns an error off."""

    noise: float = 1.0
    multipath: float = 1.0
    code_bias: float = 1.0  # and that between the bands
    range_drift: float = 1.0  # of orbits and clocks, shared by code and phase
    ephemeris: float = 1.0  # each broadcast set is off by an error of its own
    ionosphere: float = 1.0  # beyond Klobuchar's model, which is always there
    troposphere: float = 1.0  # beyond Saastamoinen's, likewise
    wind_up: float = 1.0
    clock: float = 1.0  # offset, drift and wander, and with them the ticks and resets
    relock: float = 1.0  # the times that signals take to fade into an outage and to come back
    half_cycle_s: float = 4.0  # the longest that it stays unknown after any other new lock
    flagged_slips_per_hour: float = 2.0  # for a satellite at 30°, more below; so are the next two
    unflagged_slips_per_hour: float = 1.0
    dropouts_per_hour: float = 2.0

    @classmethod
    def only(cls, **errors: float) -> Self:
        """With no arguments, a perfect receiver."""
        return cls(**{error.name: 0.0 for error in fields(cls)} | errors)


@dataclass(frozen=True, slots=True)
class WheelErrors:
    scale: float = 1.03
    turn_scale: float = 1.5
    delay_s: float = 0.08
    wander: float = 0.004  # of the scale, as the ground changes; ten times that of the turn scale
    noise_m_s: float = 0.01  # while moving; as many rad/s in the turn rate
    dead_band_m_s: float = 0.05  # a slower wheel reads 0
    spins_per_hour: float = 20.0  # 30 % fast for 1.5 s
    wiring: Literal["right", "swapped", "left_flipped", "both_flipped"] = "right"
    track_m: float = 0.583

    @classmethod
    def only(cls, **errors: float | str) -> Self:
        """With no arguments, perfect wheels."""
        return replace(cls(1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0), **errors)  # type: ignore[arg-type]


@dataclass(frozen=True, slots=True)
class PoseErrors:
    """Of visual or LiDAR odometry, whose frame starts at the robot with x ahead."""

    scale: float = 1.005
    yaw_drift_deg_s: float = 0.01
    walk_m_sqrt_s: float = 0.005

    @classmethod
    def only(cls, **errors: float) -> Self:
        return replace(cls(1.0, 0.0, 0.0), **errors)


@dataclass(frozen=True, slots=True)
class RtkErrors:
    """Of the receiver's own solution, with corrections from a base."""

    rate_hz: float = 5.0  # it solves on whole epochs, as near to this rate as they allow
    base_offset_enu_m: Enu = (1.1, -0.8, 1.3)  # from the Earth frame, as after a survey-in
    station: int = 17
    noise: float = 1.0  # a factor on the error of a fixed solution
    refix_s: float = 4.0  # in float, after a lost fix
    before_rawx: bool = False  # a real receiver sends the solution after its epoch's RAWX

    def __post_init__(self) -> None:
        if not self.rate_hz > 0:
            raise ValueError("the rate of RTK must be above 0")


@dataclass(frozen=True, slots=True)
class Slip:
    """From the first epoch at or after `at_s`, the phase is off by `cycles`."""

    at_s: float
    satellite: int
    cycles: float
    flagged: bool = False
    on_second_band: bool = False  # and not on the first


@dataclass(frozen=True, slots=True)
class Outage:
    """Epochs keep coming, with only the `keep` highest satellites. The rest lose their lock."""

    start_s: float
    duration_s: float
    keep: int = 0


@dataclass(frozen=True, slots=True)
class Restart:
    """An outage of all signals, without warning, in which the receiver starts afresh.

    Its clock takes a new offset, with no flag, and each band's phases a new common fraction of a
    cycle.
    """

    start_s: float
    duration_s: float = 2.0


@dataclass(frozen=True, slots=True)
class ClockReset:
    at_s: float
    step_ms: int = 1


@dataclass(frozen=True, slots=True)
class Spin:
    """The wheels claim this much more speed than there is."""

    start_s: float
    duration_s: float
    extra_m_s: float = 0.5


@dataclass(frozen=True, slots=True)
class PoseJump:
    """A loop closure: the odometry shifts in its own frame, and goes on from there."""

    at_s: float
    shift_m: tuple[float, float, float] = (1.0, -2.0, 0.3)
    turn_deg: float = 3.0


@dataclass(frozen=True, slots=True)
class PoseRestart:
    """The odometry starts again from its origin."""

    at_s: float


@dataclass(frozen=True, slots=True)
class RtkGap:
    """No corrections come. The fix lasts until they are `hold_s` old, and then the code takes over.

    In a gap from the very start, there are none to hold.
    """

    start_s: float
    duration_s: float
    hold_s: float = 60.0


@dataclass(frozen=True, slots=True)
class RtkFloat:
    """Corrections come, but the solution is float."""

    start_s: float
    duration_s: float


@dataclass(frozen=True, slots=True)
class FalseFix:
    """Whenever the solution is fixed, it is off by this much, and says nothing of it."""

    start_s: float
    duration_s: float
    shift_enu_m: Enu = (0.3, -0.2, 0.4)


@dataclass(frozen=True, slots=True)
class BaseMove:
    """The base's frame shifts for good, and every position in it. The fix is kept."""

    at_s: float
    shift_enu_m: Enu
    station: int | None = None  # a new id, if it is another base


RtkEvent = RtkGap | RtkFloat | FalseFix | BaseMove  # they do nothing without `Scenario.rtk`
Event = Slip | Outage | Restart | ClockReset | Spin | PoseJump | PoseRestart | RtkEvent


@dataclass(frozen=True, slots=True)
class Scenario:
    duration_s: float = 60.0
    seed: int = 0
    rate_hz: int = 10
    place: Geodetic = _FARM  # of the middle of the axle, at the start
    start_gps_s: float = 2400.0 * WEEK_S + 2 * DAY_S + 36_300  # 2026-01-06 10:05:00
    heading_deg: float = 60.0
    route: Sequence[Leg] | None = None  # and then it stands; None works a field for ever
    hills_m: float = 0.3
    antenna_offset_m: tuple[float, float, float] = (0.0, 0.0, 0.0)  # forward, left, up
    sway_m: float = 0.0  # RMS of the antenna on its mast, moving or not
    satellites: int = 30  # in view at the start
    systems: Sequence[System] = SYSTEMS
    second_band: SecondBand | None = "L2"
    errors: GnssErrors = field(default_factory=GnssErrors)
    wheels: WheelErrors | None = field(default_factory=WheelErrors)
    wheel_rate_hz: int = 50
    poses: PoseErrors | None = None
    events: Sequence[Event] = ()
    rtk: RtkErrors | None = None

    def __post_init__(self) -> None:
        if not 0 < self.duration_s <= LONGEST_S:
            raise ValueError(f"the duration must be above 0 and at most {LONGEST_S} s")
        if not 1 <= self.rate_hz <= 20:
            raise ValueError("the rate must be from 1 to 20 Hz")
        if not 5 <= self.wheel_rate_hz <= 200:
            raise ValueError("the wheel rate must be from 5 to 200 Hz")
        if self.seed < 0:
            raise ValueError("the seed must not be negative")
        if not self.systems or not set(self.systems) <= set(SYSTEMS):
            raise ValueError("the systems must be among GPS, Galileo, BeiDou and GLONASS")
        if self.second_band not in (*get_args(SecondBand), None):
            raise ValueError('the second band must be "L2", "L5" or None')
        if not 1 <= self.satellites <= 20 * len(self.systems):
            raise ValueError("there must be from 1 to 20 satellites for each system")

    def perfect(self) -> Self:
        """The same drive and events, measured without error."""
        return replace(
            self,
            errors=GnssErrors.only(),
            wheels=self.wheels and WheelErrors.only(),
            poses=self.poses and PoseErrors.only(),
            rtk=self.rtk and replace(self.rtk, noise=0.0),
        )
