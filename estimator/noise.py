"""How large each error is. These were measured on real recordings, and serve all of them."""

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.satellites import IDS_PER_SYSTEM

MIN_ELEVATION_DEG = 10.0
MIN_PHASE_CN0_DBHZ = 28.0
UNKNOWN_CN0_DBHZ = 42.0  # assumed where a file gives no signal strength

# By system: GPS, Galileo, BeiDou, QZSS, GLONASS.
ANCHOR_WALK_M_SQRT_S = np.array([3.5e-3, 1.3e-3, 2.2e-3, 1.7e-3, 8e-3])
ANCHOR_RATE_M_S = np.array([2e-4, 1.5e-4, 1.5e-4, 1.5e-4, 7e-4])  # at the zenith
ANCHOR_RATE_LIFE_S = 1_500.0
CODE_BIAS_M = np.array([1.0, 1.0, 1.0, 1.0, 3.0])
CODE_BIAS_LIFE_S = 1_000.0
SYSTEM_BIAS_M = 30.0
SYSTEM_BIAS_WALK_M_SQRT_S = 0.01

# Beyond the models: ionosphere, its gradients to the east and north, troposphere.
ATMOSPHERE_M = (1.5, 0.5, 0.5, 0.1)
ATMOSPHERE_WALK_M_SQRT_S = (3e-4, 1e-4, 1e-4, 1e-4)

VELOCITY_WALK_M_S_SQRT_S = np.array([3.0, 3.0, 1.0, 0.2])  # east, north, up, clock
CLOCK_WALK_M_SQRT_S = 0.1
CODE_CLOCK_WALK_M_SQRT_S = 0.3  # against the phase's clock

PHASE_M = 0.008
USUAL_ROUGHNESS = 2.5  # up to which that holds
MULTIPATH_LIFE_S = 1.0
PHASE_CHANGE_M = 0.0022
CODE_M = 6.0
CODE_WEAKNESS = 1.6
DOPPLER_M_S = 0.03


def weakness(cn0_dbhz: Floats) -> Floats:
    """Tracking noise variance, against that of a signal of 40 dB-Hz."""
    return np.power(10.0, (40 - cn0_dbhz) / 10)


def phase_sigma_m(sin_elevation: Floats, weak: Floats) -> Floats:
    """Mostly multipath, which lasts for seconds."""
    return PHASE_M * np.sqrt(sin_elevation**-2 + weak)


def phase_change_sigma_m(
    satellite: Ints, sin_elevation: Floats, weak: Floats, span_s: float, roughness: float
) -> Floats:
    """Tracking noise and multipath at both ends, which motion roughens, and the anchor's walk."""
    at_rest_m2 = PHASE_CHANGE_M**2 * (weak + 0.5 / sin_elevation)
    walk_m2 = ANCHOR_WALK_M_SQRT_S[satellite // IDS_PER_SYSTEM] ** 2 * span_s
    sigma_m: Floats = np.sqrt(at_rest_m2 * roughness**2 + walk_m2)
    return sigma_m


def code_sigma_m(sin_elevation: Floats, weak: Floats) -> Floats:
    """Far above the tracking noise, since code errors last much longer than an epoch."""
    return CODE_M * np.sqrt(sin_elevation**-2 + CODE_WEAKNESS * weak)


def doppler_sigma_m_s(weak: Floats) -> Floats:
    return DOPPLER_M_S * np.sqrt(1 + 2 * weak)
