"""Time and memory for each epoch, beside RTKLIB's code solution on the same data (R).

python -m tests.benchmarks.speed [epoch] [rtk] [release] [length] [scaling] [live]

Each time is processor time: beside another program the median of alternating runs, else the least
of five. `release` needs the git history, `scaling` also draws build/scaling.png, and `live` is
`tests.benchmarks.live`.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

from agent.replay.fixes import merged
from agent.tracker import Tracker
from drivers.gnss_log import GnssLog
from drivers.nmea.sentences import NmeaEncoder
from drivers.nmea.settings import NmeaSettings
from drivers.simulated.folder import write_folder
from drivers.simulated.scenario import RtkErrors, Scenario
from drivers.simulated.simulation import Simulation
from drivers.wheels.log import read_wheels
from drivers.wheels.settings import WheelSettings
from estimator.core import Estimator
from estimator.settings import Settings
from tests import needs, recordings
from tests.benchmarks.scoring import rtklib_command, score
from tests.benchmarks.tables import print_table
from tests.drive import feed_step

# The peak that wait4 reports is at least the parent's, so the child tells its own.
WITH_PEAK = """
import sys, agent.cli
status = agent.cli.main()
print(open("/proc/self/status").read(), file=sys.stderr)
sys.exit(status)
"""
PAIRS = 11
RUNS = 5
START_UP_EPOCHS = 50
WINDOWS_S = (1, 2, 5, 8, 12, 20, 30)
URBAN = "smartloc-berlin"
SATELLITES = (10, 20, 30, 40, 50, 60)


def child_cost(*command, **options):
    """Processor seconds of a program, and what it said on standard error."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    done = subprocess.run(list(map(str, command)), check=True, text=True, **pipes, **options)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stderr


def rtklib_ms(folder, scratch):
    """For each epoch that it reads; the conversion to RINEX is not counted."""
    spent_s, _ = child_cost(*rtklib_command(folder, scratch))
    return 1e3 * spent_s / (scratch / "gnss.obs").read_text().count("\n>")


def our_ms(folder, rtk=False):
    """From the bytes of both logs to the sentences."""
    tracker, encoder = Tracker(Settings(rtk=rtk)), NmeaEncoder(NmeaSettings())
    motions = read_wheels(folder / "wheels.log", WheelSettings())
    epochs = 0
    for item in merged(GnssLog(folder / "gnss.ubx", rtk=rtk), motions):
        if fix := tracker.feed(item):
            encoder.encode(fix)
            epochs += 1
            if epochs == START_UP_EPOCHS:
                began_s = time.process_time()
    return 1e3 * (time.process_time() - began_s) / (epochs - START_UP_EPOCHS)


def simulated(folder, duration_s):
    write_folder(Simulation(Scenario(duration_s)), folder, warm=True)
    return folder


def compared(pairs):
    """Our time, the other's, their ratio and its range."""
    ratios = [ours / theirs for ours, theirs in pairs]
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    return *map(median, zip(*pairs, strict=True)), median(ratios), spread


def epoch(scratch):
    def row(label, folder):
        own = Path(tempfile.mkdtemp(dir=scratch))
        pairs = [(our_ms(folder), rtklib_ms(folder, own)) for _ in range(PAIRS)]
        return label, *compared(pairs)

    cases = {
        "Simulated, 30 satellites at 10 Hz": simulated(scratch / "epoch", 120),
        "umea-walk, 1 Hz": needs.recording("umea-walk"),
    }
    header = ("With wheels", "phasefix, ms", "R, ms", "Ratio", "Its range")
    print_table("Bytes in to NMEA out", header, (row(*case) for case in cases.items()))


def rtk(scratch):
    write_folder(Simulation(Scenario(120, rtk=RtkErrors())), folder := scratch / "rtk", warm=True)
    pairs = [(our_ms(folder, rtk=True), our_ms(folder)) for _ in range(PAIRS)]
    print_table("With RTK at 5 Hz", ("On, ms", "Off, ms", "Ratio", "Its range"), [compared(pairs)])


