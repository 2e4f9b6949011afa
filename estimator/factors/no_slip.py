"""The odometry was right while no phase could check it:  its unseen slip velocity = 0."""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.window.factor import Linearised


@dataclass(frozen=True, slots=True, eq=False)
class NoSlip:
    slots: Ints
    sigma_m_s: Floats

    def linearise(self, values: Floats) -> Linearised:
        jacobian = [(self.slots, np.eye(len(self.slots)))]
        return Linearised(values[self.slots], jacobian, self.sigma_m_s)
