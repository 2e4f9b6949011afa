"""The layout of the window's states, and the rows that constrain them.

The window's `values` are the newest epoch's states, followed by the slow states that all its
epochs share. A Jacobian has the previous epoch's states first, then those same `values`.
"""

import math
from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats

POSITION = slice(0, 3)  # of the antenna; ECEF, m
CLOCK = 3  # as the carrier phase sees it, m
PLACE = slice(0, 4)  # position and clock
VELOCITY = slice(4, 7)
RATES = slice(4, 8)  # of position and clock, m/s
CODE_CLOCK = 8  # m
YAW = 9  # of the odometry, anticlockwise from east, rad
GRADE = 10  # rise for each metre forward
EPOCH_SIZE = 11

ATMOSPHERE = slice(11, 15)  # beyond the models: ionosphere, its two gradients, troposphere; m
SYSTEM_BIAS = 15  # the first of one code bias for each system, m


@dataclass(frozen=True, slots=True)
class Rows:
    """Residuals (model minus measurement) and their derivatives, in standard deviations."""

    jacobian: Floats
    residual: Floats
    huber: float = math.inf  # beyond this, a residual's cost grows only linearly
    redescends: bool = False  # beyond it, the pull even falls, as with Cauchy's loss

    @property
    def previous(self) -> Floats:
        return self.jacobian[:, :EPOCH_SIZE]

    @property
    def current(self) -> Floats:
        return self.jacobian[:, EPOCH_SIZE:]

    @staticmethod
    def blank(
        residual: Floats, size: int, huber: float = math.inf, redescends: bool = False
    ) -> "Rows":
        """Rows whose derivatives are yet to be filled in, for `size` values."""
        return Rows(np.zeros((len(residual), EPOCH_SIZE + size)), residual, huber, redescends)

    def scaled(self, sigma: Floats | float) -> "Rows":
        """Divides each row by its standard deviation, in place."""
        weight = 1 / np.asarray(sigma)
        np.multiply(self.jacobian, weight[..., None], out=self.jacobian)
        np.multiply(self.residual, weight, out=self.residual)
        return self
