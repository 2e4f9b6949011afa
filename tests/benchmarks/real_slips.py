"""What the real slips of a recording are, and how many of them are mended."""

from collections import Counter
from unittest.mock import patch

import numpy as np

from estimator.fix import SatelliteUse
from estimator.smoother.recovery import Recovery
from estimator.tdcp import cycle_slips
from tests.benchmarks.tables import print_table
from tests.recordings import messages, solve


def tables(name="umea-walk"):
    slips, ended, find, settle = Counter(), {}, cycle_slips.find, Recovery._settle

    def watch_slips(prefit, changes, *others):
        found, (known, was_known) = find(prefit, changes, *others), changes._halves_known
        relocked = prefit.epoch.lock_s[prefit.rows] < 1
        for i in np.flatnonzero(changes.paired & ~(found.clean & (changes.told_m == 0))):
            kind = (
                "The half cycle is resolved" if known[i] > was_known[i] else "A jump in a held lock"
            )
            slips["A new lock" if relocked[i] else kind, bool(found.linked[i])] += 1
        return found

    def watch_breaks(recovery, now_gps_s):
        ended.update(dict.fromkeys(recovery.arcs.breaks))
        before = recovery.arcs.breaks
        settle(recovery, now_gps_s)
        ended.update({each: True for each in before if each not in recovery.arcs.breaks})

    with (
        patch.object(cycle_slips, "find", watch_slips),
        patch.object(Recovery, "_settle", watch_breaks),
    ):
        uses = np.concatenate([fix.satellites.use for fix in solve(messages(name))])
    rows = [(kind, slips[kind, True], slips[kind, False]) for kind in sorted({k for k, _ in slips})]
    told = (int(np.sum(uses == use)) for use in (SatelliteUse.REPAIRED, SatelliteUse.SLIPPED))
    rows.append(("As the report counts them", *told))
    print_table(f"Slips of {name} between two epochs", ("Kind", "Repaired", "Not"), rows)
    kinds = Counter(
        (
            len(each.new.slots),
            bool(each.locked or np.isfinite(each.half_cyc)),
            bool(each.fixed_gps_s),
        )
        for each, has_ended in ended.items()
        if has_ended
    )
    keys = (True, True), (True, False), (False, False)
    rows = [(band, *(kinds[band, *key] for key in keys)) for band in (1, 2)]
    print_table("Its breaks", ("Band", "Recovered", "Not", "Half cycle never known"), rows)
