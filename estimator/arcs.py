"""Each satellite's last phase, against which the next one is differenced."""

import math

import numpy as np

from estimator import noise
from estimator.arrays import Bools, Floats, Ints
from estimator.satellites import SATELLITE_IDS
from estimator.sky import Sky
from estimator.slips import PhaseChanges
from estimator.states import ATMOSPHERE, PLACE, Rows

HUBER = 2.0
_MAX_SPAN_S = 120.0  # over a longer gap, the slow errors could hide a slip
_LOCK_SLACK_S = 0.01


class Arcs:
    """Arrays by satellite id. A *level* is the phase that the solution leaves unexplained."""

    def __init__(self) -> None:
        self.correction_m = np.zeros(SATELLITE_IDS)  # repaired slips, and steps of the models
        self.seen_gps_s = np.full(SATELLITE_IDS, -math.inf)
        self._time_gps_s = math.nan
        self._level_m = np.zeros(SATELLITE_IDS)
        self._geometry = np.zeros((SATELLITE_IDS, 4))
        self._delays = np.zeros((SATELLITE_IDS, 4))
        self._range_rate_m_s = np.zeros(SATELLITE_IDS)
        self._has_doppler = np.zeros(SATELLITE_IDS, bool)
        self._halves = np.zeros(SATELLITE_IDS, np.intp)
        self._wavelength_m = np.zeros(SATELLITE_IDS)

    def level_m(self, sky: Sky, state: Floats, values: Floats) -> Floats:
        level_m: Floats = sky.phase_left_m(state, values) + self.correction_m[sky.satellite]
        return level_m

    def changes(self, sky: Sky, values: Floats, rate_m_s: Floats, roughness: float) -> PhaseChanges:
        """Since the last epoch, whose solution `values` still holds."""
        satellite, epoch, index = sky.satellite, sky.signals.epoch, sky.signals.index
        span_s = epoch.time_gps_s - self._time_gps_s
        paired = sky.has_phase & (self.seen_gps_s[satellite] == self._time_gps_s)
        paired &= (self._wavelength_m[satellite] == sky.wavelength_m) & (span_s <= _MAX_SPAN_S)
        halves, halves_before = _halves(sky), self._halves[satellite]
        locked = paired & (halves == halves_before)
        locked &= epoch.lock_s[index] > max(span_s - _LOCK_SLACK_S, 0.0)
        change_m = self.level_m(sky, values, values) - self._level_m[satellite] - rate_m_s * span_s
        return PhaseChanges(
            paired=paired,
            locked=locked,
            change_m=change_m * paired,
            sigma_m=noise.phase_change_sigma_m(sky.sin_elevation, sky.weakness, span_s) * roughness,
            slip_unit_m=sky.wavelength_m / (2 - (halves & halves_before & 1)),
            doppler_m=(sky.range_rate_m_s + self._range_rate_m_s[satellite]) * (span_s / 2),
            has_doppler=sky.has_doppler & self._has_doppler[satellite],
        )

    def adjacent_rows(
        self, sky: Sky, used: Bools, level_m: Floats, sigma_m: Floats, rates: Ints, values: Floats
    ) -> Rows:
        """A level changes only by its drift. `rates` are the slots of the drifts, or 0."""
        satellite, rates = sky.satellite[used], rates[used]
        span_s = (sky.signals.epoch.time_gps_s - self._time_gps_s) * (rates > 0)
        residual = self._level_m[satellite] + values[rates] * span_s - level_m[used]
        rows = Rows.blank(residual, len(values), HUBER)
        rows.current[np.arange(len(rates)), rates] = span_s
        rows.previous[:, PLACE] = -self._geometry[satellite]
        rows.current[:, PLACE] = sky.geometry[used]
        rows.current[:, ATMOSPHERE] = sky.delays[used] - self._delays[satellite]
        return rows.scaled(sigma_m[used])

    def remember(self, sky: Sky, level_m: Floats) -> None:
        satellite = sky.satellite
        self._time_gps_s = sky.signals.epoch.time_gps_s
        self.seen_gps_s[satellite[sky.has_phase]] = self._time_gps_s
        self._level_m[satellite] = level_m
        self._geometry[satellite] = sky.geometry
        self._delays[satellite] = sky.delays
        self._range_rate_m_s[satellite] = sky.range_rate_m_s
        self._has_doppler[satellite] = sky.has_doppler
        self._halves[satellite] = _halves(sky)
        self._wavelength_m[satellite] = sky.wavelength_m


def _halves(sky: Sky) -> Ints:
    """Bit 0: the half cycle is known. Bit 1: it has been subtracted."""
    epoch = sky.signals.epoch
    halves: Ints = (epoch.half_cycle_known + 2 * epoch.half_cycle_subtracted)[sky.signals.index]
    return halves
