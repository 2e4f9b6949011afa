"""The antenna is on the frame's origin, once:  position − origin = 0, in east, north and up."""

from dataclasses import dataclass

from estimator.arrays import Floats, Ints
from estimator.window.factor import Linearised


@dataclass(frozen=True, slots=True, eq=False)
class Origin:
    position: Ints
    origin: Ints
    enu_from_ecef: Floats
    sigma_enu_m: Floats

    def linearise(self, values: Floats) -> Linearised:
        rotation = self.enu_from_ecef
        residual_m = rotation.dot(values[self.position] - values[self.origin])
        jacobian = [(self.position, rotation), (self.origin, -rotation)]
        return Linearised(residual_m, jacobian, self.sigma_enu_m)
