"""The paper's experiments, on our recordings: the tables of docs/paper.md.

python -m tests.benchmarks.paper [methods] [slips] [outages] [startup]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys

import numpy as np

from drivers.simulated.route import reverse, stand, straight
from drivers.simulated.scenario import Scenario
from estimator.measurements import Epoch
from estimator.methods import METHODS
from tests.benchmarks import outages, slips
from tests.benchmarks.scoring import score
from tests.benchmarks.tables import print_table
from tests.drive import Drive
from tests.recordings import HARD, MOVING, STATIC, gnss, messages, motions, solve

SEEDS = 20


def method_rows():
    for name in MOVING + STATIC + HARD:
        has = {
            "odometry": bool(motions(name)),
            "doppler": any(e.has_doppler.any() for e in gnss(name) if isinstance(e, Epoch)),
        }
        cells = []
        for method in METHODS:
            if has.get(method, True):
                figures = score(name, solve(messages(name), method=method), any_quality=True)
                short = "" if figures["coverage"] >= 0.9 else f" ({figures['coverage']:.0%})"
                cells.append(f"{figures['horizontal']:.2f} / {figures['spatial']:.2f}{short}")
            else:
                cells.append(None)
        yield name, *cells


def methods():
    title = "RMS error, horizontal / 3D, m (and coverage, where it is under 90 %)"
    print_table(title, ("Recording", *METHODS), method_rows())


def alignment_m(leg, speed_m_s, seed):
    """The distance from which on the heading is within 2°."""
    route = [stand(1), leg(max(4.0, 3 * speed_m_s), speed_m_s)]
    duration_s = 2 + max(4.0 / speed_m_s, 3)
    drive = Drive(Scenario(duration_s, seed, heading_deg=37.0 * seed, route=route))
    off = ~(np.abs(drive.heading_error_deg) <= 2)
    if off[-1]:
        return np.inf
    first = drive.steps[off.nonzero()[0][-1] + 1]
    return float(np.linalg.norm(first.truth.ecef_m - drive.steps[0].truth.ecef_m))


def startup():
    def rows():
        for leg in (straight, reverse):
            for speed_m_s in (0.2, 2.0):
                distances_m = [alignment_m(leg, speed_m_s, seed) for seed in range(SEEDS)]
                yield (
                    leg.__name__,
                    f"{speed_m_s:g}",
                    float(np.median(distances_m)),
                    max(distances_m),
                )

    header = ("Direction", "m/s", "Median", f"Worst of {SEEDS}")
    print_table("Distance until the yaw stays within 2°, m", header, rows())


PARTS = {"methods": methods, "slips": slips.tables, "outages": outages.tables, "startup": startup}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
