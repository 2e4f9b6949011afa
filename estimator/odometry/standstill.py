"""Zero-velocity detection, from the sum of the phase's own steps.

That sum drifts by under a millimetre a second, so anything faster is motion, whatever the wheels
say. The hold that follows from it can't influence it.
"""

import math
from collections import deque

from estimator.navigation import Triple
from estimator.tdcp.step import Step

_WITH_WHEELS_S = 5.0
_WITHOUT_WHEELS_S = 10.0
_MEMORY_S = 60.0
_SAMPLE_S = 0.5
_NOISE_M = 0.012
_SIGMAS = 2  # of one step, on top of that noise
_MAX_NOISE_M = 0.05  # or a poor sky could hide a creep
_HYSTERESIS = 2  # each release loses what has drifted by then
_DRIFT_M_S = 0.001
_VERTICAL_SHARE = 0.4  # heights are that much noisier


class StandstillDetector:
    def __init__(self) -> None:
        self.standing = False
        self._place_m = (0.0, 0.0, 0.0)
        self._trail: deque[tuple[float, Triple]] = deque(maxlen=round(_MEMORY_S / _SAMPLE_S))

    def observe(self, step: Step, wheels_move: bool | None) -> bool:
        trail, time_s = self._trail, step.time_gps_s
        if not step.tracking or wheels_move:
            self.standing = False
            trail.clear()
            return False
        (east, north, up), (x, y, z) = step.motion.mean[:3].tolist(), self._place_m
        self._place_m = place_m = (x + east, y + north, z + up * _VERTICAL_SHARE)
        noise_m = min(_NOISE_M + _SIGMAS * step.sigma_m, _MAX_NOISE_M)
        noise_m *= _HYSTERESIS if self.standing else 1
        if any(math.dist(at, place_m) > noise_m + _DRIFT_M_S * (time_s - t) for t, at in trail):
            self.standing = False
            trail.clear()
        if not trail or time_s - trail[-1][0] >= _SAMPLE_S - 0.01:
            trail.append((time_s, place_m))
        needed_s = _WITHOUT_WHEELS_S if wheels_move is None else _WITH_WHEELS_S
        self.standing |= time_s - trail[0][0] >= needed_s
        return self.standing
