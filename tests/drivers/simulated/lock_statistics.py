"""How a receiver loses and regains lock, from its epochs alone.

Compare the simulator with the real walks: python -m tests.drivers.simulated.lock_statistics
"""

from collections import defaultdict
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drivers.simulated.scenario import Outage, Scenario
from drivers.simulated.simulation import Simulation
from estimator.measurements import Epoch
from estimator.satellites import LIGHT_M_S, System, system_of
from tests import recordings

WALKS = {"umea-walk": 1, "galway-park-walk": 2}  # and their rates in Hz
STEADY_S, BRIEF_S = 10.0, 5.0


class Sample(NamedTuple):
    index: int  # of the epoch
    time_s: float
    has_phase: bool
    lock_s: float
    known: bool
    subtracted: bool
    cn0_dbhz: float
    from_code_cyc: float
    phase_cyc: float


def signals(epochs):
    """The samples of each satellite and band, which is 0 or 1."""
    found = defaultdict(list)
    for index, epoch in enumerate(epochs):
        time_s = epoch.time_gps_s - epochs[0].time_gps_s
        for number, band in enumerate(filter(None, (epoch, epoch.second_band))):
            columns = (
                *(band.has_phase, band.lock_s, band.half_cycle_known, band.half_cycle_subtracted),
                band.cn0_dbhz,
                band.phase_cyc - band.code_m * band.frequency_hz / LIGHT_M_S,
                band.phase_cyc,
            )
            rows = zip(*(column.tolist() for column in columns), strict=True)
            for satellite, row in zip(band.satellite.tolist(), rows, strict=True):
                found[satellite, number].append(Sample(index, time_s, *row))
    return found


def _split(samples, is_break):
    runs = [samples[:1]] if samples else []
    for before, sample in pairwise(samples):
        if sample.index != before.index + 1 or is_break(before, sample):
            runs.append([])
        runs[-1].append(sample)
    return runs


def locks(samples):
    with_phase = [sample for sample in samples if sample.has_phase]
    return _split(with_phase, lambda before, sample: sample.lock_s < before.lock_s)


def _began_s(lock):
    return lock[0].time_s - lock[0].lock_s


def _kind(satellite, band):
    system = system_of(satellite)
    if system is System.GALILEO or (system is System.GPS and band):
        return "pilot"
    return system.name


def _code_figures(samples, last_index):
    for run in _split(samples, lambda *_: False):
        if times_s := [sample.time_s for sample in run if sample.has_phase]:
            if run[0].index > 0:
                yield "code before phase, s", min(times_s[0] - run[0].time_s, BRIEF_S)
            if run[-1].index < last_index:
                yield "code outlasts phase, s", min(run[-1].time_s - times_s[-1], BRIEF_S)
    for sample in samples:
        if not sample.has_phase:
            yield "lock time 0 without phase", sample.lock_s == 0


def _lock_figures(before, lock, kind):
    if before[-1].lock_s >= STEADY_S:
        usual_dbhz = np.median([sample.cn0_dbhz for sample in before])
        yield "fade at the last phase, dB", usual_dbhz - before[-1].cn0_dbhz
        yield "fade at the first phase, dB", usual_dbhz - lock[0].cn0_dbhz
        yield "first new lock is brief", lock[-1].lock_s < BRIEF_S
    elif before[-1].lock_s < BRIEF_S:
        yield "brief lock, s", before[-1].lock_s
        yield "gap after a brief lock, s", min(_began_s(lock) - before[-1].time_s, BRIEF_S)
    if kind != "GLONASS":  # an M8P adds metres to its code
        yield "phase starts within a cycle of the code", abs(lock[0].from_code_cyc) <= 1
    resolved = [sample for sample in lock if sample.known]
    if kind == "pilot":
        yield "pilot is resolved at once", lock[0].known and not lock[0].subtracted
    elif resolved and lock[-1].lock_s >= STEADY_S:
        yield f"half cycle of {kind}, s", resolved[0].lock_s
        yield "half cycle is subtracted", resolved[0].subtracted
        yield "flag flips later", len({sample.subtracted for sample in resolved}) > 1


def statistics(epochs):
    """The mean of each figure. Gaps count up to 5 s: a longer one is the scenery's doing."""
    values = defaultdict(list)
    for (satellite, band), samples in signals(epochs).items():
        if system_of(satellite) is System.QZSS:
            continue
        figures = list(_code_figures(samples, len(epochs) - 1))
        for before, lock in pairwise(locks(samples)):
            figures += _lock_figures(before, lock, _kind(satellite, band))
        for name, value in figures:
            values[name].append(value)
    return {name: float(np.mean(values[name])) for name in sorted(values)}


@cache
def real(name):
    return statistics([item for item in recordings.gnss(name) if isinstance(item, Epoch)])


@cache
def simulated(rate_hz):
    outages = [Outage(start_s, 3) for start_s in np.arange(20, 600, 45.13)]
    scenario = Scenario(600, rate_hz=rate_hz, wheels=None, events=outages)
    return statistics(list(Simulation(scenario).epochs()))


if __name__ == "__main__":
    columns = [one for name, hz in WALKS.items() for one in (real(name), simulated(hz))]
    print("| |", *(f"{name} | Simulated, {hz} Hz |" for name, hz in WALKS.items()))
    for figure in columns[0]:
        print(f"| {figure} |", *(f"{one.get(figure, np.nan):.2f} |" for one in columns))
