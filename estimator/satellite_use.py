"""Why each satellite of an epoch is used or not."""

import numpy as np

from estimator import noise
from estimator.arrays import Bools
from estimator.ephemerides import Ephemerides
from estimator.fix import Satellites, SatelliteUse
from estimator.measurements import Epoch
from estimator.satellites import SATELLITE_IDS
from estimator.sky import Sky
from estimator.track import Outcome

_NONE_HELD = np.zeros(SATELLITE_IDS, bool)


def describe(
    epoch: Epoch,
    ephemerides: Ephemerides,
    sky: Sky | None = None,
    outcome: Outcome | None = None,
    held: Bools = _NONE_HELD,
) -> Satellites:
    """Later lines overrule earlier ones. `held` is by satellite id."""
    count = len(epoch.satellite)
    use = np.full(count, SatelliteUse.OUTLIER.value if sky else SatelliteUse.DROP.value)
    elevation_deg, azimuth_deg, repaired_cyc = np.zeros((3, count))
    if sky:
        index = sky.signals.index
        elevation_deg[index] = np.degrees(sky.elevation_rad)
        azimuth_deg[index] = np.degrees(sky.azimuth_rad) % 360
        seen = np.where(held[sky.satellite], SatelliteUse.HOLD.value, SatelliteUse.DROP.value)
        if outcome:
            repaired_cyc[index] = outcome.slip_m / sky.wavelength_m
            seen[outcome.slipped & ~outcome.linked] = SatelliteUse.SLIPPED.value
            seen[outcome.slip_m != 0] = SatelliteUse.REPAIRED.value
        seen[~sky.has_phase] = SatelliteUse.WEAK.value
        seen[~epoch.has_phase[index]] = SatelliteUse.NO_PHASE.value
        seen[elevation_deg[index] < noise.MIN_ELEVATION_DEG] = SatelliteUse.LOW.value
        use[index] = seen
    use[~ephemerides.usable[epoch.satellite]] = SatelliteUse.NO_EPHEMERIS.value
    use[ephemerides.unhealthy[epoch.satellite]] = SatelliteUse.UNHEALTHY.value
    return Satellites(
        epoch.satellite, use, elevation_deg, azimuth_deg, epoch.cn0_dbhz, repaired_cyc
    )
