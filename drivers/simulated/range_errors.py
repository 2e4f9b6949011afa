"""How far each satellite's orbit and clock stray from what it broadcasts.

Code and phase share this on every band. Each broadcast set adds an error of its own, in
`constellations`. The sum is 0.17 m RMS for Galileo, 0.5 m for GPS and BeiDou and 2 m for GLONASS.
"""

import math

import numpy as np

from drivers.simulated.noise import Wander, generator
from drivers.simulated.scenario import Scenario
from estimator.arrays import Floats, Ints
from estimator.satellites import System, system_of

# A clock's walk and the size that it stays within, then an orbit's rate and likewise its size.
# They are fitted to the ionosphere-free phase of three four-hour logs, over 300 to 1800 s.
_SIZES = {  # m/√s, m, m/s, m
    System.GPS: (2.95e-3, 0.38, 0.03e-3, 0.2),
    System.GALILEO: (1.4e-3, 0.15, 0.025e-3, 0.09),
    System.BEIDOU: (2.25e-3, 0.35, 0.05e-3, 0.3),
    System.GLONASS: (6e-3, 1.3, 0.5e-3, 1.4),
}


class RangeErrors:
    def __init__(self, scenario: Scenario, ids: Ints) -> None:
        sizes = np.array([_SIZES[system_of(satellite)] for satellite in ids.tolist()])
        walk_m_sqrt_s, self._clock_m, rate_m_s, self._orbit_m = sizes.T
        random = generator(scenario.seed, "range errors")
        self._scenario = scenario
        self._clocks = Wander(random, len(ids), 2 * (self._clock_m / walk_m_sqrt_s) ** 2)
        # An orbit's error is a sine with a period of hours.
        self._rate_rad_s = rate_m_s / self._orbit_m * random.uniform(0.7, 1.3, len(ids))
        self._phase_rad = random.uniform(0, math.tau, len(ids))

    def next_m(self, elapsed_s: Floats) -> Floats:
        """For the epochs of the next block."""
        orbits = math.sqrt(2) * np.sin(np.outer(elapsed_s, self._rate_rad_s) + self._phase_rad)
        clocks = self._clocks.next(len(elapsed_s), 1 / self._scenario.rate_hz)
        error_m: Floats = self._orbit_m * orbits + self._clock_m * clocks
        return self._scenario.errors.range_drift * error_m
