"""The receiver's state, for health and for people."""

from dataclasses import dataclass

from drivers.receiver.radio import Antenna, Threat
from drivers.ubx.decoder import UbxCounts


@dataclass(frozen=True, slots=True)
class ReceiverStatus:
    counts: UbxCounts
    problem: str | None  # why no usable data comes, and the mend
    warning: str | None = None  # data comes, but something is amiss
    connected: bool = False
    setting_up: bool = False
    port: str | None = None
    baud: int | None = None  # None where the link has none: USB or a network
    model: str | None = None
    firmware: str | None = None
    rate_hz: float | None = None  # measured
    epoch_age_s: float | None = None
    link_load: float | None = None  # the share of a UART's capacity in use
    jamming: Threat = "unknown"
    spoofing: Threat = "unknown"
    antenna: Antenna = "unknown"
    reopens: int = 0
