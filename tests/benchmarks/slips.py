"""Slips added to real phase, and which detectors find them.

Real phase also jumps by itself, unflagged. A satellite-epoch counts as free of natural slips if
the receiver claims an unbroken lock and the untouched phase is within a quarter of a cycle of the
other satellites' solution. That second test is our own, so the F1 is also given without it, when
each natural jump that a detector finds counts as a false alarm.
"""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np

from estimator.measurements import Epoch
from estimator.satellites import SATELLITE_IDS
from estimator.tdcp import cycle_slips
from tests.benchmarks.tables import print_table
from tests.recordings import messages, solve

FAST = ("colorado-walk", "poor-sky-static")
SLOW = ("toronto-robot-a", "toronto-robot-e", "umea-walk", "tokyo-car")
HALF_AND_UP = (0.5, 1, 2, 3, 5, 10)
WITH_FIFTHS = (0.2, *HALF_AND_UP)
BANDS_DBHZ = ((28, 30), (30, 35), (35, 40), (40, 45), (45, 99))
DETECTORS = ("ours", "paper", "doppler", "odometry")
RECORD = [
    (name, float)
    for name in (
        "key",
        "jump_cyc",
        "sigma_cyc",
        "between_cyc",
        "added_cyc",
        "repaired_cyc",
        "cn0_dbhz",
        *DETECTORS,
    )
]


def injected(items, seed, sizes, share, every):
    """The messages with unflagged slips on a share of the satellites of every so many epochs."""
    random, total_cyc, added = np.random.default_rng(seed), np.zeros(SATELLITE_IDS), {}
    altered = []
    for item in items:
        if isinstance(item, Epoch):
            count = len(item.satellite)
            hit = (random.random(count) < share) & (len(added) % every == every - 1)
            slip_cyc = hit * random.choice(sizes, count) * random.choice([-1, 1], count)
            added[item.time_gps_s] = slip_cyc
            total_cyc[item.satellite] += slip_cyc
            phase_cyc = item.phase_cyc + total_cyc[item.satellite] * item.has_phase
            item = replace(item, phase_cyc=phase_cyc)
        altered.append(item)
    return altered, added


@cache
def trial(name, seed, sizes, share=0.02, every=1, bands="auto"):
    """A record for each locked satellite-epoch. A detector that lacks its input has NaN."""
    items, added = injected(messages(name), seed, sizes, share, every)
    records, clock_m, ours = [], [np.nan], cycle_slips.scaled_test

    def watch(prefit, changes, expected, odometry, open_sky=True):
        found = ours(prefit, changes, expected, odometry, open_sky)
        record = np.full(len(prefit.satellite), np.nan, RECORD)
        epoch, index, limit_m = prefit.epoch, prefit.rows, prefit.wavelength_m / 4
        record["key"] = round(epoch.time_gps_s * 100) * SATELLITE_IDS + prefit.satellite
        record["jump_cyc"] = found.fit.residual / prefit.wavelength_m
        record["sigma_cyc"] = found.fit.sigma / prefit.wavelength_m
        if changes.between_bands:
            record["between_cyc"] = changes.between_bands[0] / prefit.wavelength_m
        record["added_cyc"] = added[epoch.time_gps_s][index]
        record["repaired_cyc"] = found.slip_m / prefit.wavelength_m
        record["cn0_dbhz"], record["ours"] = epoch.cn0_dbhz[index], ~found.clean
        doppler_m, has_doppler = changes.by_doppler_m()
        by_doppler = np.abs(changes.change_m - doppler_m) > limit_m
        record["doppler"] = np.where(has_doppler, by_doppler, np.nan)
        if odometry is not None:
            record["paper"] = ~cycle_slips.paper_test(
                prefit, changes, expected, odometry, True
            ).clean
            left_m = changes.change_m - prefit.geometry[:, :3] @ odometry.mean - clock_m[0]
            record["odometry"] = np.abs(left_m) > limit_m
        clock_m[0] = found.fit.estimate.mean[3]
        records.append(record[changes.locked])
        return found

    with patch.object(cycle_slips, "scaled_test", watch):
        solve(items, bands=bands)
    return np.concatenate(records)


def pooled(names, sizes, share=0.02, every=1, bands="auto", natural=False):
    """The short recording is drawn five times."""
    parts = []
    for name in names:
        untouched = trial(name, 0, sizes[-1:], 0.0, 1, bands)
        jumps = untouched["key"][np.abs(untouched["jump_cyc"]) > 0.25]
        for seed in range(5 if name == "colorado-walk" else 1):
            records = trial(name, seed, sizes, share, every, bands)
            parts.append(records[natural | ~np.isin(records["key"], jumps)])
    return np.concatenate(parts)


