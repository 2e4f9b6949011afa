"""Fixes against the truth: which of them mislead, and for how long."""

import numpy as np

from estimator.fix import Quality
from tests.benchmarks.faults import carried_m

ERROR_M, TIMES_STATED = 0.3, 3  # a carrier-phase fix misleads when its error is over both


class Scored:
    """Arrays have a row for each fix after the onset that has a truth, or has no position."""

    def __init__(self, log, table, onset_gps_s=0.0, faults=()):
        time_gps_s, quality, counter, lost, stated_m = table[:, :5].T
        off_m = log.error_enu_m(time_gps_s, table[:, 5:]) - carried_m(faults, time_gps_s)
        off_m = off_m[:, 0] + 1j * off_m[:, 1]
        phase = (quality == Quality.PHASE) & np.isfinite(off_m)
        after = time_gps_s > onset_gps_s + 0.02
        raised = np.diff(counter, prepend=counter[:1]) > 0
        frame = np.cumsum(raised * lost)  # a jump that keeps the origin excuses nothing
        self.jumped = bool((raised & after & (counter > 1)).any())
        old_frame = frame[phase & ~after].max(initial=frame[phase].min(initial=np.inf))

        # A frame that follows a lost one counts from its own first carrier-phase fix.
        error_m, in_old_frame_m = np.full((2, len(table)), np.nan)
        for number in np.unique(frame[phase]):
            first = np.argmax(phase & (frame == number))
            error_m[first:] = abs(off_m[first:] - off_m[first])
            if number == old_frame:
                in_old_frame_m = error_m.copy()

        kept = after & (np.isfinite(error_m) | (quality == Quality.NONE))
        self.since_s, self.phase = time_gps_s[kept] - onset_gps_s, phase[kept]
        self.error_m, self.stated_m = error_m[kept], stated_m[kept]
        self.in_old_frame_m = in_old_frame_m[kept]  # as if the counter had not been raised
        self.misleading = self.phase & misleads(self.error_m, self.stated_m)
        self._interval_s = float(np.median(np.diff(time_gps_s)))
        # What a new frame took out of the error, at most; None if there was none.
        new = self.phase & (frame[kept] > old_frame)
        self.excused_m = (self.in_old_frame_m - self.error_m)[new].max() if new.any() else None

    @property
    def spell_s(self):
        """The longest time for which every fix misled."""
        edges = np.flatnonzero(np.diff(self.misleading, prepend=False, append=False))
        spans_s = self.since_s[edges[1::2] - 1] - self.since_s[edges[::2]] + self._interval_s
        return round(float(spans_s.max(initial=0)), 1)

    @property
    def worst(self):
        """The largest error and what was stated with it: among the misleading, if there are any."""
        among = self.misleading if self.misleading.any() else self.phase
        pairs = zip(self.error_m[among].tolist(), self.stated_m[among].tolist(), strict=True)
        return max(pairs, default=(np.nan, np.nan))

    def error_at_m(self, since_s):
        """In the onset's frame. Infinite without a position, and NaN without a truth."""
        near = self.in_old_frame_m[(self.since_s >= since_s) & (self.since_s < since_s + 3)]
        return float(np.nan_to_num(near[0], nan=np.inf)) if len(near) else np.nan


def misleads(error_m, stated_m):
    return (error_m > ERROR_M) & (error_m > TIMES_STATED * stated_m)
