"""When a phase-tracked fix may be called RTK fixed."""

from estimator.fix import Fix, Quality

STEADY_S = 5.0
MARGIN = 0.9  # of the limit


class RtkFixedClaim:
    """Falls at once. It returns only after a steady spell with room to spare, so it can't flap."""

    def __init__(self, limit_m: float) -> None:
        self._limit_m = limit_m
        self._claimed = False
        self._has_fallen = False
        self._good_since_gps_s: float | None = None

    def update(self, fix: Fix) -> bool:
        tracked = fix.solution if fix.quality == Quality.PHASE else None
        limit_m = self._limit_m * (MARGIN if self._has_fallen and not self._claimed else 1.0)
        if tracked is None or not tracked.relative.horizontal_m < limit_m:
            self._has_fallen |= self._claimed
            self._claimed, self._good_since_gps_s = False, None
        elif not self._claimed:
            if self._good_since_gps_s is None:
                self._good_since_gps_s = fix.time_gps_s
            steady_s = round(fix.time_gps_s - self._good_since_gps_s, 2)
            self._claimed = not self._has_fallen or steady_s >= STEADY_S
        return self._claimed
