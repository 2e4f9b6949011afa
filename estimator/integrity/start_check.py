"""Whether the code puts the robot where it was said to start."""

import numpy as np

from estimator.arrays import Floats
from estimator.gaussian import inverse
from estimator.models.state import State

_PLAUSIBLE = 10.0  # χ²
_EYE = np.eye(3)


def start_doubt_m2(
    state: State, start_ecef_m: Floats, sigma_m: float, code_m2: float
) -> Floats | None:
    """What the stated error must allow, in east, north and up; None while the start is plausible.

    The window has taken the start for known to `sigma_m`. That is taken out of its origin again.
    """
    gain = sigma_m**2 * inverse(_EYE * sigma_m**2 * (1 + 1e-6) - state.origin_m2)
    off_m = gain.dot(state.enu_from_ecef.dot(state.origin_ecef_m - start_ecef_m))
    off_m2 = gain * sigma_m**2 + _EYE * code_m2
    chi2 = off_m[:2].dot(inverse(off_m2[:2, :2])).dot(off_m[:2])
    return off_m * off_m[:, None] if chi2 > _PLAUSIBLE else None
