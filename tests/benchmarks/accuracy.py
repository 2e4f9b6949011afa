"""Accuracy and honesty on the real recordings and in the simulator: the tables of docs/accuracy.md.

python -m tests.benchmarks.accuracy [recordings] [simulated]

RECORDINGS names the folder of the recordings. Those that it lacks are left out.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np

from drivers.simulated.scenario import Scenario
from estimator.methods import METHODS
from tests import needs
from tests.benchmarks.scoring import rtklib_score, score
from tests.benchmarks.tables import print_table
from tests.drive import Drive
from tests.recordings import (
    HARD,
    MOVING,
    STATIC,
    Truth,
    geometric_mean,
    messages,
    motions,
    solve,
)

FIGURES = ("horizontal", "spatial", "worst", "drift_900", "claimed", "inside_relative")
SHARES = ("coverage", "phase_share", "wait_s")
RTKLIB = ("RTKLIB", "its coverage")
SEEDS = 40


@cache
def scored(name, odometry):
    if odometry and not motions(name):
        return scored(name, False)
    return score(name, solve(messages(name, odometry)))


@cache
def rtklib(name):
    """Its horizontal error, and the share of the truth's epochs that it solves."""
    figures = rtklib_score(name) or {}
    return figures.get("horizontal"), figures.get("coverage")


def present(names):
    return tuple(name for name in names if (needs.RECORDINGS / name).exists())


def recording_rows(names):
    for name in present(names):
        figures = scored(name, True)
        columns = (*FIGURES, "absolute", "inside_absolute", *SHARES)
        yield name, scored(name, False)["horizontal"], *map(figures.get, columns), *rtklib(name)


def mean_rows():
    for label, names in [("all nine", MOVING + STATIC), ("moving", MOVING), ("static", STATIC)]:
        if present(names) != names:
            continue
        alone, aided = ([scored(name, odometry) for name in names] for odometry in (False, True))
        yield (
            label,
            geometric_mean(figures["horizontal"] for figures in alone),
            *(
                geometric_mean(f[key] for f in aided)
                for key in ("horizontal", "spatial", "claimed")
            ),
            float(np.mean([figures["inside_relative"] for figures in aided])),
            geometric_mean(rtklib(name)[0] for name in names),
        )


def static_rows():
    for name in present(STATIC):
        items = messages(name)
        given = score(name, solve(items, start=Truth(name).start))
        with patch.dict(METHODS, full=replace(METHODS["full"], standstill=False)):
            free = score(name, solve(items))
        yield name, free["horizontal"], given["horizontal"], given["absolute"]


def recordings():
    if not present(MOVING + STATIC + HARD):
        sys.exit(f"No recordings in {needs.RECORDINGS}: see docs/accuracy.md, The recordings")
    header = ("Recording", "horizontal, no odometry", *FIGURES, "absolute", "inside_absolute")
    print_table("The nine", header + SHARES + RTKLIB, recording_rows(MOVING + STATIC))
    means = ("horizontal, no odometry", "horizontal", "spatial", "claimed", "inside_relative")
    print_table("Geometric means", ("Recordings", *means, "RTKLIB"), mean_rows())
    print_table("The hard three", header + SHARES + RTKLIB, recording_rows(HARD))
    static = ("horizontal, standstill off", "horizontal, start given", "absolute, start given")
    print_table("Static", ("Recording", *static), static_rows())


def simulated():
    """Each seed has its own errors, and its own time of day and so its own sky."""
    first_gps_s = Scenario().start_gps_s
    drives = [
        Drive(Scenario(duration_s=901, seed=seed, rate_hz=1, start_gps_s=first_gps_s + 2100 * seed))
        for seed in range(SEEDS)
    ]
    rows = []
    for elapsed_s in (10, 60, 300, 900):
        errors_m = [np.hypot(*drive.relative_m[drive.at(elapsed_s), :2]) for drive in drives]
        claims_m = [drive.relative_sigma_m[drive.at(elapsed_s)] for drive in drives]
        rms_m = (float(np.sqrt(np.mean(np.square(values)))) for values in (errors_m, claims_m))
        rows.append((elapsed_s, *rms_m))
    print_table(f"{SEEDS} simulated drives", ("After, s", "RMS error", "RMS claimed"), rows)
    inside = [
        np.mean([drive.inside(kind) for drive in drives]) for kind in ("relative", "absolute")
    ]
    print_table("Inside the 95 % circle", ("relative", "absolute"), [map(float, inside)])


if __name__ == "__main__":
    for part in sys.argv[1:] or ("recordings", "simulated"):
        {"recordings": recordings, "simulated": simulated}[part]()
