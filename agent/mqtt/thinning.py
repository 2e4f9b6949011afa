"""Which fixes are enough to draw a track."""

import math

from agent.payloads import FixPayload

_METRES_PER_DEGREE = 111_195.0  # on a sphere, which is close enough for spacing


class Thinner:
    """Keeps a fix after each step, at each change of quality or frame, and now and then at rest."""

    def __init__(self, step_m: float, rest_s: float = 60.0) -> None:
        self._step_m = step_m
        self._rest_s = rest_s
        self._kept: FixPayload | None = None

    def keeps(self, fix: FixPayload) -> bool:
        kept = self._kept
        if (
            kept is None
            or (fix.quality, fix.frame) != (kept.quality, kept.frame)
            or abs(fix.time_gps_s - kept.time_gps_s) >= self._rest_s
            or _distance_m(kept, fix) >= self._step_m
        ):
            self._kept = fix
        return self._kept is fix


def _distance_m(a: FixPayload, b: FixPayload) -> float:
    if a.lat_deg is None or a.lon_deg is None or b.lat_deg is None or b.lon_deg is None:
        return 0.0
    east_deg = math.remainder(b.lon_deg - a.lon_deg, 360) * math.cos(math.radians(a.lat_deg))
    return math.hypot(east_deg, b.lat_deg - a.lat_deg) * _METRES_PER_DEGREE