def replay_cost(folder, scratch, tree=needs.ROOT):
    """Processor seconds and peak MB of the whole command, by the source in this tree."""
    files = [folder / "gnss.ubx", "--wheels", folder / "wheels.log"]
    # An installed package has its bytecode.
    cache = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
    options = {"cwd": tree, "env": os.environ | cache}
    if not (used := scratch / f"compiled-{tree.name}").exists():
        child_cost(sys.executable, "-c", WITH_PEAK, "replay", *files, **options)
        used.touch()
    spent_s, said = child_cost(sys.executable, "-c", WITH_PEAK, "replay", *files, **options)
    return spent_s, int(re.search(r"VmHWM:\s*(\d+)", said)[1]) * 1024e-6


def release(scratch):
    released = needs.released_tree(scratch)

    def row(label, folder):
        trees = needs.ROOT, released
        pairs = [[replay_cost(folder, scratch, tree)[0] for tree in trees] for _ in range(PAIRS)]
        return label, *compared(pairs)

    cases = {
        "Simulated, 300 s": simulated(scratch / "release", 300),
        "umea-walk": needs.recording("umea-walk"),
    }
    header = ("With wheels", "phasefix, s", "0.1.0, s", "Ratio", "Its range")
    print_table("The whole replay command", header, (row(*case) for case in cases.items()))


def length(scratch):
    def row(duration_s):
        folder = simulated(scratch / f"length-{duration_s}", duration_s)
        return duration_s, *replay_cost(folder, scratch)

    print_table("Replay", ("Log, s", "Processor, s", "Peak memory, MB"), map(row, (180, 1800)))


def estimator_ms(satellites=30, **settings):
    """The mean for an epoch, and the slowest epoch. Each counts with the least of its runs."""
    steps, runs_ms = list(Simulation(Scenario(90, satellites=satellites)).steps()), []
    for _ in range(RUNS):
        estimator, ends_s = Estimator(Settings(**settings)), []
        for step in steps:
            feed_step(estimator, step)
            ends_s.append(time.process_time())
        runs_ms.append(1e3 * np.diff(ends_s[START_UP_EPOCHS:]))
    least_ms = np.min(runs_ms, axis=0)
    return float(least_ms.mean()), float(least_ms.max())


def window_row(window_s):
    def error_m(name):
        fixes = recordings.solve(recordings.messages(name), window_s=window_s)
        return score(name, fixes)["horizontal"]

    errors_m = recordings.geometric_mean(map(error_m, recordings.MOVING)), error_m(URBAN)
    return window_s, *estimator_ms(window_s=window_s), *errors_m


def scaling(_):
    from matplotlib.figure import Figure

    windows = list(map(window_row, WINDOWS_S))
    skies = [(count, *estimator_ms(count)) for count in SATELLITES]
    times, errors = ("Mean, ms", "Slowest, ms"), ("The moving six, m", f"{URBAN}, m")
    print_table("The estimator's time for an epoch", ("window_s", *times, *errors), windows)
    print_table("The estimator's time for an epoch", ("Satellites", *times), skies)
    figure = Figure(figsize=(8, 3), layout="constrained")
    plots = zip(figure.subplots(1, 2), (windows, skies), ("window_s", "satellites"), strict=True)
    for axes, rows, label in plots:
        for column, name in ((2, "slowest"), (1, "mean")):
            axes.plot([row[0] for row in rows], [row[column] for row in rows], "o-", label=name)
        axes.set(xlabel=label, ylabel="ms for an epoch", xlim=0, ylim=0)
        axes.grid(alpha=0.3)
        axes.legend()
    (needs.ROOT / "build").mkdir(exist_ok=True)
    figure.savefig(needs.ROOT / "build/scaling.png", dpi=100)


def live(_):
    subprocess.run([sys.executable, "-m", "tests.benchmarks.live"], check=True)


PARTS = {part.__name__: part for part in (epoch, rtk, release, length, scaling, live)}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        for part in sys.argv[1:] or PARTS:
            PARTS[part](Path(directory))
