"""How each satellite's phase has changed since the last epoch, beyond the models."""

import numpy as np

from estimator.arrays import Bools, Floats, median
from estimator.models import noise
from estimator.models.prefit import Prefit
from estimator.models.state import State

_MAX_SPAN_S = 120.0  # over a longer gap, the slow errors could hide a slip
_MAX_LOCK_S = 64.5  # u-blox receivers count no further
_LOCK_SLACK_S = 0.01
_WILD_M = 40.0  # from the code's change, and from what the others' is


class Differences:
    """Arrays have a row for each satellite of `now`. `state` is for the epoch before."""

    def __init__(
        self,
        before: Prefit,
        now: Prefit,
        state: State,
        variance_factor: float,
        between_bands: tuple[Floats, Floats] | None = None,
    ) -> None:
        """`between_bands` is from `GeometryFree.since`."""
        self.span_s = span_s = now.epoch.time_gps_s - before.epoch.time_gps_s
        if span_s > _MAX_SPAN_S or not len(before.rows):
            before = now  # nothing is paired, but the arrays need rows
        self._before, self._now, self._row = before, now, before.rows_of(now.satellite)
        row, old, new = self._row, before.epoch, now.epoch
        same_signal = (row >= 0) & (before.wavelength_m[row] == now.wavelength_m)
        # It has a phase at both epochs; the rest means nothing otherwise.
        heard = now.hears_phase & before.hears_phase[row] & same_signal & (before is not now)
        self.paired = heard & now.has_phase & before.has_phase[row]
        old_rows, rows = before.rows[row], now.rows
        self._halves_known = new.half_cycle_known[rows], old.half_cycle_known[old_rows]
        # A u-blox tells whether it took half a cycle off as it resolved it. RINEX does not.
        taken_cyc = (
            0.5 * new.half_cycle_subtracted[rows] - 0.5 * old.half_cycle_subtracted[old_rows]
        )
        self.told_m = -taken_cyc * now.wavelength_m
        resolved = (self._halves_known[0] > self._halves_known[1]) & new.half_cycle_subtracted.any()
        steady = resolved | (self._halves_known[0] == self._halves_known[1])
        needed_s = max(span_s - _LOCK_SLACK_S, 0.0) if span_s < _MAX_LOCK_S else np.inf
        self.claimed = heard & steady & (new.lock_s[rows] > needed_s)  # as unbroken

        at = state.position_ecef_m, state.atmosphere_m
        before_m = before.phase_m - before.explained_m(*at)
        change_m = now.phase_m - now.explained_m(*at) - before_m[row] - self.told_m
        self.change_m = (change_m - state.range_drift_m_s[now.satellite] * span_s) * heard
        apart_m = self.change_m - (now.code_m - before.code_m[row])
        self.unbroken = self.claimed & _follows_code(apart_m, self.claimed)
        self.locked = self.paired & self.unbroken
        self.sigma_m = noise.phase_change_sigma_m(now, abs(span_s), variance_factor)
        self.between_bands = between_bands and (between_bands[0] + self.told_m, between_bands[1])

    def slip_unit_m(self) -> Floats:
        """A cycle, or half of one while the receiver can't tell them apart."""
        return self._now.wavelength_m / np.where(np.logical_and(*self._halves_known), 1.0, 2.0)

    def by_doppler_m(self) -> tuple[Floats, Bools]:
        """The same change by the mean of the two Dopplers, and where there are both."""
        before, now, row = self._before, self._now, self._row
        half_s = (now.epoch.time_gps_s - before.epoch.time_gps_s) / 2
        change_m = (now.range_rate_m_s + before.range_rate_m_s[row]) * half_s
        return change_m, now.has_doppler & before.has_doppler[row]


def _follows_code(apart_m: Floats, locked: Bools) -> Bools | bool:
    """A phase with the wrong sign, unit or carrier does not. The clocks of the two may differ."""
    if len(claimed_m := apart_m[locked]) < 2 or np.ptp(claimed_m) < _WILD_M:
        return True
    near = abs(apart_m - median(claimed_m)) < _WILD_M
    return near & (2 * np.count_nonzero(near & locked) > len(claimed_m))
