"""The `nmea` section of the configuration."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from drivers.nmea.presets import PresetName, Sentence
from drivers.nmea.targets import parse_target


class NmeaSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The NMEA sentences, and where they go."""

    outputs: Annotated[
        tuple[str, ...],
        Meta(
            max_length=16,
            description="Where `run` sends sentences: `stdout`, `file:PATH`, `pty:PATH`,"
            " `serial:DEVICE?baud=N`, `tcp://HOST:PORT` (listen), `udp://HOST:PORT` (send).",
        ),
    ] = ("stdout",)
    preset: Annotated[
        PresetName, Meta(description="Fits the sentences to one consumer's way of reading them.")
    ] = "none"
    accuracy: Annotated[
        Literal["absolute", "relative"],
        Meta(description="What GST reports: the error on the Earth, or the drift since the start."),
    ] = "absolute"
    rtk_fixed_below_m: Annotated[
        float,
        Meta(
            ge=0,
            le=10,
            description="Claim quality 4 (RTK fixed) for 5 while the relative error, as a"
            " horizontal RMS, is under this. With 0, only an RTK fix is quality 4.",
        ),
    ] = 0.0
    sentences: Annotated[
        tuple[Sentence, ...],
        Meta(
            description="The sentences to send. Empty is the preset's choice, or with no preset"
            " all but `zda` and `gsv`."
        ),
    ] = ()
    rate_hz: Annotated[
        float,
        Meta(
            ge=0,
            le=100,
            description="At most this many fixes a second. 0 is the preset's rate, or every epoch.",
        ),
    ] = 0.0
    talker: Annotated[
        Literal["gn", "gp"],
        Meta(description="The letters that start each sentence. Old equipment knows only `gp`."),
    ] = "gn"
    file_limit_mb: Annotated[
        float,
        Meta(
            ge=0.01,
            le=100_000,
            description="Size at which a `file:` output is renamed to PATH.1 and starts again.",
        ),
    ] = 100.0
    strict_length: Annotated[
        bool,
        Meta(description="Send fewer decimals, so that no sentence passes 82 characters."),
    ] = False

    def __post_init__(self) -> None:
        try:
            targets = [parse_target(output) for output in self.outputs]
        except ValueError as error:
            raise ValueError(f"nmea.outputs: {error}") from None
        for index, target in enumerate(targets):
            if target in targets[:index]:
                raise ValueError(f"nmea.outputs has {self.outputs[index]!r} twice: remove one")
        if self.preset == "openmower" and not self.rtk_fixed_below_m:
            raise ValueError(
                "nmea.preset: OpenMower drives only on RTK fixed, so set nmea.rtk_fixed_below_m"
                " to the drift that you accept, such as 0.5, or 0.1 with RTK"
            )