def detection(records, detector="ours"):
    """Precision, recall and F1 in per cent."""
    records = records[np.isfinite(records[detector])]
    alarms, slipped = records[detector] == 1, records["added_cyc"] != 0
    if not slipped.any():
        return None, None, None
    hits = 100.0 * np.sum(alarms & slipped)
    return (
        hits / max(alarms.sum(), 1),
        hits / slipped.sum(),
        2 * hits / (alarms.sum() + slipped.sum()),
    )


def bound(records, second_band):
    """The best F1 that limits on the jump can have, if they are chosen afterwards.

    Each tenth of the records by their sigma has its own limit, and its own blend with the jump
    that the second band shows.
    """
    jump_cyc, slipped = records["jump_cyc"], records["added_cyc"] != 0
    between_cyc = np.where(np.isfinite(records["between_cyc"]), records["between_cyc"], -jump_cyc)
    groups = np.array_split(records["sigma_cyc"].argsort(), 10)
    f1 = 0.9
    for _ in range(5):  # Dinkelbach's iteration: at the optimum, an alarm costs half of the F1
        hits = alarms = 0
        for group in groups:
            choices = []
            for share in np.linspace(0, 1, 5) if second_band else (0,):
                size = abs((1 - share) * jump_cyc[group] - share * between_cyc[group])
                found = np.append(0, slipped[group][np.argsort(-size)].cumsum())
                count = np.argmax(found - f1 / 2 * np.arange(len(found)))
                choices.append((found[count] - f1 / 2 * count, found[count], count))
            hits, alarms = np.add((hits, alarms), max(choices)[1:])
        f1 = 2 * hits / (alarms + slipped.sum())
    return 100 * float(f1)


def repairs(records):
    """Per cent of the whole-cycle slips that were repaired, and the count of wrong integers."""
    added, repaired = records["added_cyc"], records["repaired_cyc"]
    whole = (added != 0) & (added % 1 == 0)
    right = np.abs(repaired - added) < 0.01
    return 100.0 * np.mean(right[whole]), int(
        np.sum((added != 0) & (repaired != 0) & (np.abs(repaired - added) > 0.3))
    )


def tables():
    cases = {
        "4 and 5 Hz": (FAST, HALF_AND_UP),
        "- colorado-walk": (FAST[:1], HALF_AND_UP),
        "- poor-sky-static": (FAST[1:], HALF_AND_UP),
        "4 and 5 Hz, with 0.2 cycle": (FAST, WITH_FIFTHS),
        "4 Hz, 25 % of satellites at once": (FAST[:1], HALF_AND_UP, 0.25, 10),
        "4 Hz, 65 % of satellites at once": (FAST[:1], HALF_AND_UP, 0.65, 10),
        "- one band": (FAST[:1], HALF_AND_UP, 0.65, 10, "one"),
        "1 Hz": (SLOW, HALF_AND_UP),
        "1 Hz, with 0.2 cycle": (SLOW, WITH_FIFTHS),
    }

    def rows():
        for label, case in cases.items():
            records = pooled(*case)
            others = [detection(records, detector)[2] for detector in DETECTORS[1:]]
            count = int(np.count_nonzero(records["added_cyc"]))
            yield (
                label,
                count,
                *detection(records),
                detection(pooled(*case, natural=True))[2],
                *repairs(records),
                *others,
            )

    header = (
        "Case",
        "Slips",
        "Precision",
        "Recall",
        "F1",
        "F1, natural jumps as false alarms",
        "Repaired",
        "Wrong integers",
    )
    print_table("Slips, %", (*header, "F1 paper's test", "F1 Doppler", "F1 odometry"), rows())

    def bound_rows():
        for names, bands in ((FAST, "one"), (FAST, "auto"), (FAST[:1], "one"), (FAST[:1], "auto")):
            records = pooled(names, WITH_FIFTHS, 0.02, 1, bands, natural=True)
            label = f"{' and '.join(names)}, {'one band' if bands == 'one' else 'both bands'}"
            yield label, *detection(records), bound(records, bands != "one"), repairs(records)[1]

    header = ("With 0.2 cycle, and every alarm", "Precision", "Recall", "F1", "Best possible")
    print_table("The paper's experiment, %", (*header, "Wrong integers"), bound_rows())

    def band_rows():
        for label in ("4 and 5 Hz", "4 and 5 Hz, with 0.2 cycle", "1 Hz"):
            records = pooled(*cases[label])
            cn0_dbhz = records["cn0_dbhz"]
            bands = [records[(low <= cn0_dbhz) & (cn0_dbhz < high)] for low, high in BANDS_DBHZ]
            yield label, *(detection(band)[2] for band in bands)

    print_table("F1 by C/N0", ("dB-Hz", "28-30", "30-35", "35-40", "40-45", "above"), band_rows())
