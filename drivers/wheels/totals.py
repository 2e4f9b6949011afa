"""Running totals of signals against time: a speed integrated, or a counter unwrapped."""

import math
from collections import deque

BURST_S = 0.004  # samples closer than this were queued on the way, and the last one is on time
_LONGEST_BURST_S = 0.016  # or a sender at 1 kHz would be one endless burst
_MOST_IN_BURST = 1000
_GAP_PERIODS = 3.5
SHORTEST_GAP_S = 0.35
LONGEST_GAP_S = 1.5
_KNOTS = 128  # covers the longest gap in the other wheel's samples

_TOP_SPEED_M_S = 70.0
_TOP_ACCELERATION_M_S2 = 15.0
_STAMP_JITTER_S = 0.1
_SLACK_M = 0.05


def counter_step(before: float, after: float, modulus: int) -> float:
    """Signed, and valid while a step is under half the range. A modulus of 0 never wraps."""
    if not modulus:
        return after - before
    half = modulus // 2
    return (after - before + half) % modulus - half


class Total:
    """Known from `since_s` to `until_s`, without a break. A gap or a jump starts it anew."""

    def __init__(self) -> None:
        self._knots: deque[tuple[float, float]] = deque(maxlen=_KNOTS)  # time, total
        self._burst: list[float] = []
        self._burst_from_s = self._burst_to_s = 0.0
        self._last = 0.0
        self._period_s = 0.0
        self.gap_s = SHORTEST_GAP_S  # the silence after which this signal counts as lost
        self.rate: float | None = None  # over the last interval
        self.since_s = self.until_s = -math.inf
        self.jumps = 0

    def add(self, time_s: float, value: float) -> None:
        burst = self._burst
        if not burst:
            self._burst_from_s = self._burst_to_s = time_s
        elif time_s > self._burst_to_s:
            self._burst_to_s = time_s
        if len(burst) < _MOST_IN_BURST:
            burst.append(value)

    def settle(self, now_s: float) -> None:
        """Take in the latest samples, once no more can join them."""
        burst, time_s = self._burst, self._burst_to_s
        if not burst or (
            now_s - time_s < BURST_S and now_s - self._burst_from_s < _LONGEST_BURST_S
        ):
            return
        interval_s = time_s - self.until_s
        if interval_s <= 0:
            return  # stamped out of order: they join the next samples
        step = self._step(interval_s) if interval_s <= self.gap_s else None
        if step is None:
            self._knots.clear()
            self._knots.append((time_s, 0.0))
            self.since_s = time_s
        else:
            self._knots.append((time_s, self._knots[-1][1] + step))
            self.rate = step / interval_s
        if interval_s > self.gap_s:
            self.rate = None
        if interval_s <= LONGEST_GAP_S:
            self._period_s += 0.1 * (interval_s - self._period_s)
            gap_s = _GAP_PERIODS * self._period_s
            self.gap_s = SHORTEST_GAP_S if gap_s < SHORTEST_GAP_S else min(gap_s, LONGEST_GAP_S)
        self.until_s, self._last = time_s, burst[-1]
        burst.clear()

    def at(self, time_s: float) -> float:
        """Interpolated; carried on at the last rate beyond `until_s`."""
        later_s, later = self._knots[-1]
        if time_s >= later_s:
            return later + (self.rate or 0.0) * (time_s - later_s)
        for knot_s, total in reversed(self._knots):
            if knot_s <= time_s:
                return total + (later - total) * (time_s - knot_s) / (later_s - knot_s)
            later_s, later = knot_s, total
        return later

    def _step(self, interval_s: float) -> float | None:
        """The trapezoid rule, with a burst spread evenly over the interval."""
        burst = self._burst
        if len(burst) == 1:  # the same, and quick
            return interval_s * (self._last + burst[0]) / 2
        return interval_s * (sum(burst) + (self._last - burst[-1]) / 2) / len(burst)


class CounterTotal(Total):
    """Takes raw counts, and totals metres."""

    def __init__(self, count_m: float, modulus: int, resolution_m: float) -> None:
        super().__init__()
        self._count_m = count_m
        self._modulus = modulus
        self._slack_m = _SLACK_M + 2 * resolution_m
        self._refused_m_s = math.nan

    def _step(self, interval_s: float) -> float | None:
        """None for a step that no wheel can make, as when a controller restarts at 0."""
        step_m, before = 0.0, self._last
        for count in self._burst:
            step_m += counter_step(before, count, self._modulus) * self._count_m
            before = count
        speed_m_s = step_m / interval_s
        refused_m_s, self._refused_m_s = self._refused_m_s, speed_m_s
        if abs(step_m) <= _TOP_SPEED_M_S * interval_s + self._slack_m and (
            self._follows(step_m, interval_s)
            or math.isclose(speed_m_s, refused_m_s, rel_tol=0.3)  # twice in a row is no jump
        ):
            self._refused_m_s = math.nan
            return step_m
        self.jumps += 1
        return None

    def _follows(self, step_m: float, interval_s: float) -> bool:
        if self.rate is None:
            return True
        room_m = abs(self.rate) * _STAMP_JITTER_S + _TOP_ACCELERATION_M_S2 * interval_s**2
        return abs(step_m - self.rate * interval_s) <= self._slack_m + room_m
