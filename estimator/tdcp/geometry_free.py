"""The second band's phase less the first's, which changes fast only by a slip.

It needs no geometry, so it shows a slip among few satellites, or among many that slip at once.
"""

import numpy as np

from estimator.arrays import Floats
from estimator.measurements import Epoch
from estimator.models import noise
from estimator.models.broadcast import MAX_PHASE_CYC
from estimator.models.prefit import MAX_PHASE_CN0_VARIANCE, Prefit, cn0_variance
from estimator.satellites import LIGHT_M_S, SATELLITE_IDS

_MAX_SPAN_S, _LEAST_HZ = 2.5, 1e9
_CHANGE_M_S = 0.006  # of the ionosphere, and of the wind-up in a turn
_UNKNOWN = np.full((3, SATELLITE_IDS), np.nan)


class GeometryFree:
    def __init__(self, prefit: Prefit, second: Epoch) -> None:
        self._prefit, table = prefit, _UNKNOWN.copy()  # by satellite id
        variance = cn0_variance(second.cn0_dbhz)
        usable = second.has_phase & (variance <= MAX_PHASE_CN0_VARIANCE)
        usable &= (second.frequency_hz > _LEAST_HZ) & (abs(second.phase_cyc) < MAX_PHASE_CYC)
        phase_m = second.phase_cyc / np.where(usable, second.frequency_hz, np.nan) * LIGHT_M_S
        table[:, second.satellite] = phase_m, variance, second.lock_s
        self._phase_m, self._variance, self._lock_s = table
        self._phase_m[prefit.satellite] -= prefit.epoch.phase_cyc[prefit.rows] * prefit.wavelength_m

    def since(self, last: "GeometryFree", variance_factor: float) -> tuple[Floats, Floats] | None:
        """The change and its sigma, for each satellite of the prefit; NaN where it is unknown."""
        now, satellite = self._prefit, self._prefit.satellite
        if (span_s := abs(now.epoch.time_gps_s - last._prefit.epoch.time_gps_s)) > _MAX_SPAN_S:
            return None
        change_m = np.where(self._lock_s > span_s, self._phase_m - last._phase_m, np.nan)
        ends = self._variance[satellite] + now.cn0_variance + 1 / now.sin_elevation
        noise_m2 = ends * (noise.PHASE_CHANGE_M**2 * variance_factor)
        return change_m[satellite], np.sqrt(noise_m2 + (_CHANGE_M_S * span_s) ** 2)
