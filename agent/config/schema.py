"""Every key. Each driver brings its own section; the rest are here."""

import os
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from agent.mqtt.settings import MqttSettings
from drivers.coordinates import parse_point
from drivers.corrections.settings import RtkSettings
from drivers.errors import InputError
from drivers.nmea.settings import NmeaSettings
from drivers.poses.settings import OdometrySettings
from drivers.receiver.settings import ReceiverSettings
from drivers.wheels.settings import WheelSettings
from estimator.frames import Geodetic
from estimator.settings import SHIFT_LIMIT_M, WINDOW_LIMITS_S, Settings

FORMAT_VERSION = 1
_PACKAGE_STATE = Path("/var/lib/phasefix")

_OffsetM = Annotated[float, Meta(ge=-50, le=50)]
_ShiftM = Annotated[float, Meta(ge=-SHIFT_LIMIT_M, le=SHIFT_LIMIT_M)]


class AntennaSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """Where the antenna sits on the robot."""

    offset_m: Annotated[
        tuple[_OffsetM, _OffsetM, _OffsetM],
        Meta(description="Forward, left and up from the middle of the driven axle."),
    ] = (0.0, 0.0, 0.0)


class OriginSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """Where the robot starts, and which frame its positions are in."""

    start: Annotated[
        tuple[float, float, float] | str | None,
        Meta(
            description="Latitude, longitude and ellipsoidal height of the antenna at a known"
            " starting point, as a list or as text. It applies only when no saved frame says"
            " that the robot is elsewhere.",
            examples=[[53.2794512, -9.0601347, 71.42]],
        ),
    ] = None
    sigma_m: Annotated[
        float,
        Meta(ge=0.001, le=100, description="How well that point is known on the Earth, as an RMS."),
    ] = Settings().start_sigma_m
    frame: Annotated[
        Literal["start", "earth"],
        Meta(
            description="While there is no known point: `start` keeps the first fix's frame, for"
            " the smoothest track; `earth` follows the best estimate on the Earth, for maps and"
            " long days."
        ),
    ] = "start"
    shift_enu_m: Annotated[
        tuple[_ShiftM, _ShiftM, _ShiftM],
        Meta(
            description="East, north and up, added to positions in the `earth` frame, for a map in"
            " another datum. Known points are then in that datum too. It does nothing with `start`."
        ),
    ] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        try:
            self.point()
        except InputError as error:
            raise ValueError(f"origin.start: {error}") from error

    def point(self) -> Geodetic | None:
        if isinstance(self.start, tuple):
            return parse_point(", ".join(f"{number:.12f}" for number in self.start))
        return parse_point(self.start) if self.start else None


class EstimatorSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """How positions are solved."""

    method: Annotated[
        Literal["full", "paper", "td", "otd", "code", "doppler", "odometry"],
        Meta(description="`full` is the most accurate; the others are there for comparison."),
    ] = "full"
    dead_reckoning_limit_m: Annotated[
        float,
        Meta(
            ge=0,
            le=10_000,
            description="The error that may build up without satellites before there is no fix.",
        ),
    ] = Settings().dead_reckoning_limit_m
    window_s: Annotated[
        float,
        Meta(
            ge=WINDOW_LIMITS_S[0],
            le=WINDOW_LIMITS_S[1],
            description="How far back measurements can still be reweighted or withdrawn.",
        ),
    ] = Settings().window_s
    bands: Annotated[
        Literal["auto", "one"],
        Meta(description="`auto` also uses a second band where there is one; `one` never does."),
    ] = "auto"


class HealthSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """When health is no longer `ok`."""

    error_limit_m: Annotated[
        float,
        Meta(
            ge=0,
            le=10_000,
            description="Health warns while the stated error in the frame, as a horizontal RMS, is"
            " over this. Set it to what the job can work with. 0 turns the warning off.",
        ),
    ] = 0.5


class StateSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """What outlives a restart."""

    directory: Annotated[
        str | None,
        Meta(
            description="Holds caches, calibration, known points, recordings and the status"
            " socket. Unset: `$STATE_DIRECTORY`, else `/var/lib/phasefix` if that exists, else"
            " `~/.local/state/phasefix`.",
            examples=["/var/lib/phasefix"],
        ),
    ] = None

    def path(self) -> Path:
        # systemd joins several state directories with colons.
        chosen = self.directory or os.environ.get("STATE_DIRECTORY", "").split(":")[0]
        if not chosen and _PACKAGE_STATE.is_dir():
            return _PACKAGE_STATE
        home = os.environ.get("XDG_STATE_HOME") or "~/.local/state"
        return Path(os.path.expanduser(chosen or f"{home}/phasefix"))  # noqa: PTH111 never raises


class RecorderSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The flight recorder."""

    enabled: Annotated[
        bool, Meta(description="Record all inputs, so that `phasefix replay` can repeat a run.")
    ] = True
    max_mb: Annotated[
        float,
        Meta(ge=1, le=10_000_000, description="The oldest recordings are deleted above this size."),
    ] = 500.0
    compress: Annotated[
        bool,
        Meta(
            description="Pack recordings without loss, to spare the card. If false, they are plain"
            " `.ubx` and `.jsonl` files, about four times as large."
        ),
    ] = True


class Config(Struct, frozen=True, forbid_unknown_fields=True):
    version: int = FORMAT_VERSION
    receiver: ReceiverSettings = field(default_factory=ReceiverSettings)
    wheels: WheelSettings = field(default_factory=WheelSettings)
    odometry: OdometrySettings = field(default_factory=OdometrySettings)
    antenna: AntennaSettings = field(default_factory=AntennaSettings)
    origin: OriginSettings = field(default_factory=OriginSettings)
    rtk: RtkSettings = field(default_factory=RtkSettings)
    estimator: EstimatorSettings = field(default_factory=EstimatorSettings)
    nmea: NmeaSettings = field(default_factory=NmeaSettings)
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    health: HealthSettings = field(default_factory=HealthSettings)
    state: StateSettings = field(default_factory=StateSettings)
    recorder: RecorderSettings = field(default_factory=RecorderSettings)

    def estimator_settings(self) -> Settings:
        return Settings(
            method=self.estimator.method,
            antenna_offset_m=self.antenna.offset_m,
            start=self.origin.point(),
            start_sigma_m=self.origin.sigma_m,
            dead_reckoning_limit_m=self.estimator.dead_reckoning_limit_m,
            window_s=self.estimator.window_s,
            bands=self.estimator.bands,
            frame=self.origin.frame,
            shift_enu_m=self.origin.shift_enu_m,
            rtk=self.rtk.enabled,
        )
