"""Jamming, spoofing and the antenna, as the receiver reports them."""

import math
from typing import Literal

from drivers.ubx.frames import Frame, Kind

Threat = Literal["unknown", "ok", "warning", "critical"]
Antenna = Literal["unknown", "ok", "short", "open"]

_THREATS: tuple[Threat, ...] = ("unknown", "ok", "warning", "critical")
_ANTENNAS: dict[int, Antenna] = {2: "ok", 3: "short", 4: "open"}
_LIFE_S = 10.0


class Radio:
    """Each firmware fills some of the messages and leaves others at unknown, so the worst wins."""

    def __init__(self) -> None:
        self._reports: dict[int, tuple[float, int, int, int]] = {}

    def observe(self, frame: Frame, now_mono_s: float) -> None:
        if (states := _states(frame)) is not None:
            self._reports[frame.kind] = (now_mono_s, *states)

    def states(self, now_mono_s: float) -> tuple[Threat, Threat, Antenna]:
        """Jamming, spoofing and antenna."""
        fresh = [report for report in self._reports.values() if now_mono_s - report[0] < _LIFE_S]
        _, jamming, spoofing, antenna = zip((-math.inf, 0, 0, 0), *fresh, strict=True)
        return (
            _THREATS[max(jamming)],
            _THREATS[max(spoofing)],
            _ANTENNAS.get(max(antenna), "unknown"),
        )


def _states(frame: Frame) -> tuple[int, int, int] | None:
    data = frame.payload
    match frame.kind:
        case Kind.MON_RF if len(data) >= 24 and len(data) == 4 + 20 * data[1]:
            return 0, 0, max(data[5::20])  # HPS 1.30 leaves the flags out: UBX-22035201, 3.6.2
        case Kind.MON_RF if len(data) >= 28 and len(data) == 4 + 24 * data[1]:  # a block a band
            return max(flags & 3 for flags in data[5::24]), 0, max(data[6::24])
        case Kind.MON_HW if len(data) >= 60:
            return data[22] >> 2 & 3, 0, data[20]
        case Kind.NAV_STATUS if len(data) >= 16:
            return 0, data[7] >> 3 & 3, 0
        case Kind.SEC_SIG if len(data) >= 12 and data[0] == 1:
            return data[4] >> 1 & 3, min(data[8] >> 1 & 7, 3), 0
        case Kind.SEC_SIG if len(data) >= 4 and data[0] > 1:
            return data[1] >> 1 & 3, min(data[1] >> 4 & 7, 3), 0
    return None
