"""Outages cut into the moving recordings, and how far the track drifts in them."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache
from unittest.mock import patch

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimator.core import Estimator
from estimator.fix import OdometryState, Quality
from estimator.measurements import Epoch, Motion
from estimator.methods import METHODS
from estimator.settings import Settings
from tests.benchmarks.cuts import Relock, only
from tests.benchmarks.tables import print_table
from tests.drive import CIRCLE_95
from tests.recordings import MOVING, Truth, feed, messages, motions, solve

DURATIONS_S = (0.5, 1, 1.5, 2, 2.5, 3, 5, 10, 30)
EVERY_S = 13
SLOW_M_S = 1.5
RETURN_AFTER_S = 10


@dataclass
class Trial:
    duration_s: float
    drift_m: float  # the worst up to then; inf if there was no position
    fast: bool
    spins: bool
    covered: bool  # the drift lies in the claimed 95 % circle
    robot: bool  # and not a carried antenna, or a car
    return_s: float | None = None


def return_s(estimator, items, end_gps_s, survivors):
    """From the sky's return, with new locks and new ambiguities, to phase tracking."""
    relock = Relock(end_gps_s, 0, survivors)
    for item in items:
        item = relock(item) if isinstance(item, Epoch) else item
        if (fix := feed(estimator, item)) and fix.quality is Quality.PHASE:
            return fix.time_gps_s - end_gps_s
    return np.inf


@cache
def spin_edges_gps_s(name):
    """The recordings' spins begin and end within a frame, as no real speed does."""
    with patch("drivers.wheels.odometer._SHORTEST_MOTION_S", 0.015):
        frames = [(m.start_gps_s, m.end_gps_s, m.forward_m) for m in motions.__wrapped__(name)]
    start_gps_s, end_gps_s, forward_m = np.transpose(frames)
    speeds_m_s = sliding_window_view(abs(forward_m) / (end_gps_s - start_gps_s), 4)
    least_m_s, most_m_s = speeds_m_s.min(axis=1), speeds_m_s.max(axis=1)
    return end_gps_s[3:][(least_m_s > 0.35) & (most_m_s > 1.22 * least_m_s)]


def outage(estimator, items, last, truth, keep, name):
    """Trials of each duration: the estimator is causal, so one long outage holds them all."""
    start_gps_s, seen = last.time_gps_s, last.satellites
    survivors = seen.satellite[np.argsort(-seen.elevation_deg)[:keep]]
    before_m, drift_m, path_m, robot = truth.error_m(last), 0.0, 0.0, "robot" in name
    edges_s = spin_edges_gps_s(name) - start_gps_s
    for i, item in enumerate(items):
        if isinstance(item, Motion):
            path_m += abs(item.forward_m)
        if not isinstance(item, Epoch):
            feed(estimator, item)
            continue
        fix = estimator.update(only(item, np.isin(item.satellite, survivors)))
        elapsed_s = fix.time_gps_s - start_gps_s
        if elapsed_s > DURATIONS_S[-1] + 0.05 or not truth.covers(start_gps_s, fix.time_gps_s):
            return
        moved_m = np.hypot(*(truth.error_m(fix) - before_m)[:2]) if fix.solution else np.inf
        drift_m = max(drift_m, moved_m)
        for duration_s in (d for d in DURATIONS_S if abs(d - elapsed_s) < 0.05):
            covered = not fix.solution or moved_m <= CIRCLE_95 * fix.solution.relative.horizontal_m
            spins = bool(((edges_s > 0.05) & (edges_s <= elapsed_s)).any())
            trial = Trial(duration_s, drift_m, path_m > SLOW_M_S * elapsed_s, spins, covered, robot)
            if duration_s == RETURN_AFTER_S:
                end_gps_s = next((e.time_gps_s for e in items[i + 1 :] if isinstance(e, Epoch)), 0)
                trial.return_s = return_s(deepcopy(estimator), items[i + 1 :], end_gps_s, survivors)
            yield trial


def trials(names, keeps):
    found = {keep: [] for keep in keeps}
    for name in names:
        items, truth, due_gps_s = messages(name), Truth(name), 0.0
        estimator = Estimator(Settings(dead_reckoning_limit_m=1e3))
        # The sky can only return where the recording has one.
        poor_gps_s = np.array(
            [f.time_gps_s for f in solve(items) if f.quality is not Quality.PHASE]
        )
        for i, item in enumerate(items):
            fix = feed(estimator, item)
            if not fix or fix.time_gps_s < due_gps_s:
                continue
            # On a fixed grid: waiting for a moment that qualifies would favour the first metre.
            due_gps_s = fix.time_gps_s + EVERY_S
            returns = (np.abs(poor_gps_s - fix.time_gps_s - RETURN_AFTER_S) >= 3).all()
            if fix.quality is not Quality.PHASE or not returns:
                continue
            solution, driving = fix.solution, fix.odometry is OdometryState.USED
            if driving and solution.heading_deg is not None and solution.speed_m_s > 0.2:
                for keep in keeps:
                    rest = items[i + 1 : i + 4000]
                    found[keep] += outage(deepcopy(estimator), rest, fix, truth, keep, name)
    return found


def row(label, chosen):
    by_duration = [[t.drift_m for t in chosen if t.duration_s == d] for d in DURATIONS_S]
    cells = [float(np.quantile(d, 0.95, method="higher")) if d else None for d in by_duration]
    covered = float(np.mean([t.covered for t in chosen]))
    return label, len(by_duration[3]), len(by_duration[7]), *cells, covered


def tables():
    found = trials(MOVING, (0, 3))
    with patch.dict(METHODS, full=replace(METHODS["full"], clock_walk=False)):
        clockless = trials(MOVING, (0, 3))
    cases = {
        "No satellites": found[0],
        "No satellites, no clock factor": clockless[0],
        "Three satellites": found[3],
        "Three satellites, no clock factor": clockless[3],
    }
    rows = [
        row(label, [t for t in ts if not t.fast and not t.spins]) for label, ts in cases.items()
    ]
    for label in ("No satellites", "Three satellites"):
        rows.append(
            row(f"{label}, robots only", [t for t in cases[label] if t.robot and not t.spins])
        )
        rows.append(
            row(f"{label}, wheels spin", [t for t in cases[label] if t.spins and not t.fast])
        )
        rows.append(row(f"{label}, over 1.5 m/s", [t for t in cases[label] if t.fast]))
    header = ("Outage, s", "Trials of 2 s", "of 10 s", *map(str, DURATIONS_S), "Covered")
    print_table("Worst drift in 95 % of trials, m", header, rows)
    waits_s = [t.return_s for ts in found.values() for t in ts if t.return_s is not None]
    figures = [len(waits_s), float(np.median(waits_s)), float(max(waits_s))]
    print_table(
        "Phase tracking after the sky's return, s", ("Trials", "Median", "Worst"), [figures]
    )
