"""The slowest epoch from 10 s before an outage to 80 s after it. Each counts with its least."""

import time
from copy import deepcopy
from dataclasses import replace

import numpy as np

from drivers.simulated.scenario import Outage, Scenario
from drivers.simulated.simulation import Simulation
from estimator.core import Estimator
from estimator.measurements import Epoch
from estimator.satellites import SATELLITE_IDS
from tests.benchmarks import cuts
from tests.benchmarks.tables import print_table
from tests.recordings import feed, messages

RUNS = 5


def slowest_ms(items, start_gps_s):
    estimator, runs_ms = Estimator(), []
    while not ((fix := feed(estimator, items.pop(0))) and fix.time_gps_s > start_gps_s - 10):
        pass
    for _ in range(RUNS):
        copy, ends_s = deepcopy(estimator), [time.process_time()]
        ends_s += [time.process_time() for item in items if feed(copy, item)]
        runs_ms.append(1e3 * np.diff(ends_s))
    return float(np.min(runs_ms, axis=0).max())


def simulated(satellites, duration_s, alter=lambda epoch: epoch):
    scenario = Scenario(110 + duration_s, satellites=satellites, events=[Outage(30, duration_s)])
    steps = Simulation(scenario).steps()
    items = [each for s in steps for each in (*s.navigation, *s.motions, alter(s.epoch))]
    return slowest_ms(items, scenario.start_gps_s + 30)


def scrambled(epoch):
    """No count is whole, and each phase's changes every few seconds."""
    random = np.random.default_rng(int(epoch.time_gps_s // 4))
    added_cyc = random.uniform(-9, 9, SATELLITE_IDS)[epoch.satellite] * epoch.has_phase
    second = epoch.second_band and scrambled(epoch.second_band)
    return replace(epoch, phase_cyc=epoch.phase_cyc + added_cyc, second_band=second)


def real(name):
    items = messages(name)
    start_gps_s = next(each.time_gps_s for each in items if isinstance(each, Epoch)) + 60
    items = list(cuts.cut(items, start_gps_s, 30, 0))
    late = (
        i for i, x in enumerate(items) if isinstance(x, Epoch) and x.time_gps_s > start_gps_s + 110
    )
    return slowest_ms(items[: next(late, None)], start_gps_s)


def table():
    rows = [(f"Simulated, {count} satellites", simulated(count, 30)) for count in (30, 40, 60)]
    rows.append(("Simulated, 30 satellites, never whole", simulated(30, 10, scrambled)))
    rows += [(name, real(name)) for name in ("umea-walk", "colorado-walk", "smartloc-berlin")]
    print_table("The slowest epoch", ("With wheels", "ms"), rows)
