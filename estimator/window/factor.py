"""The one shape of every factor."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from estimator.arrays import Floats, Ints

# Pairs of variables' slots and the derivatives by them. The slots have the shape (k,) if all rows
# share them, and (rows, k) if each row has its own.
Jacobian = Sequence[tuple[Ints, Floats | float]]


class Linearised(NamedTuple):
    residual: Floats  # model minus measurement
    jacobian: Jacobian
    sigma: Floats | float
    huber: float = math.inf  # beyond so many sigmas, a residual's cost grows only linearly
    redescends: bool = False  # or its pull even falls, as with Cauchy's loss
    nonlinear: Ints | None = None  # the variables on which the Jacobian depends


class Factor(Protocol):
    """A value that holds a measurement, and the slots of the variables that explain it."""

    def linearise(self, values: Floats) -> Linearised:
        """Changes nothing."""
