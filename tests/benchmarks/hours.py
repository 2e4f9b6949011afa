"""Accuracy and honesty over hours, and on the Earth: those tables of docs/accuracy.md.

python -m tests.benchmarks.hours [shifts] [points] [parked] [recordings] [simulated]

`shifts` also draws build/settling.png.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import islice, product

import numpy as np

from drivers.simulated.scenario import Scenario
from estimator.core import Estimator
from estimator.fix import CIRCLE_95
from estimator.frames import enu_from_ecef
from estimator.measurements import Epoch
from estimator.settings import BANDS, FRAMES, Settings
from tests import needs
from tests.benchmarks.scoring import SETTLING_S, score
from tests.benchmarks.tables import print_table
from tests.drive import Drive
from tests.recordings import (
    MOVING,
    POOR_START,
    SHIFTS,
    STATIC,
    Truth,
    feed,
    geometric_mean,
    gnss_log,
    solve,
)

HOUR_S = 3600
SEEDS, SIMULATED_S = 12, 2 * HOUR_S
NIGHT_S = 900  # longer than any frame is kept
MOVES_M = (0.0, 0.5, 1.0, 2.0, 5.0, 20.0)


def each(work, *choices):
    """The results by their arguments, for every combination of these."""
    cases = list(product(*choices))
    with ProcessPoolExecutor() as pool:
        return dict(zip(cases, pool.map(work, *zip(*cases, strict=True)), strict=True))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def errors(name, fixes):
    """Three rows, where there is truth: time since the first fix, error and claim on the Earth."""
    truth, fixes = Truth(name), [fix for fix in fixes if fix.solution]
    rows = [
        (f.time_gps_s, np.hypot(*truth.error_m(f)[:2]), f.solution.absolute.horizontal_m)
        for f in fixes[:: 1 + len(fixes) // 3000]
        if abs(truth.time_gps_s - f.time_gps_s).min() < 0.05
    ]
    return (np.array(rows) - [fixes[0].time_gps_s, 0, 0]).T


def summary(error_m, claim_m):
    return rms(error_m), rms(claim_m), float(np.mean(error_m <= CIRCLE_95 * claim_m))


def shift(frame, bands, name):
    fixes = solve(gnss_log(name), frame=frame, bands=bands)
    figures = score(name, fixes) | {"frames": fixes[-1].frame}
    figures["drift_900, settled"] = score(name, fixes[SETTLING_S:])["drift_900"]
    return figures, errors(name, fixes)


def shifts():
    runs = each(shift, FRAMES, BANDS, SHIFTS)
    columns = {
        "start": ("drift_900", "horizontal", "claimed", "inside_relative", "jump"),
        "earth": (
            *("settled", "absolute", "claimed", "inside_absolute"),
            *("drift_900", "drift_900, settled", "jump", "frames"),
        ),
    }
    for frame, keys in columns.items():
        rows = []
        for bands in BANDS:
            table = [[runs[frame, bands, name][0][key] for key in keys] for name in SHIFTS]
            rows += [(bands, name, *row) for name, row in zip(SHIFTS, table, strict=True)]
            rows.append((bands, "geometric mean", *np.exp(np.log(table).mean(axis=0)).tolist()))
        print_table(f"The shifts, in the {frame} frame", ("bands", "Shift", *keys), rows)
    draw({key[1:]: run[1] for key, run in runs.items() if key[0] == "earth"})


def draw(runs):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    plots = zip(figure.subplots(1, 2, sharey=True), BANDS, ("Two bands", "One band"), strict=True)
    for axes, bands, title in plots:
        for name in SHIFTS:
            since_s, error_m, claim_m = runs[bands, name]
            (line,) = axes.plot(since_s / HOUR_S, error_m, lw=1, label=name.split("/")[1])
            axes.plot(since_s / HOUR_S, CIRCLE_95 * claim_m, ":", lw=1, color=line.get_color())
        axes.plot([], [], "k:", lw=1, label="stated 95 % circle")
        axes.set(title=title, xlabel="hours since power-on", xlim=(0, 4), ylim=(0, 2))
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("horizontal error on the Earth, m")
    figure.axes[0].legend()
    figure.supxlabel("Real errors of fixed antennas, on a simulated drive", fontsize="medium")
    (needs.ROOT / "build").mkdir(exist_ok=True)
    figure.savefig(needs.ROOT / "build/settling.png", dpi=100)


def from_point(bands, name):
    since_s, error_m, claim_m = errors(
        name, solve(gnss_log(name), bands=bands, start=Truth(name).start)
    )
    return [
        summary(*(x[since_s // HOUR_S == hour] for x in (error_m, claim_m))) for hour in range(4)
    ]


def points():
    runs, rows = each(from_point, BANDS, SHIFTS), []
    for bands, hour in product(BANDS, range(4)):
        error_m, claim_m, inside = np.transpose([runs[bands, name][hour] for name in SHIFTS])
        rows.append((bands, hour + 1, *map(geometric_mean, (error_m, claim_m)), inside.mean()))
    print_table(
        "The shifts, from a known point", ("bands", "Hour", "Error", "Claimed", "Inside"), rows
    )


def wake(name):
    """A shift never stops, so it is saved after two hours and handed the place of a later start."""
    log, truth, estimator = iter(gnss_log(name)), Truth(name), Estimator(Settings(frame="earth"))
    for item in log:
        if (fix := feed(estimator, item)) and fix.time_gps_s >= truth.time_gps_s[0] + 2 * HOUR_S:
            break
    saved, later = estimator.saved_frame(), list(islice(log, 3 * NIGHT_S))
    later = [
        m for m in later if not isinstance(m, Epoch) or m.time_gps_s > fix.time_gps_s + NIGHT_S
    ]
    woken_gps_s = next(m.time_gps_s for m in later if isinstance(m, Epoch))
    way_m = truth.at_m(woken_gps_s) - truth.at_m(fix.time_gps_s)

    def run(moved_m):
        frame = None
        if moved_m is not None:
            shift_m = (way_m + np.array([0.6, 0.8, 0.0]) * moved_m) @ enu_from_ecef(truth.start)
            there_m = tuple(saved.place.position_ecef_m + shift_m)
            place = replace(saved.place, position_ecef_m=there_m, parked=True)
            frame = replace(saved, place=place)
        woken = Estimator(Settings(frame="earth"), frame)
        fixes = [fix for item in estimator.navigation() + later if (fix := feed(woken, item))]
        since_s, error_m, claim_m = errors(name, fixes)
        spans = since_s < 300, (since_s > 900) & (since_s < 1200)
        return [figure for span in spans for figure in summary(error_m[span], claim_m[span])]

    return [run(moved_m) for moved_m in (None, *MOVES_M)]


def parked():
    means = np.mean(list(each(wake, SHIFTS).values()), axis=0).tolist()
    labels = ("Nothing saved", *(f"Moved by {moved_m:g} m" for moved_m in MOVES_M))
    spans = [
        f"{a}, {b}" for b in ("0 to 5 min", "15 to 20") for a in ("Error", "Claimed", "Inside")
    ]
    rows = [(label, *row) for label, row in zip(labels, means, strict=True)]
    print_table("Waking in the Earth frame", ("Robot", *spans), rows)


def on_earth(name, bands):
    since_s, error_m, claim_m = errors(name, solve(gnss_log(name), frame="earth", bands=bands))
    late = since_s >= min(600, since_s[-1] / 2)
    return summary(error_m[late], claim_m[late])


def recordings():
    names = (*MOVING, *STATIC, POOR_START)
    runs = each(on_earth, names, BANDS)
    header = [f"{a}, {bands}" for bands in BANDS for a in ("Error", "Claimed", "Inside")]
    rows = [(name, *(x for bands in BANDS for x in runs[name, bands])) for name in names]
    print_table("In the Earth frame, after 10 minutes or half way", ("Recording", *header), rows)


def simulated_drive(frame, bands, seed):
    """Each seed has its own errors, and its own time of day and so its own sky."""
    start_gps_s = Scenario().start_gps_s + 5300 * seed
    scenario = Scenario(SIMULATED_S, seed, rate_hz=1, start_gps_s=start_gps_s, wheels=None)
    drive = Drive(scenario, frame=frame, bands=bands)
    error_m = drive.error_m if frame == "earth" else drive.relative_m
    return np.hypot(*error_m.T[:2])[SETTLING_S:], drive.relative_sigma_m[SETTLING_S:]


def simulated():
    runs, rows = each(simulated_drive, FRAMES, BANDS, range(SEEDS)), []
    for case in product(FRAMES, BANDS):
        rows.append((*case, *summary(*np.hstack([runs[*case, seed] for seed in range(SEEDS)]))))
    header = ("Frame", "bands", "Error", "Claimed", "Inside")
    print_table(f"{SEEDS} simulated drives of two hours, after half an hour", header, rows)


PARTS = {part.__name__: part for part in (shifts, points, parked, recordings, simulated)}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
