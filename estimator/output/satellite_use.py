"""Why each satellite of an epoch is used or not."""

import numpy as np

from estimator.fix import Satellites, SatelliteUse
from estimator.models.broadcast import Signals
from estimator.smoother.smoother import Smoother

_USE = {use.name: use.value for use in SatelliteUse}  # NumPy is slow to take an enum


def unplaced(signals: Signals, use: str = "DROP") -> Satellites:
    """As far as it can be told without a position."""
    epoch, ephemerides = signals.epoch, signals.broadcast.ephemerides
    uses = np.where(ephemerides.usable[epoch.satellite], _USE[use], _USE["NO_EPHEMERIS"])
    uses[ephemerides.unhealthy[epoch.satellite]] = _USE["UNHEALTHY"]
    elevation_deg, azimuth_deg, repaired = np.zeros((3, len(uses)))
    return Satellites(epoch.satellite, uses, elevation_deg, azimuth_deg, epoch.cn0_dbhz, repaired)


def placed(signals: Signals, smoother: Smoother) -> Satellites:
    """Later lines overrule earlier ones."""
    prefit, told = smoother.step.prefit, unplaced(signals, "OUTLIER")
    repaired_m = smoother.step.slips.slip_m + smoother.recovery.take_found_m()[prefit.satellite]
    uses = np.where(smoother.ambiguities.held[prefit.satellite], _USE["HOLD"], _USE["DROP"])
    uses[smoother.step.slipped] = _USE["SLIPPED"]
    uses[repaired_m != 0] = _USE["REPAIRED"]
    uses[~prefit.has_phase] = _USE["WEAK"]
    uses[~prefit.epoch.has_phase[prefit.rows]] = _USE["NO_PHASE"]
    uses[smoother.monitors.ramps.excluded[prefit.satellite]] = _USE["DRIFTING"]
    uses[~prefit.is_high] = _USE["LOW"]
    rows, sight = prefit.rows, prefit.sight_enu
    told.use[rows], told.repaired_cyc[rows] = uses, repaired_m / prefit.wavelength_m
    told.elevation_deg[rows] = np.degrees(np.arcsin(np.minimum(sight[2], 1.0)))
    told.azimuth_deg[rows] = np.degrees(np.arctan2(sight[0], sight[1])) % 360
    return told
