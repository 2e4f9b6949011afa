"""The whole cycles that were found between old and new ambiguities; see `smoother.recovery`.

Z (new ambiguities − old ambiguities) / λ − whole numbers = 0
"""

from dataclasses import dataclass

from estimator.arrays import Floats, Ints
from estimator.window.factor import Linearised

_SIGMA_CYC = 0.005  # as good as exact


@dataclass(eq=False)
class WholeCycles:
    slots: Ints
    by_slots: Floats  # cycles per metre
    cycles: Floats

    def linearise(self, values: Floats) -> Linearised:
        residual_cyc = self.by_slots @ values[self.slots] - self.cycles
        return Linearised(residual_cyc, [(self.slots, self.by_slots)], _SIGMA_CYC)
