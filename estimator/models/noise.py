"""The noise that more than one stage needs; a factor's own is in its file.

Unless a source is named, each tuned number in the estimator was chosen on all the recordings of
docs/accuracy.md together, and serves all of them.
"""

import numpy as np

from estimator.arrays import Floats
from estimator.models.prefit import Prefit
from estimator.satellites import IDS_PER_SYSTEM

# What orbits, clocks and the ionosphere together add to the change of a phase: GPS, Galileo,
# BeiDou, QZSS, GLONASS.
RANGE_WALK_M2_S = np.repeat([5e-3, 1.8e-3, 3.1e-3, 2.4e-3, 11e-3], IDS_PER_SYSTEM) ** 2

RATE_WALK_M_S_SQRT_S = np.array([3.0, 3.0, 1.0, 0.2])  # east, north, up, clock
CLOCK_WALK_M_SQRT_S = 0.1
FREE_CLOCK_M = 100.0  # about a clock that has jumped, once the jump's size is roughly known
CONTESTED = 3.0  # satellites that were picked for agreeing with the prediction say little more

PHASE_CHANGE_M = 0.0022
_DOPPLER_M_S = 0.03


def phase_change_sigma_m(prefit: Prefit, span_s: float, variance_factor: float) -> Floats:
    """Tracking noise and multipath at both ends, and the range error's walk in between."""
    ends = prefit.cn0_variance + 0.5 / prefit.sin_elevation
    walk_m2 = RANGE_WALK_M2_S[prefit.satellite] * span_s
    sigma_m: Floats = np.sqrt(ends * (PHASE_CHANGE_M**2 * variance_factor) + walk_m2)
    return sigma_m


def doppler_sigma_m_s(prefit: Prefit, variance_factor: float) -> Floats:
    return ((prefit.cn0_variance + 0.5) * (2 * _DOPPLER_M_S**2 * variance_factor)) ** 0.5
