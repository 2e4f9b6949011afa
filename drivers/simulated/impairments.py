"""What the antenna's surroundings and the receiver's noise do to the signals of one band."""

from dataclasses import dataclass

import numpy as np

from drivers.simulated.bands import Band
from drivers.simulated.constellations import HORIZON_RAD
from drivers.simulated.noise import Wander, generator
from drivers.simulated.scenario import Scenario
from estimator.arrays import Floats
from estimator.satellites import SATELLITE_IDS

# White noise at 45 dB-Hz.
_CODE_NOISE_M, _PHASE_NOISE_M, _DOPPLER_NOISE_M_S = 0.25, 0.001, 0.012
_GAIN_DB = 1.5
_SECOND_BAND_WEAKER_DB = (2.0, 4.0)

# Multipath at the zenith, and its memory. A moving antenna passes through the echoes' fringes,
# which adds the quick part: real walks and robots show 5 to 8 mm at middle elevations.
_CODE_MULTIPATH_M, _CODE_MEMORY_S = 0.5, 20.0
_PHASE_MULTIPATH_M, _PHASE_MEMORY_S = 0.002, 100.0
_MOVING_MULTIPATH_M, _MOVING_MEMORY_S = 0.0045, 2.0
_MOVING_M_S = 0.3  # from this speed on, it has its full size


@dataclass(frozen=True, slots=True)
class Impaired:
    code_m: Floats
    phase_m: Floats
    rate_m_s: Floats
    cn0_dbhz: Floats


class Impairments:
    def __init__(self, scenario: Scenario, band: Band) -> None:
        self._scenario = scenario
        random = self._random = band.generator(scenario.seed, "signals")
        count = len(band.ids)
        # A strong satellite is strong on both bands.
        gains_db = generator(scenario.seed, "gains").normal(0, _GAIN_DB, SATELLITE_IDS)
        self._gain_db = gains_db[band.ids]
        if band.is_second:
            self._gain_db -= random.uniform(*_SECOND_BAND_WEAKER_DB, count)
        self._wanders = [
            Wander(random, count, memory_s)
            for memory_s in (_CODE_MEMORY_S, _CODE_MEMORY_S, _PHASE_MEMORY_S, _MOVING_MEMORY_S)
        ]

    def next(self, elevation_rad: Floats, speed_m_s: Floats, faded_db: Floats) -> Impaired:
        """For the epochs of the next block."""
        errors, step_s = self._scenario.errors, 1 / self._scenario.rate_hz
        fading, code_echo, phase_echo, moving_echo = (
            wander.next(len(speed_m_s), step_s) for wander in self._wanders
        )
        sin_elevation = np.sin(np.maximum(elevation_rad, HORIZON_RAD))
        echo = errors.multipath / np.sqrt(sin_elevation)
        clear_dbhz = 33 + 15 * sin_elevation**0.7 + self._gain_db + 0.8 * echo * fading
        cn0_dbhz = np.round(clear_dbhz - faded_db)
        white = errors.noise * 10 ** ((45 - cn0_dbhz) / 20)
        code_noise, phase_noise, rate_noise = white * self._random.normal(size=(3, *white.shape))
        moving_m = _MOVING_MULTIPATH_M * np.minimum(speed_m_s / _MOVING_M_S, 1.0)[:, None]
        phase_echo_m = _PHASE_MULTIPATH_M * phase_echo + moving_m * moving_echo
        return Impaired(
            code_m=_CODE_MULTIPATH_M * echo * code_echo + _CODE_NOISE_M * code_noise,
            phase_m=echo * phase_echo_m + _PHASE_NOISE_M * phase_noise,
            rate_m_s=_DOPPLER_NOISE_M_S * rate_noise,
            cn0_dbhz=cn0_dbhz,
        )
