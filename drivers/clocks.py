"""Other clocks' time, mapped onto ours by estimate. The host's date is never trusted."""

import time
from collections import deque

from estimator.measurements import Motion

_WINDOW_S = 5.0  # a clock 100 ppm off drifts 0.5 ms in it
_LONGEST_TICK_S = 0.25
_MOST_KEPT = 1024
_LONGEST_DELAY_S = 0.5
_DISORDER_S = 0.03


class _LeastLag:
    """The least of arrival minus stamp of late, since a message is never early."""

    def __init__(self) -> None:
        self._lags: deque[tuple[float, float]] = deque(maxlen=_MOST_KEPT)  # rising; age, lag
        self._age_s = 0.0
        self._arrival_s = 0.0

    @property
    def lag_s(self) -> float | None:
        return self._lags[0][1] if self._lags else None

    def observe(self, stamp_s: float, arrival_s: float) -> float:
        # A stall hardly ages the window, or the late messages after it would be all that is left.
        if (tick_s := arrival_s - self._arrival_s) > 0:
            self._age_s += tick_s if tick_s < _LONGEST_TICK_S else _LONGEST_TICK_S
        self._arrival_s = arrival_s
        lags, lag_s = self._lags, arrival_s - stamp_s
        while lags and lags[-1][1] >= lag_s:
            lags.pop()
        lags.append((self._age_s, lag_s))
        while lags[0][0] < self._age_s - _WINDOW_S:
            lags.popleft()
        return lags[0][1]


class GnssClock:
    """GPS time from the host's monotonic clock.

    It is behind by the receiver's least latency, which the estimator learns as part of the
    odometry's delay.
    """

    def __init__(self) -> None:
        self._least = _LeastLag()
        self._newest_gps_s = 0.0

    def observe(self, time_gps_s: float, arrival_mono_s: float) -> None:
        if time_gps_s < self._newest_gps_s:
            self._least = _LeastLag()
        self._newest_gps_s = time_gps_s
        self._least.observe(time_gps_s, arrival_mono_s)

    def gps_s(self, mono_s: float) -> float | None:
        """None before the first epoch."""
        lag_s = self._least.lag_s
        return None if lag_s is None else mono_s - lag_s


class StampClock:
    """The host's monotonic time from a sender's stamps, which may start anywhere and jump."""

    def __init__(self) -> None:
        self._least = _LeastLag()
        self._stamp_s = 0.0

    def mono_s(self, stamp_s: float, arrival_mono_s: float) -> float:
        mono_s = stamp_s + self._least.observe(stamp_s, arrival_mono_s)
        set_back = (
            stamp_s < self._stamp_s - _DISORDER_S or arrival_mono_s - mono_s > _LONGEST_DELAY_S
        )
        if set_back or stamp_s == self._stamp_s:  # some adapters stamp every frame alike
            self._least = _LeastLag()
            mono_s = stamp_s + self._least.observe(stamp_s, arrival_mono_s)
        self._stamp_s = stamp_s
        return mono_s


class KernelClock:
    """The monotonic time at which the kernel took in a packet. It stamps them with the date."""

    def __init__(self) -> None:
        self._earliest_mono_s = time.monotonic()

    def drained(self) -> None:
        """The socket is empty, so whatever comes next arrives later than now."""
        self._earliest_mono_s = time.monotonic()

    def mono_s(self, stamp_unix_s: float) -> float:
        # In this order, being held up between the two makes a packet seem late, never early.
        age_s = time.time() - stamp_unix_s
        now_mono_s = time.monotonic()
        date_was_set = not 0 <= age_s <= now_mono_s - self._earliest_mono_s + _DISORDER_S
        return now_mono_s if date_was_set else now_mono_s - age_s


class MotionTimer:
    """Restamps motions from monotonic to GPS time, keeping them joined and in order."""

    def __init__(self, clock: GnssClock, offset_s: float) -> None:
        self._clock = clock
        self._offset_s = offset_s
        self._end_mono_s = self._end_gps_s = float("-inf")

    def restamp(self, motion: Motion) -> Motion | None:
        """None before the first epoch, and for a motion whose time has been told already."""
        start_mono_s, end_mono_s = motion.start_gps_s, motion.end_gps_s
        end_s = self._clock.gps_s(end_mono_s + self._offset_s)
        if end_s is None:
            return None
        start_s = end_s - (end_mono_s - start_mono_s)
        shift_s = start_s - self._end_gps_s
        # The estimate's small steps are taken up by the motion; a large one leaves a gap.
        if start_mono_s == self._end_mono_s and abs(shift_s) <= _LONGEST_DELAY_S:
            limit_s = (end_s - start_s) / 10
            end_s += min(max(shift_s, -limit_s), limit_s) - shift_s
            start_s = self._end_gps_s
        elif -_LONGEST_DELAY_S <= shift_s < 0:
            return None
        self._end_mono_s, self._end_gps_s = end_mono_s, end_s
        travel = motion.forward_m, motion.left_m, motion.up_m, motion.turn_rad
        return Motion(start_s, end_s, *travel, motion.signed, motion.source)
