"""Where RTK, or the change of the code, puts the antenna:  position − origin − that = 0."""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.gaussian import Gaussian
from estimator.window.factor import Linearised


@dataclass(frozen=True, slots=True, eq=False)
class Position:
    slots: Ints
    by_slots: Floats  # from their values to east, north and up of the origin
    measured: Gaussian

    def linearise(self, values: Floats) -> Linearised:
        variances_m2, axes = np.linalg.eigh(self.measured.covariance)
        residual_m = axes.T @ (self.by_slots @ values[self.slots] - self.measured.mean)
        return Linearised(residual_m, [(self.slots, axes.T @ self.by_slots)], np.sqrt(variances_m2))
