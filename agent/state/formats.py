"""The files of the state directory."""

from collections.abc import Iterable
from typing import ClassVar, Self

from msgspec import Struct

from agent.state import limits
from estimator.frames import Geodetic
from estimator.measurements import MotionSource
from estimator.navigation import (
    GlonassEphemeris,
    KeplerEphemeris,
    Klobuchar,
    LeapSeconds,
    Navigation,
)
from estimator.saved import Calibration, SavedFrame

VERSION = 1


class StateFile(Struct, frozen=True, kw_only=True):
    name: ClassVar[str]
    version: int = VERSION

    def check(self) -> None:
        """Raises `ValueError` for a value that can't be true."""


class Messages(Struct, frozen=True, omit_defaults=True):
    """Navigation messages by kind, since JSON alone would not tell the kinds apart."""

    kepler: tuple[KeplerEphemeris, ...] = ()
    glonass: tuple[GlonassEphemeris, ...] = ()
    klobuchar: tuple[Klobuchar, ...] = ()
    leap_seconds: tuple[LeapSeconds, ...] = ()

    @classmethod
    def of(cls, messages: Iterable[Navigation]) -> Self:
        every = list(messages)
        return cls(
            tuple(one for one in every if isinstance(one, KeplerEphemeris)),
            tuple(one for one in every if isinstance(one, GlonassEphemeris)),
            tuple(one for one in every if isinstance(one, Klobuchar)),
            tuple(one for one in every if isinstance(one, LeapSeconds)),
        )

    def all(self) -> tuple[Navigation, ...]:
        return (*self.kepler, *self.glonass, *self.klobuchar, *self.leap_seconds)


class EphemeridesFile(StateFile, frozen=True):
    name = "ephemerides.json"
    messages: Messages

    def check(self) -> None:
        for message in self.messages.all():
            limits.check_navigation(message)


class FrameFile(StateFile, frozen=True):
    name = "frame.json"
    frame: SavedFrame
    run: str = ""  # a random name for the agent's run that saved it

    def check(self) -> None:
        limits.check_frame(self.frame)


class CalibrationFile(StateFile, frozen=True):
    name = "calibration.json"
    calibrations: tuple[Calibration, ...]
    learned_with: dict[MotionSource, str]  # the settings that each is a correction to

    def check(self) -> None:
        for calibration in self.calibrations:
            limits.check_calibration(calibration)


class KnownPoint(Struct, frozen=True):
    position: Geodetic
    sigma_m: float  # how well it is known on the Earth


class PointsFile(StateFile, frozen=True):
    name = "points.json"
    points: dict[str, KnownPoint]

    def check(self) -> None:
        for point in self.points.values():
            limits.check_point(point.position, point.sigma_m)


class RunsFile(StateFile, frozen=True):
    name = "runs.json"
    starts: int
    # A second copy, so that the counter still rises if the frame's own file is lost.
    frame_counter: int
    frame_known: bool
    # The points marked in that frame. Not in their own file, which may go to another robot.
    marked: tuple[str, ...] = ()

    def check(self) -> None:
        limits.check_count("starts", self.starts)
        limits.check_count("frame_counter", self.frame_counter)
