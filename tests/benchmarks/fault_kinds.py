"""The kinds of fault in the campaign: their ranges, and how each is aimed at a log."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimator.fix import SatelliteUse
from estimator.measurements import Motion, MotionSource
from estimator.satellites import SATELLITE_IDS
from tests.benchmarks import faults

_IN_USE = (SatelliteUse.HOLD, SatelliteUse.DROP, SatelliteUse.REPAIRED)
_CODE_M_CYC = 20  # multipath: metres on the code for a cycle on the phase


def log_uniform(random, low, high):
    return math.exp(random.uniform(math.log(low), math.log(high)))


class Aim:
    """One fault's moment in a clean run, and its random choices."""

    def __init__(self, part, start_gps_s, log, fixes, sky):
        self.at, self.size, self.seed = start_gps_s, part.size, part.seed
        self.lasting, self.sky, self._log = {"duration_s": part.duration_s}, sky, log
        self.random = np.random.default_rng(part.seed)
        # Ranked by lot, so that the choice seldom changes when the estimator uses one more or less.
        rank = self.random.permutation(SATELLITE_IDS)
        earlier = (fix.satellites for fix in reversed(fixes) if fix.time_gps_s < start_gps_s + 0.05)
        seen, used = next((s, u) for s in earlier if (u := np.isin(s.use, _IN_USE)).sum() >= 4)
        self.used = sorted(seen.satellite[used].tolist(), key=rank.__getitem__)
        self.highest = seen.satellite[used][np.argsort(-seen.elevation_deg[used])].tolist()

    def signed(self, least=1.0):
        """The size, or as little as this share of it, with either sign."""
        return self.size * self.random.uniform(least, 1) * float(self.random.choice((-1, 1)))

    def angle_rad(self):
        return self.random.uniform(0, math.tau)

    def level(self):
        """A horizontal vector of the size."""
        angle_rad = self.angle_rad()
        return self.size * math.sin(angle_rad), self.size * math.cos(angle_rad), 0.0

    def some(self, least, most):
        return tuple(self.used[: max(2, round(self.random.uniform(least, most) * len(self.used)))])

    def wheel_rates(self):
        """Speed and turn rate in the last second."""
        recent = self._log.between(self.at - 1, self.at)
        wheels = [m for m in recent if isinstance(m, Motion) and m.source is MotionSource.WHEELS]
        span_s = sum(m.end_gps_s - m.start_gps_s for m in wheels) or 1.0
        travel_m, turn_rad = sum(m.forward_m for m in wheels), sum(m.turn_rad or 0 for m in wheels)
        return travel_m / span_s, turn_rad / span_s


def _one(fault, term):
    return lambda aim: [fault(aim.at, aim.used[0], **{term: aim.signed()})]


def _two_clocks(aim):
    rates_m_s = zip(aim.used, (aim.signed(), aim.signed(0.3)), strict=False)
    return [faults.ClockFault(aim.at, each, rate_m_s=rate_m_s) for each, rate_m_s in rates_m_s]


def _bad_phase(aim):
    return [faults.BadPhase(aim.at, {each: aim.signed(0.2) for each in aim.some(1 / 3, 2 / 3)})]


def _phase_walk(aim):
    return [faults.PhaseWalk(aim.at, aim.sky, aim.level())]


def _wave(aim):
    shape = log_uniform(aim.random, 100e3, 300e3), log_uniform(aim.random, 600, 1800)
    angles_rad = aim.angle_rad(), aim.angle_rad()
    return [faults.IonosphereWave(aim.at, aim.sky, aim.size, *shape, *angles_rad)]


def _multipath(aim):
    return [faults.Multipath(aim.at, aim.some(0.5, 1), aim.size, _CODE_M_CYC * aim.size, aim.seed)]


def _spin(aim):
    return [faults.Spinning(aim.at, aim.size, **aim.lasting)]


def _frozen(aim):
    return [faults.Frozen(aim.at, *aim.wheel_rates(), **aim.lasting)]


def _zero(aim):
    return [faults.Frozen(aim.at, **aim.lasting)]


def _carried(aim):
    return [faults.Carried(aim.at, aim.sky, aim.level(), **aim.lasting)]


def _turned(aim):
    return [faults.FalseTurn(aim.at, aim.signed(), **aim.lasting)]


def _runaway(aim):
    return [faults.RunawayPoses(aim.at, aim.size, aim.angle_rad(), **aim.lasting)]


def _outage(aim):
    return [faults.Blackout(aim.at, tuple(aim.highest[: int(aim.size)]), aim.seed, **aim.lasting)]


@dataclass(frozen=True)
class Kind:
    build: Callable[[Aim], list[faults.Fault]]
    sizes: tuple[float, float] | None = None  # drawn log-uniformly, as are the durations
    unit: str = ""
    ramp: bool = False  # and not held to a step's limit
    durations_s: tuple[float, float] | None = None  # None: to the end of the run
    needs: tuple[str, ...] = ()  # of the scene


OF_SATELLITES = {
    "clock-ramp": Kind(_one(faults.ClockFault, "rate_m_s"), (0.001, 1), "m/s", True),
    "clock-acceleration": Kind(
        _one(faults.ClockFault, "acceleration_m_s2"), (1e-5, 0.01), "m/s²", True
    ),
    "clock-step": Kind(_one(faults.ClockFault, "step_m"), (0.05, 100), "m"),
    "phase-ramp": Kind(_one(faults.PhaseFault, "rate_m_s"), (0.001, 1), "m/s", True),
    "code-step": Kind(_one(faults.CodeFault, "step_m"), (1, 300), "m"),
    "two-clocks": Kind(_two_clocks, (0.001, 1), "m/s", True),
    "bad-phase": Kind(_bad_phase, (0.01, 10), "m/s", True),
    "phase-walk": Kind(_phase_walk, (0.02, 2), "m/s", True),
    "ionosphere": Kind(_wave, (0.5, 5), "TECU", True),
    "multipath": Kind(_multipath, (0.05, 0.25), "cycles", True),
}
OF_ODOMETRY = {
    "spin": Kind(_spin, (0.1, 2), "m/s", durations_s=(2, 30), needs=("wheels",)),
    "frozen-wheels": Kind(_frozen, durations_s=(5, 40), needs=("wheels", "travel")),
    "zero-wheels": Kind(_zero, durations_s=(2, 30), needs=("wheels", "travel")),
    "carried": Kind(_carried, (0.3, 20), "m", durations_s=(2, 25), needs=("wheels",)),
    "turned": Kind(_turned, (10, 180), "degrees", durations_s=(1, 5), needs=("wheels",)),
    "runaway-poses": Kind(_runaway, (0.05, 1), "m/s", True, (5, 60), ("poses",)),
}
KINDS = OF_SATELLITES | OF_ODOMETRY | {"outage": Kind(_outage, None, "left", durations_s=(3, 30))}
