"""What really arrives from the receiver: which messages, how lately and how fast."""

import math
from collections import deque
from itertools import pairwise

from drivers.ubx.decoder import UbxCounts
from estimator.measurements import Epoch

RAWX_GAP_S = 2.0
_SFRBX_GAP_S = 60.0
_WINDOW_S = 5.0
_SETTLED_S = 3.0


class Flow:
    """Covers one opening of the port."""

    def __init__(self, counts: UbxCounts, now_mono_s: float) -> None:
        self._counts = counts
        self._epochs_gps_s: deque[float] = deque(maxlen=256)
        self._bytes = 0
        self._bytes_since_mono_s = self._sfrbx_excused_mono_s = now_mono_s
        self.bytes_per_s: float | None = None
        self.wakings = 0  # times that bytes came after a silence
        self._quiet_since_mono_s = now_mono_s
        self.any_bytes_mono_s = self.nmea_mono_s = self.ubx_mono_s = -math.inf
        self.rawx_mono_s = self.epoch_mono_s = -math.inf

    def observe(self, size: int, counts: UbxCounts, epochs: list[Epoch], now_mono_s: float) -> None:
        before, self._counts = self._counts, counts
        self.wakings += now_mono_s - self._quiet_since_mono_s >= RAWX_GAP_S
        self.any_bytes_mono_s = self._quiet_since_mono_s = now_mono_s
        if counts.nmea_sentences > before.nmea_sentences:
            self.nmea_mono_s = now_mono_s
        if counts.frames > before.frames:
            self.ubx_mono_s = now_mono_s
        # With no satellites, or no RAWX, there is no reason to miss SFRBX.
        if counts.sfrbx > before.sfrbx or not self.has_epochs(now_mono_s):
            self._sfrbx_excused_mono_s = now_mono_s
        if counts.rawx > before.rawx:
            self.rawx_mono_s = now_mono_s
        for epoch in epochs:
            self._time(epoch.time_gps_s)
            self.epoch_mono_s = now_mono_s
            if not len(epoch.satellite):
                self._sfrbx_excused_mono_s = now_mono_s
        self._bytes += size
        if (span_s := now_mono_s - self._bytes_since_mono_s) >= _SETTLED_S:
            self.bytes_per_s = self._bytes / span_s
            self._bytes, self._bytes_since_mono_s = 0, now_mono_s

    def restart_rate(self) -> None:
        self._epochs_gps_s.clear()

    @property
    def heard_mono_s(self) -> float:
        """When good UBX or NMEA last came."""
        return max(self.ubx_mono_s, self.nmea_mono_s)

    def has_rawx(self, now_mono_s: float) -> bool:
        return now_mono_s - self.rawx_mono_s < RAWX_GAP_S

    def has_epochs(self, now_mono_s: float) -> bool:
        return now_mono_s - self.epoch_mono_s < RAWX_GAP_S

    def lacks_sfrbx(self, now_mono_s: float) -> bool:
        return now_mono_s - self._sfrbx_excused_mono_s > _SFRBX_GAP_S

    @property
    def rate_hz(self) -> float | None:
        """By the receiver's clock, so that a late or bunched read does not count."""
        times = self._epochs_gps_s
        return (len(times) - 1) / (times[-1] - times[0]) if len(times) > 1 else None

    @property
    def nominal_rate_hz(self) -> float | None:
        """What the rate would be with no epoch lost."""
        return max(
            (1 / (after - before) for before, after in pairwise(self._epochs_gps_s)), default=None
        )

    def is_short_of(self, wanted_hz: float) -> bool:
        times = self._epochs_gps_s
        span_s = times[-1] - times[0] if times else 0.0
        return span_s >= _SETTLED_S and len(times) - 1 < 0.9 * wanted_hz * span_s

    def _time(self, time_gps_s: float) -> None:
        times = self._epochs_gps_s
        if times and not 0.0 < time_gps_s - times[-1] < RAWX_GAP_S:
            times.clear()
        times.append(time_gps_s)
        while time_gps_s - times[0] > _WINDOW_S:
            times.popleft()
