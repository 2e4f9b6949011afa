"""Each satellite's last phase, against which the next one is differenced."""

from dataclasses import replace

import numpy as np

from estimator import noise
from estimator.arrays import Bools, Floats, Ints
from estimator.satellites import SATELLITE_IDS
from estimator.sky import Sky
from estimator.slips import PhaseChanges
from estimator.states import ATMOSPHERE, PLACE, Rows

HUBER = 1.345
_MAX_SPAN_S = 120.0  # over a longer gap, the slow errors could hide a slip
_MAX_LOCK_S = 64.5  # u-blox receivers count no further
_LOCK_SLACK_S = 0.01


class Arcs:
    """A *level* is the part of a phase that the solution leaves unexplained."""

    def __init__(self, sky: Sky) -> None:
        self.correction_m = np.zeros(SATELLITE_IDS)  # repaired slips, and steps of the models
        self._row = np.zeros(SATELLITE_IDS, np.intp)
        self.remember(sky)

    def remember(self, sky: Sky) -> None:
        self._sky, self._halves = sky, _halves(sky)
        self._phase_m = sky.phase_m + self.correction_m[sky.satellite]
        self._row[:] = -1
        self._row[sky.satellite[sky.has_phase]] = sky.has_phase.nonzero()[0]

    def level_m(self, sky: Sky, state: Floats, values: Floats) -> Floats:
        return sky.phase_m + self.correction_m[sky.satellite] - sky.explained_m(state, values)

    def changes(self, sky: Sky, values: Floats, rate_m_s: Floats, roughness: float) -> PhaseChanges:
        """Since the last epoch, whose solution `values` still holds."""
        epoch = sky.signals.epoch
        span_s = epoch.time_gps_s - self._sky.signals.epoch.time_gps_s
        if not len(self._sky.satellite):  # nothing is paired, but the arrays need a row to point at
            self.remember(replace(sky, has_phase=np.zeros_like(sky.has_phase)))
        before, row = self._sky, self._row[sky.satellite]
        paired = sky.has_phase & (row >= 0) & (before.wavelength_m[row] == sky.wavelength_m)
        paired &= span_s <= _MAX_SPAN_S
        halves, halves_before = _halves(sky), self._halves[row]
        locked = paired & (halves == halves_before) & (span_s < _MAX_LOCK_S)
        locked &= epoch.lock_s[sky.signals.index] > max(span_s - _LOCK_SLACK_S, 0.0)
        level_before_m = (self._phase_m - before.explained_m(values, values))[row]
        change_m = self.level_m(sky, values, values) - level_before_m - rate_m_s * span_s
        sigma_m = noise.phase_change_sigma_m(
            sky.satellite, sky.sin_elevation, sky.weakness, span_s, roughness
        )
        return PhaseChanges(
            paired=paired,
            locked=locked,
            change_m=change_m * paired,
            sigma_m=sigma_m,
            slip_unit_m=sky.wavelength_m / (2 - (halves & halves_before & 1)),
            doppler_m=(sky.range_rate_m_s + before.range_rate_m_s[row]) * (span_s / 2),
            has_doppler=sky.has_doppler & before.has_doppler[row],
        )

    def adjacent_rows(
        self, sky: Sky, used: Bools, left_m: Floats, sigma_m: Floats, rates: Ints, size: int
    ) -> Rows:
        """A level changes only by its drift, whose slots are `rates`, or 0 where there is none.

        `left_m` is the change beyond the drift, at the guess.
        """
        before, row, rates = self._sky, self._row[sky.satellite[used]], rates[used]
        span_s = sky.signals.epoch.time_gps_s - before.signals.epoch.time_gps_s
        rows = Rows.blank(-left_m[used], size, HUBER)
        rows.current[np.arange(len(rates)), rates] = span_s  # slot 0 is overwritten below
        rows.previous[:, PLACE] = -before.geometry[row]
        rows.current[:, PLACE] = sky.geometry[used]
        rows.current[:, ATMOSPHERE] = sky.delays[used] - before.delays[row]
        return rows.scaled(sigma_m[used])


def _halves(sky: Sky) -> Ints:
    """Bit 0: the half cycle is known. Bit 1: it has been subtracted."""
    epoch = sky.signals.epoch
    halves: Ints = (epoch.half_cycle_known + 2 * epoch.half_cycle_subtracted)[sky.signals.index]
    return halves
