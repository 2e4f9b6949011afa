"""The `rtk` section of the configuration."""

from typing import Annotated

from msgspec import Meta, Struct


class RtkSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """For a robot that has RTK."""

    enabled: Annotated[
        bool,
        Meta(
            description="Use the receiver's own RTK solution whenever it is fixed, and carry its"
            " frame on when it is not."
        ),
    ] = False
