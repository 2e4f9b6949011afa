"""The variables for what the models leave of the atmosphere's delays.

Shared by all satellites: the ionosphere's zenith delay and its gradients to the east and north,
which follow rates of their own, and the troposphere's zenith delay. Each satellite also has the
vertical delay at its own pierce point, beyond that plane.
"""

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.factors.range_error import KEEP_S
from estimator.models.prefit import Prefit
from estimator.window.variables import Variables

_SHARED_M = np.array([1.5, 0.5, 0.5, 0.1])
_SHARED_WALK_M_SQRT_S = np.array([2e-3, 7e-4, 7e-4, 1e-4])
_RATES_M_S, _RATE_CORRELATION_S = np.array([3e-4, 1e-4, 1e-4]), 5_000.0
_OWN_M, _OWN_CORRELATION_S = 0.4, 10_000.0


def add_shared(variables: Variables, scale: float) -> Ints:
    slots = variables.add(np.zeros(4), _SHARED_M * scale)
    variables.walk[slots] = _SHARED_WALK_M_SQRT_S * scale
    rates = "ionosphere rate", np.arange(3), _RATES_M_S * scale, _RATE_CORRELATION_S, np.inf
    variables.rate_slot[slots[:3]] = variables.stationary(*rates)
    return slots


def add_own(prefit: Prefit, variables: Variables, scale: float, walk_m_sqrt_s: float) -> Ints:
    """For the satellites that are high enough."""
    satellite = prefit.satellite[prefit.is_high]
    sigma_m: Floats = np.full(len(satellite), _OWN_M * scale)
    slots = variables.stationary("ionosphere", satellite, sigma_m, _OWN_CORRELATION_S, KEEP_S)
    variables.walk[slots] = walk_m_sqrt_s * scale
    return slots
