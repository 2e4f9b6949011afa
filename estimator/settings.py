"""What a user may choose."""

from dataclasses import dataclass

from estimator.frames import Geodetic

WINDOW_LIMITS_S = (1.0, 30.0)
SHIFT_LIMIT_M = 1_000  # old national datums are hundreds of metres off
BANDS, FRAMES = ("auto", "one"), ("start", "earth")


@dataclass(frozen=True, slots=True)
class Settings:
    method: str = "full"  # full, paper, td, otd, code, doppler or odometry
    antenna_offset_m: tuple[float, float, float] = (0.0, 0.0, 0.0)  # forward, left, up
    start: Geodetic | None = None  # a known point on which the robot stands at first
    start_sigma_m: float = 0.02  # how well that point is known on the Earth
    dead_reckoning_limit_m: float = 5.0  # error gained without satellites before "no fix"
    window_s: float = 12.0  # for so long, a measurement can be taken back; within `WINDOW_LIMITS_S`
    bands: str = "auto"  # or "one", which leaves a second band unused
    frame: str = "start"  # or "earth"; it applies while there is no known point
    shift_enu_m: tuple[float, float, float] = (0.0, 0.0, 0.0)  # from the Earth frame to the map's
    rtk: bool = False  # use what `Estimator.add_rtk` is given
