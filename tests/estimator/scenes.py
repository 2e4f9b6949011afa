"""Small scenarios, and ways to spoil a step on its way to the estimator."""

from dataclasses import replace

import numpy as np

from drivers.simulated.scenario import GnssErrors, Scenario
from drivers.simulated.simulation import Simulation
from estimator.fix import SatelliteUse
from estimator.frames import ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from tests.benchmarks import cuts

# Every real error but the random slips and dropouts, so that a test's own fault is the only one.
UNBROKEN = GnssErrors(flagged_slips_per_hour=0, unflagged_slips_per_hour=0, dropouts_per_hour=0)
# For limits of a centimetre or two, which the slow errors would hide.
QUIET = GnssErrors.only(noise=0.3, clock=1)


def scene(duration_s, **changes):
    defaults = {"seed": 1, "rate_hz": 2, "satellites": 20, "errors": UNBROKEN, "wheel_rate_hz": 20}
    return Scenario(duration_s=duration_s, **defaults | changes)


def first_step(scenario):
    return next(Simulation(scenario).steps())


def strongest(scenario, count):
    epoch = first_step(scenario).epoch
    return epoch.satellite[np.argsort(-epoch.cn0_dbhz)[:count]].tolist()


def with_epoch(step, **changes):
    return replace(step, epoch=replace(step.epoch, **changes))


def only(step, kept):
    """The step with just the satellites of this mask."""
    return replace(step, epoch=cuts.only(step.epoch, kept))


def during(start_s, end_s, alter):
    return lambda step: alter(step) if start_s <= step.elapsed_s < end_s else step


def moved(point, east_m=0.0, north_m=0.0, up_m=0.0):
    shift_m = np.array([east_m, north_m, up_m]) @ enu_from_ecef(point)
    return geodetic_from_ecef(ecef_from_geodetic(point) + shift_m)


def flat_m(enu_m):
    return np.hypot(enu_m[..., 0], enu_m[..., 1])


def shift_m(drive, start_s, end_s):
    """How far the error moved horizontally between these times."""
    return flat_m(drive.error_m[drive.at(end_s)] - drive.error_m[drive.at(start_s)])


def use_of(fix, satellite):
    return SatelliteUse(fix.satellites.use[fix.satellites.satellite == satellite].item())


def slips_seen(drive):
    uses = np.concatenate([fix.satellites.use for fix in drive.fixes])
    return np.count_nonzero(np.isin(uses, [SatelliteUse.SLIPPED, SatelliteUse.REPAIRED]))
