"""The receiver's solutions as they come, and which of them may be taken."""

import math
from collections import deque
from collections.abc import Iterator

from estimator.fix import RtkState
from estimator.measurements import RtkMode, RtkPosition

OLD_S = 10.0  # a u-blox stays fixed for a minute on its last corrections, and drifts as we do
_SILENT_S = 3.0  # and twice the time between two solutions
_SAME_S, _AHEAD_S, _KEPT = 0.005, 2.0, 64
_LAST_GPS_S = 1e11
_MAX_SIGMA_M = 0.1  # a fix that the receiver itself puts beyond this is no better than float
_STATES = {RtkMode.NONE: RtkState.NONE, RtkMode.FLOAT: RtkState.FLOAT}


class Feed:
    def __init__(self) -> None:
        self._solutions = deque[RtkPosition](maxlen=_KEPT)  # in time order
        self._corrected: RtkPosition | None = None  # the newest that told its corrections' age

    def add(self, solution: RtkPosition) -> None:
        """After a step back in time, what came before it was wrong."""
        if not 0 < solution.time_gps_s < _LAST_GPS_S:
            return
        solutions = self._solutions
        while solutions and solutions[-1].time_gps_s > solution.time_gps_s - _SAME_S:
            solutions.pop()
        solutions.append(solution)
        if solution.correction_age_s is not None and math.isfinite(solution.correction_age_s):
            self._corrected = solution

    def state(self, now_gps_s: float) -> RtkState:
        """Of the newest solution; `FIXED` if it may be taken."""
        solutions = self._solutions
        if not solutions:
            return RtkState.SILENT
        newest, before = solutions[-1], solutions[max(len(solutions) - 2, 0)]
        patience_s = _SILENT_S + 2 * min(newest.time_gps_s - before.time_gps_s, OLD_S)
        is_heard = -_AHEAD_S < now_gps_s - newest.time_gps_s < patience_s
        return _state(newest) if is_heard else RtkState.SILENT

    def fixes(self, after_gps_s: float) -> Iterator[RtkPosition]:
        """Newest first, as far back as they are fixed without a break."""
        for solution in reversed(self._solutions):
            if solution.time_gps_s <= after_gps_s or _state(solution) is not RtkState.FIXED:
                return
            yield solution

    def corrections(self, now_gps_s: float) -> tuple[float | None, int | None]:
        """Their age and station."""
        if (told := self._corrected) is None or told.correction_age_s is None:
            return None, None
        return max(told.correction_age_s + now_gps_s - told.time_gps_s, 0.0), told.station


def _state(solution: RtkPosition) -> RtkState:
    if solution.mode != RtkMode.FIXED:
        return _STATES[solution.mode]
    at = solution.position
    if not (at and abs(at.lat_deg) <= 90 and abs(at.lon_deg) <= 360 and abs(at.height_m) < 1e5):
        return RtkState.NONE
    if not (solution.correction_age_s or 0.0) <= OLD_S:
        return RtkState.OLD
    sigmas_m = solution.horizontal_sigma_m, solution.vertical_sigma_m / 2
    return RtkState.FIXED if all(abs(each) <= _MAX_SIGMA_M for each in sigmas_m) else RtkState.FLOAT
