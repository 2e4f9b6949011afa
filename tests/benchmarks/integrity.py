"""Faults injected into real and simulated logs, and the fixes that then mislead.

python -m tests.benchmarks.integrity [campaign] [release] [clean] [options]

`campaign` is the default, and draws build/stanford.png. `release` plays the same runs through
0.1.0, and needs the git history. `clean` counts false alarms.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import tempfile
from dataclasses import replace

import numpy as np

from estimator.fix import SatelliteUse
from estimator.satellites import satellite_name
from tests import needs
from tests.benchmarks import false_alarms, stanford
from tests.benchmarks.fault_kinds import OF_ODOMETRY, OF_SATELLITES
from tests.benchmarks.fault_plan import plan
from tests.benchmarks.fault_scenes import SCENES, SIMULATED
from tests.benchmarks.fault_trials import Trials, results
from tests.benchmarks.tables import print_table

PARTS = ("campaign", "release", "clean")
LABELS = (*OF_SATELLITES, *OF_ODOMETRY, "pair-of-satellites", "pair-with-odometry")
SKIES = ("open sky", "2 to 4 left", "total outage")
HEADER = ("Runs", "Fixes", "Carrier phase, %", "Misleading", "Misleading, %")
HEADER += ("Longest for a step, s", "for a ramp, s", "Runs over the limit", "Jumped")
_QUICK_S = 120


def quick_sample(seed=0):
    """The results of 24 runs on the simulator at 2 Hz: each kind, and those of odometry twice.

    To save time the onsets are early, and ramps are followed for two minutes only.
    """
    runs = plan(seed, scenes=[each for each in SIMULATED if each.scenario.rate_hz == 2])
    chosen = []
    for label in LABELS:
        chosen += [run for run in runs if run.label == label][: 1 + (label in OF_ODOMETRY)]

    def shortened(run):
        length_s = min(run.length_s, _QUICK_S + run.parts[-1].start_s)
        return replace(run, onset_s=run.scene.first_s + run.onset_s / 10, length_s=length_s)

    return results(list(map(shortened, chosen)))


def misleading_share(found):
    """Of all the fixes that were scored."""
    return float(np.concatenate([each.scored.misleading for each in found]).mean())


def _row(label, found):
    phase = np.concatenate([each.scored.phase for each in found])
    spells_s = [[e.scored.spell_s for e in found if e.run.ramp == ramp] for ramp in (False, True)]
    return (
        label,
        len(found),
        len(phase),
        f"{100 * phase.mean():.1f}",
        sum(int(each.scored.misleading.sum()) for each in found),
        100 * misleading_share(found),
        *(f"{max(each):g}" if each else None for each in spells_s),
        sum(each.too_long for each in found),
        sum(each.scored.jumped for each in found),
    )


def _odometry_row(label, found):
    worse_m = [each.worse_m for each in found]
    over = sum(each.too_much_worse for each in found)
    return label, len(found), float(np.median(worse_m)), max(worse_m), over


def _grouped(found, attribute, values):
    groups = {v: [each for each in found if getattr(each.run, attribute) == v] for v in values}
    return [(getattr(value, "name", value), group) for value, group in groups.items() if group]


def _print_runs(title, found, most):
    if found:
        print(f"\n### {title}: {len(found)}\n", *found[:most], sep="\n")


def report(name, found, most):
    found = [each for each in found if len(each.scored.phase)]
    groups = [*_grouped(found, "label", LABELS), ("All", found)]
    groups += [("All without phase-walk", [e for e in found if "phase-walk" not in e.run.kinds])]
    print_table(f"{name}, by fault", ("Fault", *HEADER), [_row(*g) for g in groups if g[1]])
    groups = _grouped(found, "scene", SCENES) + _grouped(found, "bands", ("auto", "one"))
    print_table(f"{name}, by scene and bands", ("Scene", *HEADER), [_row(*each) for each in groups])
    if compared := [each for each in found if each.worse_m is not None]:
        groups = _grouped(compared, "label", LABELS) + _grouped(compared, "sky", SKIES)
        print_table(
            "With faulty odometry less with none, 30 s after the sky returns",
            ("Fault", "Runs", "Median, m", "Worst, m", "Over 0.3 m"),
            [_odometry_row(*each) for each in (*groups, ("All", compared))],
        )
    misled = [each for each in found if each.scored.misleading.any()]
    misled.sort(key=lambda each: (not each.too_long, -each.scored.spell_s))
    _print_runs("Runs that mislead", misled, most)
    worse = sorted((e for e in compared if e.too_much_worse), key=lambda each: -each.worse_m)
    _print_runs("Runs that are worse than with no odometry", worse, most)
    _print_runs(
        "Runs that lost the frame", [e for e in found if e.scored.excused_m is not None], None
    )


def trace(run):
    def names(satellites):
        return " ".join(map(satellite_name, satellites))

    trials = Trials([run])
    result, faults, fixes = trials.played(run)
    scored, onset_gps_s, rows = result.scored, trials.onset_gps_s(run), {}
    for fix in fixes:
        since_s, found, seen = fix.time_gps_s - onset_gps_s, fix.solution, fix.satellites
        now = abs(scored.since_s - since_s) < 0.001
        hit = [s for each in faults if each.acts(fix.time_gps_s) for s in each.satellites_hit]
        rows[np.ceil(since_s - 0.02)] = (
            f"{since_s:.1f}",
            fix.quality.name,
            float(scored.error_m[now][0]) if found and now.any() else None,
            found and found.relative.horizontal_m,
            "MISLEADS" if scored.misleading[now].any() else None,
            fix.frame,
            fix.integrity.name,
            fix.odometry.name,
            found and found.satellites_used,
            names(seen.satellite[seen.use == SatelliteUse.DRIFTING]),
            names(sorted(set(hit))),
        )
    header = ("Time, s", "Quality", "Error, m", "Stated, m", "", "Frame", "Integrity", "Odometry")
    print_table(result, (*header, "Used", "Drifting", "Faulted"), rows.values())


def released(runs, processes):
    with tempfile.TemporaryDirectory() as folder:
        return results(runs, processes, str(needs.released_tree(folder)))


def _parser():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", default=["campaign"], help=", ".join(PARTS))
    add("--seed", type=int, default=0)
    add("--kind", nargs="+", default=[""], help=f"any part of a name: {', '.join(LABELS)}")
    add("--alone", action="store_true", help="no pairs")
    add("--scene", nargs="+", default=[""], help="any part of a name")
    add("--run", nargs="+", type=int, metavar="NUMBER")
    add("--every", type=int, default=1, metavar="N", help="of the runs that the filters leave")
    add("--worst", type=int, default=15, metavar="N", help="how many runs to list")
    add("--trace", type=int, metavar="NUMBER", help="print each second of this run")
    add("--processes", type=int, default=os.cpu_count())
    return parser


def main():
    def matches(wanted, *names):
        return any(word in name for word in wanted for name in names)

    options = (parser := _parser()).parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part {unknown.pop()}: choose from {', '.join(PARTS)}")
    if options.trace is not None:
        trace(plan(options.seed, options.trace + 1)[-1])
        return
    runs = [
        run
        for run in plan(options.seed)
        if matches(options.kind, run.label, *run.kinds)
        and matches(options.scene, run.scene.name)
        and (not options.run or run.number in options.run)
        and (not options.alone or len(run.kinds) == 1)
    ][:: options.every]
    panels = {}
    for part, name, play in (("campaign", "phasefix", results), ("release", "0.1.0", released)):
        if part in options.parts:
            if not runs:
                parser.error("the filters leave no run")
            panels[name] = play(runs, options.processes)
            report(name, panels[name], options.worst)
    if panels:
        stanford.draw(panels, needs.ROOT / "build/stanford.png")
    if "clean" in options.parts:
        if not (names := [name for name in false_alarms.NAMES if matches(options.scene, name)]):
            parser.error("the filters leave no clean log")
        false_alarms.print_alarms(names, options.processes)


if __name__ == "__main__":
    main()
