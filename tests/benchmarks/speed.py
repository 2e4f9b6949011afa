"""Time and memory for each epoch, beside RTKLIB's code solution on the same data (R).

python -m tests.benchmarks.speed [epoch] [length] [scaling] [live]

Each time is processor time: against RTKLIB the median of alternating runs, else the least of five.
`scaling` also draws build/scaling.png, and `live` is `tests.benchmarks.live`.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import re
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import median
from unittest.mock import patch

from agent.replay.fixes import merged
from agent.tracker import Tracker
from drivers.gnss_log import GnssLog
from drivers.nmea.sentences import NmeaEncoder
from drivers.nmea.settings import NmeaSettings
from drivers.simulated.folder import write_folder
from drivers.simulated.scenario import Scenario
from drivers.simulated.simulation import Simulation
from drivers.wheels.log import read_wheels
from drivers.wheels.settings import WheelSettings
from estimator.core import Estimator
from estimator.methods import METHODS
from estimator.settings import Settings
from tests import needs, recordings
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
WINDOWS = (1, 2, 5, 10, 20)
SATELLITES = (10, 20, 30, 40, 50, 60)


def child_cost(*command):
    """Processor seconds of a program, and what it said on standard error."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    done = subprocess.run(list(map(str, command)), check=True, text=True, **pipes)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stderr


def rtklib_ms(folder, scratch):
    """For each epoch that it reads; the conversion to RINEX is not counted."""
    obs, nav, settings = scratch / "gnss.obs", scratch / "gnss.nav", scratch / "code.conf"
    if not obs.exists():
        convert = [needs.program("convbin", "rtklib"), "-r", "ubx", "-v", "3.03", "-od", "-os"]
        child_cost(*convert, "-o", obs, "-n", nav, folder / "gnss.ubx")
        settings.write_text(
            "pos1-navsys=61\npos1-ionoopt=brdc\npos1-tropopt=saas\npos1-elmask=10\n"
        )
    solve = [needs.program("rnx2rtkp", "rtklib"), "-k", settings, "-p", "0"]
    spent_s, _ = child_cost(*solve, "-o", scratch / "code.pos", obs, nav)
    return 1e3 * spent_s / obs.read_text().count("\n>")


def our_ms(folder):
    """From the bytes of both logs to the sentences."""
    tracker, encoder = Tracker(Settings()), NmeaEncoder(NmeaSettings())
    motions = read_wheels(folder / "wheels.log", WheelSettings())
    epochs = 0
    for item in merged(GnssLog(folder / "gnss.ubx"), motions):
        if fix := tracker.feed(item):
            encoder.encode(fix)
            epochs += 1
            if epochs == START_UP_EPOCHS:
                began_s = time.process_time()
    return 1e3 * (time.process_time() - began_s) / (epochs - START_UP_EPOCHS)


def simulated(folder, duration_s):
    write_folder(Simulation(Scenario(duration_s)), folder, warm=True)
    return folder


def epoch(scratch):
    def row(label, folder):
        own = Path(tempfile.mkdtemp(dir=scratch))
        pairs = [(our_ms(folder), rtklib_ms(folder, own)) for _ in range(PAIRS)]
        ratios = [ours_ms / peer_ms for ours_ms, peer_ms in pairs]
        spread = f"{min(ratios):.1f} to {max(ratios):.1f}"
        return label, *map(median, zip(*pairs, strict=True)), median(ratios), spread

    cases = {
        "Simulated, 30 satellites at 10 Hz": simulated(scratch / "epoch", 120),
        "umea-walk, 1 Hz": needs.recording("umea-walk"),
    }
    header = ("With wheels", "phasefix, ms", "R, ms", "Ratio", "Its range")
    print_table("Bytes in to NMEA out", header, (row(*case) for case in cases.items()))


def length(scratch):
    def row(duration_s):
        folder = simulated(scratch / f"length-{duration_s}", duration_s)
        files = [folder / "gnss.ubx", "--wheels", folder / "wheels.log"]
        spent_s, said = child_cost(sys.executable, "-c", WITH_PEAK, "replay", *files)
        return duration_s, spent_s, int(re.search(r"VmHWM:\s*(\d+)", said)[1]) * 1024e-6

    print_table("Replay", ("Log, s", "Processor, s", "Peak memory, MB"), map(row, (180, 1800)))


def estimator_ms(satellites):
    steps, spent_s = list(Simulation(Scenario(30, satellites=satellites)).steps()), []
    for _ in range(RUNS):
        estimator = Estimator()
        for i, step in enumerate(steps):
            if i == START_UP_EPOCHS:
                began_s = time.process_time()
            feed_step(estimator, step)
        spent_s.append(time.process_time() - began_s)
    return 1e3 * min(spent_s) / (len(steps) - START_UP_EPOCHS)


def window_row(epochs):
    names = ("colorado-walk", "galway-park-walk", "smartloc-berlin")
    with patch.dict(METHODS, full=replace(METHODS["full"], window_epochs=epochs)):
        scores = [recordings.score(n, recordings.solve(recordings.messages(n))) for n in names]
        return epochs, estimator_ms(30), *(figures["horizontal"] for figures in scores)


def scaling(_):
    from matplotlib.figure import Figure

    windows = list(map(window_row, WINDOWS))
    skies = [(count, estimator_ms(count)) for count in SATELLITES]
    errors = ("colorado-walk, m", "galway-park-walk, m", "smartloc-berlin, m")
    print_table("Window length", ("Epochs", "Estimator, ms", *errors), windows)
    print_table("Satellites", ("Satellites", "Estimator, ms"), skies)
    figure = Figure(figsize=(8, 3), layout="constrained")
    plots = zip(
        figure.subplots(1, 2), (windows, skies), ("epochs in the window", "satellites"), strict=True
    )
    for axes, rows, label in plots:
        axes.plot([row[0] for row in rows], [row[1] for row in rows], "o-")
        axes.set(xlabel=label, ylabel="ms for each epoch", xlim=0, ylim=0)
        axes.grid(alpha=0.3)
    (needs.ROOT / "build").mkdir(exist_ok=True)
    figure.savefig(needs.ROOT / "build/scaling.png", dpi=100)


def live(_):
    subprocess.run([sys.executable, "-m", "tests.benchmarks.live"], check=True)


PARTS = {"epoch": epoch, "length": length, "scaling": scaling, "live": live}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        for part in sys.argv[1:] or PARTS:
            PARTS[part](Path(directory))
