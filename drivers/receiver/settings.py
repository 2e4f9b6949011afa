"""The `receiver` section of the configuration."""

from typing import Annotated

from msgspec import Meta, Struct

BAUD_RATES = (4_800, 9_600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600)


class ReceiverSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The u-blox receiver."""

    port: Annotated[
        str,
        Meta(
            min_length=1,
            description="A serial device or pty, a pyserial URL such as `socket://HOST:PORT`, "
            "or `auto` for the u-blox receiver on USB.",
        ),
    ] = "auto"
    baud: Annotated[
        int,
        Meta(
            description="The baud rate to try first; the others are searched. A UART too slow "
            "for the measurements is raised to this rate. USB ignores it."
        ),
    ] = 460_800
    configure: Annotated[
        bool,
        Meta(
            description="Set the receiver up, in its RAM only. `false` writes nothing but "
            "`rtk.corrections`: the receiver must then send RXM-RAWX and RXM-SFRBX by itself."
        ),
    ] = True
    rate_hz: Annotated[
        int, Meta(ge=1, le=20, description="Measurements a second to ask of the receiver.")
    ] = 10

    @property
    def is_auto(self) -> bool:
        return self.port.lower() == "auto"

    def __post_init__(self) -> None:
        if not self.port.isprintable():
            raise ValueError("receiver.port holds a control character")
        if self.baud not in BAUD_RATES:
            raise ValueError(f"receiver.baud must be one of {', '.join(map(str, BAUD_RATES))}")
