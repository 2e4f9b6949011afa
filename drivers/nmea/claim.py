"""When a fix may be called RTK fixed: the receiver's is, or the user's limit holds."""

import math

from estimator.fix import Fix, Quality, RtkState

STEADY_S = 5.0
MARGIN = 0.9  # of the limit


class RtkFixedClaim:
    """Falls at once. The limit holds again only after a steady spell with room to spare, so that
    it can't flap."""

    def __init__(self, limit_m: float) -> None:
        self._limit_m = limit_m
        self._claimed = False
        self._has_fallen = False
        self._good_since_gps_s: float | None = None

    def update(self, fix: Fix) -> bool:
        fixed = fix.rtk is not None and fix.rtk.state is RtkState.FIXED
        return self._is_within_limit(fix) or fixed

    def _is_within_limit(self, fix: Fix) -> bool:
        limit_m = self._limit_m * (MARGIN if self._has_fallen and not self._claimed else 1.0)
        if not _error_m(fix) < limit_m:
            self._has_fallen |= self._claimed
            self._claimed, self._good_since_gps_s = False, None
        elif not self._claimed:
            if self._good_since_gps_s is None:
                self._good_since_gps_s = fix.time_gps_s
            steady_s = round(fix.time_gps_s - self._good_since_gps_s, 2)
            self._claimed = not self._has_fallen or steady_s >= STEADY_S
        return self._claimed


def _error_m(fix: Fix) -> float:
    if fix.solution is None or fix.quality != Quality.PHASE:
        return math.inf
    # Who has RTK has a map in the base's frame, and a frame of our own may be metres beside it.
    is_adrift = fix.rtk is not None and not fix.frame_known
    return (fix.solution.absolute if is_adrift else fix.solution.relative).horizontal_m
