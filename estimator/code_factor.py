"""The code: distrusted, but the only thing that ties the track to the Earth."""

import math

import numpy as np

from estimator import noise
from estimator.arrays import Floats
from estimator.satellites import IDS_PER_SYSTEM, SATELLITE_IDS
from estimator.sky import Sky
from estimator.states import ATMOSPHERE, CODE_CLOCK, POSITION, SYSTEM_BIAS, Rows
from estimator.window import Window

_HUBER = 1.0
_FORGET_S = 60.0
_CODE_SIGNS = np.array([-1.0, -1.0, -1.0, 1.0])  # the ionosphere delays code and advances phase


class CodeFactor:
    """Keeps a slow bias for each satellite."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self._slot = np.zeros(SATELLITE_IDS, np.intp)
        self._seen_gps_s = np.zeros(SATELLITE_IDS)

    def rows(self, sky: Sky, state: Floats) -> Rows:
        used = sky.has_code
        satellite = sky.satellite[used]
        self._keep_biases(sky)
        values, slots = self._window.values, self._slot[satellite]
        residual_m = self.residual_m(sky, state) + values[slots]
        rows = Rows.blank(residual_m, len(values), _HUBER, redescends=True)
        each, systems = np.arange(len(satellite)), SYSTEM_BIAS + satellite // IDS_PER_SYSTEM
        rows.current[:, POSITION] = sky.geometry[used, :3]
        rows.current[:, ATMOSPHERE] = sky.delays[used] * _CODE_SIGNS
        rows.current[:, CODE_CLOCK] = rows.current[each, systems] = rows.current[each, slots] = 1.0
        return rows.scaled(noise.code_sigma_m(sky.sin_elevation[used], sky.weakness[used]))

    def residual_m(self, sky: Sky, state: Floats) -> Floats:
        """Model minus code, with each satellite's own bias left in."""
        values = self._window.values
        model_m = sky.geometry[:, :3] @ (state[POSITION] - sky.position_ecef_m) + state[CODE_CLOCK]
        model_m += sky.delays @ (values[ATMOSPHERE] * _CODE_SIGNS)
        model_m += values[SYSTEM_BIAS + sky.satellite // IDS_PER_SYSTEM]
        residual_m: Floats = (model_m - sky.code_m)[sky.has_code]
        return residual_m

    def _keep_biases(self, sky: Sky) -> None:
        seen, time_gps_s = sky.satellite[sky.has_code], sky.signals.epoch.time_gps_s
        self._seen_gps_s[seen] = time_gps_s
        gone = (self._slot > 0) & (self._seen_gps_s < time_gps_s - _FORGET_S)
        for satellite in gone.nonzero()[0].tolist():
            self._window.retire(int(self._slot[satellite]))
            self._slot[satellite] = 0
        for satellite in seen[self._slot[seen] == 0].tolist():
            sigma_m, life_s = noise.CODE_BIAS_M[satellite // IDS_PER_SYSTEM], noise.CODE_BIAS_LIFE_S
            walk = sigma_m * math.sqrt(2 / life_s)
            self._slot[satellite] = self._window.add_slow(0.0, sigma_m, walk, life_s)
