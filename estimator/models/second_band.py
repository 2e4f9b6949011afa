"""The second band less the first. Range and clocks cancel, so this is called geometry-free:

    Δ code    =  (γ − 1) (I + group delay) + the receiver's bias + the satellite's
    Δ λ phase = −(γ − 1) I + Δλ wind-up + ambiguity

I is the ionosphere's delay on the first band, and γ the square of the frequencies' ratio.
"""

import numpy as np

from estimator.measurements import Epoch
from estimator.models.broadcast import MAX_PHASE_CYC
from estimator.models.prefit import MAX_PHASE_CN0_VARIANCE, Prefit, cn0_variance
from estimator.satellites import (
    E5B_HZ,
    IDS_PER_SYSTEM,
    L2_HZ,
    L5_HZ,
    LIGHT_M_S,
    SATELLITE_IDS,
    System,
)

FREQUENCIES_HZ = np.array([L2_HZ, E5B_HZ, L5_HZ])
SIGNALS = SATELLITE_IDS * len(FREQUENCIES_HZ)
_MIN_CN0_DBHZ = 22.0  # weaker ones are often false locks, hundreds of metres off
_MAX_CODE_M = 150.0


class SecondBand:
    """Prefit residuals, with a row for each satellite that has a code on both bands."""

    def __init__(self, prefit: Prefit, second: Epoch) -> None:
        first, rows = prefit.epoch, prefit.rows_of(second.satellite)
        matches = second.frequency_hz[:, None] == FREQUENCIES_HZ
        found = (rows >= 0) & matches.any(axis=1) & (abs(second.phase_cyc) < MAX_PHASE_CYC)
        found &= (second.cn0_dbhz <= 0) | (second.cn0_dbhz >= _MIN_CN0_DBHZ)
        own = found.nonzero()[0]
        code_m = second.code_m[own] - first.code_m[prefit.rows[rows[own]]]
        sound = prefit.has_code[rows[own]] & (abs(code_m) < _MAX_CODE_M)
        own, code_m = own[sound], code_m[sound]

        self.rows = rows = rows[own]  # of the prefit
        self.own_rows = own  # of the second band's epoch
        self.satellite, self.band = second.satellite[own], matches[own].argmax(axis=1)
        self.signal = self.satellite + SATELLITE_IDS * self.band
        self.wavelength_m, first_m = LIGHT_M_S / second.frequency_hz[own], prefit.wavelength_m[rows]
        self.excess = (self.wavelength_m / first_m) ** 2 - 1  # γ − 1
        ionosphere_m = self.excess * prefit.ionosphere_m[rows]
        # BeiDou's clocks are for a third band, so the first's delay says nothing of the second's.
        by_delay = np.where(self.satellite // IDS_PER_SYSTEM == System.BEIDOU, -1.0, self.excess)
        self.code_m = code_m - ionosphere_m - by_delay * prefit.group_delay_m[rows]
        self.phase_m = second.phase_cyc[own] * self.wavelength_m + ionosphere_m
        self.phase_m -= first.phase_cyc[prefit.rows[rows]] * first_m
        own_variance = cn0_variance(second.cn0_dbhz[own])
        self.cn0_variance = own_variance + prefit.cn0_variance[rows]
        self.lock_s = second.lock_s[own]
        self.has_phase = second.has_phase[own] & second.half_cycle_known[own]
        self.has_phase &= own_variance <= MAX_PHASE_CN0_VARIANCE
