"""The coarse yaw: the turn that best lays the odometry's steps on the satellites' steps.

The window then refines it. Steps come from slip-checked phase, or from Dopplers where there is
none, so a slip during start-up does no harm.
"""

import cmath
import math

_MAX_SIGMA_RAD = 0.15
_MIN_PATH_M = 0.3
_MIN_AGREEMENT = 0.8
_MEMORY_M = 10.0
_MEMORY_RAD = 1.0  # the turn scale is not known yet, so steps before a turn count for less
_SHAPE_ERROR = 0.1  # of a step's length: sway, skid and delay


class Alignment:
    def __init__(self) -> None:
        self._pointer = 0j  # its angle is the present yaw
        self._lengths = 0.0  # what its length would be if all steps agreed
        self._information = self._path_m = 0.0

    def add(
        self, odometry_m: complex, turn_rad: float, ground_m: complex, sigma_m: float
    ) -> tuple[float, float] | None:
        """One step: by the odometry, half way through its turn, and as east + i north.

        Returns the yaw and a generous standard deviation, once they are good enough to refine.
        """
        kept = math.exp(-abs(odometry_m) / _MEMORY_M - abs(turn_rad) / _MEMORY_RAD)
        weight = 1 / (sigma_m**2 + abs(_SHAPE_ERROR * odometry_m) ** 2)
        half_turn = cmath.exp(0.5j * turn_rad)
        product = weight * ground_m * odometry_m.conjugate()
        self._pointer = (self._pointer * kept * half_turn + product) * half_turn
        self._lengths = self._lengths * kept + abs(product)
        # Spinning wheels go further than the ground, and say no more for it.
        self._information *= kept
        self._information += weight * min(abs(odometry_m), abs(ground_m)) ** 2
        self._path_m = self._path_m * kept + min(abs(odometry_m), abs(ground_m))
        enough = self._path_m >= _MIN_PATH_M and self._information >= _MAX_SIGMA_RAD**-2
        agreed = abs(self._pointer) >= _MIN_AGREEMENT * self._lengths
        return (cmath.phase(self._pointer), _MAX_SIGMA_RAD) if enough and agreed else None
