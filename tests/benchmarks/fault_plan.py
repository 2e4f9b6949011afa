"""The runs of the fault campaign. Each is a pure function of the seed and its number."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tests.benchmarks.fault_kinds import KINDS, OF_ODOMETRY, OF_SATELLITES, log_uniform
from tests.benchmarks.fault_scenes import SCENES, Scene

RUNS = 1020  # a few fall where there is no truth
_PAIRS = 0.25
_RAMP_S, _STEP_S, _AFTER_ODOMETRY_S = (120, 300), 60, 45  # how long a run goes on
_SECOND_FAULT_S, _SHORTLY_AFTER_S = 60, 10  # the latest that a pair's second, or an outage, begins
_CARRIED_M_S = 1.5


@dataclass(frozen=True)
class Part:
    kind: str
    start_s: float  # from the run's onset
    duration_s: float
    size: float | None
    seed: int

    @property
    def end_s(self):
        return self.start_s + self.duration_s

    def __str__(self):
        size = "" if self.size is None else f" {self.size:.3g} {KINDS[self.kind].unit}"
        end = f" to {self.end_s:.0f}" if self.end_s < math.inf else ""
        return f"{self.kind}{size} from {self.start_s:.0f}{end} s"


@dataclass(frozen=True)
class Run:
    seed: int
    number: int
    scene: Scene
    bands: str
    onset_s: float  # from the scene's first epoch
    length_s: float
    parts: tuple[Part, ...]

    @property
    def kinds(self):
        return [part.kind for part in self.parts if part.kind != "outage"]

    @property
    def label(self):
        if len(self.kinds) == 1:
            return self.kinds[0]
        return "pair-with-odometry" if self.kinds[1] in OF_ODOMETRY else "pair-of-satellites"

    @property
    def ramp(self):
        return any(KINDS[kind].ramp for kind in self.kinds)

    @property
    def sky(self):
        """What an odometry fault meets; None without one."""
        last = self.parts[-1]
        if last.kind == "outage":
            return "2 to 4 left" if last.size else "total outage"
        return "open sky" if last.kind in OF_ODOMETRY else None

    @property
    def returns_s(self):
        """When the sky returns; under open sky, when the odometry's fault ends."""
        return self.parts[-1].end_s

    def __str__(self):
        where = f"{self.scene.name}, bands {self.bands}, onset {self.onset_s:.0f} s"
        return f"{self.number}: {where}: {' + '.join(map(str, self.parts))}"


def plan(seed, count=RUNS, scenes=SCENES):
    return [_run(seed, number, scenes) for number in range(count)]


def _run(seed, number, scenes):
    random = np.random.default_rng([seed, number])
    kinds = [str(random.choice([*OF_SATELLITES, *OF_ODOMETRY]))]
    if random.random() < _PAIRS:
        kinds.insert(0, str(random.choice([k for k in OF_SATELLITES if k != kinds[0]])))
    parts, length_s = [], 0.0
    for kind in kinds:
        start_s = random.uniform(0, _SECOND_FAULT_S) if parts else 0.0
        part = _part(random, kind, start_s)
        if kind in OF_ODOMETRY:
            parts += (added := _with_outage(random, part))
            end_s = max(each.end_s for each in added) + _AFTER_ODOMETRY_S
        else:
            parts.append(part)
            end_s = start_s + (log_uniform(random, *_RAMP_S) if KINDS[kind].ramp else _STEP_S)
        length_s = max(length_s, end_s)
    needs = {need for kind in kinds for need in KINDS[kind].needs}
    fit = [s for s in scenes if needs <= set(s.has) and s.first_s + length_s <= s.length_s]
    weights = np.array([scene.weight for scene in fit])
    scene = fit[random.choice(len(fit), p=weights / weights.sum())]
    onset_s = random.uniform(scene.first_s, scene.length_s - length_s)
    bands = str(random.choice(("auto", "one")))
    return Run(seed, number, scene, bands, onset_s, length_s, tuple(parts))


def _part(random, name, start_s):
    kind = KINDS[name]
    size = kind.sizes and log_uniform(random, *kind.sizes)
    duration_s = log_uniform(random, *kind.durations_s) if kind.durations_s else math.inf
    if name == "carried":
        duration_s = max(duration_s, size / _CARRIED_M_S)
    return Part(name, start_s, duration_s, size, int(random.integers(2**31)))


def _with_outage(random, fault):
    left = int(random.integers(2, 5)) if random.random() < 0.5 else 0
    outage = replace(_part(random, "outage", fault.start_s), size=left)
    longest_s = KINDS["outage"].durations_s[1]
    match random.choice(("open", "during", "after", "contains")):
        case "open":
            return [fault]
        case "during" if fault.kind != "carried":
            start_s = random.uniform(fault.start_s, fault.end_s)
        case "after" if fault.kind != "carried":
            start_s = fault.end_s + random.uniform(0, _SHORTLY_AFTER_S)
        case _:
            inner_s = min(fault.duration_s, longest_s - 1)
            outer_s = max(outage.duration_s, inner_s + 1)
            start_s = fault.start_s + random.uniform(0, outer_s - inner_s)
            fault = replace(fault, start_s=start_s, duration_s=inner_s)
            return [fault, replace(outage, duration_s=outer_s)]
    return [fault, replace(outage, start_s=start_s)]
