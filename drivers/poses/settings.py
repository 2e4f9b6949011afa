"""The `odometry` section of the configuration."""

import ipaddress
import math
from typing import Annotated, Literal

from msgspec import Meta, Struct


class OdometrySettings(Struct, frozen=True, forbid_unknown_fields=True):
    """Poses from visual, LiDAR or other odometry."""

    port: Annotated[
        int, Meta(ge=0, le=65535, description="The UDP port for live poses; 0 is off.")
    ] = 0
    host: Annotated[
        str,
        Meta(description="The address to listen on. Whoever can reach it can send poses."),
    ] = "127.0.0.1"
    axes: Annotated[
        Literal["ros", "camera"],
        Meta(description="`ros`: x forward, y left, z up. `camera`: z forward, x right, y down."),
    ] = "ros"
    time_offset_s: Annotated[
        float, Meta(description="Added to the poses' times; negative if they come late.")
    ] = 0.0

    def __post_init__(self) -> None:
        if not math.isfinite(self.time_offset_s):
            raise ValueError("odometry.time_offset_s must be a number of seconds")
        try:
            ipaddress.ip_address(self.host)  # a name would need a look-up, which can block
        except ValueError:
            raise ValueError("odometry.host must be an IP address, such as 127.0.0.1") from None
