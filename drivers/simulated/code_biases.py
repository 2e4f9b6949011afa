"""What lasts in a code and not in its phase, beyond the broadcast group delay."""

import numpy as np

from drivers.simulated.bands import Band
from drivers.simulated.noise import Swell, Wander
from drivers.simulated.scenario import Scenario
from estimator.arrays import Floats
from estimator.satellites import IDS_PER_SYSTEM, System

# Arrays are in the order of `System`: GPS, Galileo, BeiDou, QZSS, GLONASS.
_SYSTEM_M = 3.0
_SATELLITE_M = np.array([0.35, 0.3, 0.4, 0.35, 2.0])
_MEMORY_S = 3 * 3600.0

# Between the bands. BeiDou's first-band group delay says nothing of its second band's.
_RECEIVER_BETWEEN_M = (2.0, 6.0)  # the least and the most, either way
_SATELLITE_BETWEEN_M = np.array([0.3, 0.1, 3.0, 0.3, 0.0])
_WARMING_M, _WARMING_PERIOD_S = 0.03, 8 * 3600.0


class CodeBiases:
    """Those of the first band, which the second has too."""

    def __init__(self, scenario: Scenario, band: Band) -> None:
        random, system = band.generator(scenario.seed, "code biases"), band.ids // IDS_PER_SYSTEM
        self._scenario = scenario
        self._system_m = random.normal(0, _SYSTEM_M, len(System))[system]
        self._satellite_m = _SATELLITE_M[system]
        self._wander = Wander(random, len(system), _MEMORY_S)

    def next_m(self, elapsed_s: Floats) -> Floats:
        """For the epochs of the next block."""
        wander = self._wander.next(len(elapsed_s), 1 / self._scenario.rate_hz)
        bias_m: Floats = self._system_m + self._satellite_m * wander
        return self._scenario.errors.code_bias * bias_m


class InterBandBiases:
    """What the second band's code has more."""

    def __init__(self, scenario: Scenario, band: Band) -> None:
        random = band.generator(scenario.seed, "code biases")
        self._size = scenario.errors.code_bias
        self._system = band.ids // IDS_PER_SYSTEM
        receiver_m = random.uniform(*_RECEIVER_BETWEEN_M, len(System))
        receiver_m *= random.choice([-1, 1], len(System))
        self._fixed_m = random.normal(receiver_m[self._system], _SATELLITE_BETWEEN_M[self._system])
        self._warming = [Swell(random, _WARMING_PERIOD_S) for _ in System]

    def at_m(self, elapsed_s: Floats) -> Floats:
        warming = np.column_stack([swell.at(elapsed_s) for swell in self._warming])
        bias_m: Floats = self._fixed_m + _WARMING_M * warming[:, self._system]
        return self._size * bias_m
