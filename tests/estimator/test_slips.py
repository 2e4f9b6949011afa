"""Cycle slips, Hold and Drop."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.simulated.route import stand, straight
from drivers.simulated.scenario import Slip
from estimator.fix import Quality, SatelliteUse
from tests.drive import Drive
from tests.estimator.scenes import (
    QUIET,
    during,
    only,
    scene,
    shift_m,
    slips_seen,
    strongest,
    use_of,
    with_epoch,
)

DRIVE = scene(10, rate_hz=5, route=[stand(1), straight(20)])
SATELLITE, *OTHERS = strongest(DRIVE, 12)


def repaired_cyc(drive, satellite):
    return sum(
        f.satellites.repaired_cyc[f.satellites.satellite == satellite].sum() for f in drive.fixes
    )


def test_clean_phase_raises_no_alarm():
    assert slips_seen(Drive(DRIVE)) == 0


@pytest.mark.parametrize("method", ["full", "paper"])
@pytest.mark.parametrize(("cycles", "flagged"), [(1, False), (-7, False), (1_000_000, True)])
def test_whole_cycles_are_repaired(method, cycles, flagged):
    drive = Drive(replace(DRIVE, events=[Slip(7, SATELLITE, cycles, flagged)]), method=method)
    assert repaired_cyc(drive, SATELLITE) == pytest.approx(cycles)
    assert set(drive.quality) == {Quality.PHASE}
    assert shift_m(drive, 6.8, 10) < 0.03


@pytest.mark.parametrize("cycles", [0.5, -2.5, 3.35])
def test_a_fraction_of_a_cycle_is_noticed_and_never_rounded(cycles):
    drive = Drive(replace(DRIVE, events=[Slip(7, SATELLITE, cycles)]))
    assert use_of(drive.fixes[drive.at(7)], SATELLITE) is SatelliteUse.SLIPPED
    assert repaired_cyc(drive, SATELLITE) == 0
    assert shift_m(drive, 6.8, 10) < 0.03


@pytest.mark.parametrize("count", [4, 11])
@pytest.mark.parametrize("wheels", [DRIVE.wheels, None], ids=["wheels", "no wheels"])
def test_slips_on_many_satellites_at_once_are_all_repaired(count, wheels):
    slips = [Slip(7, s, (i + 1) * (-1) ** i) for i, s in enumerate(OTHERS[:count])]
    drive = Drive(replace(DRIVE, events=slips, wheels=wheels))
    found_cyc = [repaired_cyc(drive, slip.satellite) for slip in slips]
    assert found_cyc == pytest.approx([slip.cycles for slip in slips])
    assert shift_m(drive, 6.8, 10) < 0.03


@pytest.mark.parametrize("method", ["full", "paper"])
def test_after_a_gap_a_satellite_is_in_drop_until_a_keyframe_after_three_clean_epochs(method):
    hide = during(6, 7, lambda step: only(step, step.epoch.satellite != SATELLITE))
    drive = Drive(DRIVE, hide, method=method)
    uses = [use_of(fix, SATELLITE) for fix in drive.fixes[drive.at(7) :]]
    dropped = uses.index(SatelliteUse.HOLD)
    assert use_of(drive.fixes[drive.at(5.8)], SATELLITE) is SatelliteUse.HOLD
    assert 3 <= dropped <= 3 + 2 * DRIVE.rate_hz
    assert uses == [SatelliteUse.DROP] * dropped + [SatelliteUse.HOLD] * (len(uses) - dropped)


def test_a_slip_that_is_flagged_while_there_is_no_phase_is_remembered():
    def no_phase(step):
        kept = step.epoch.has_phase & (step.epoch.satellite != SATELLITE)
        return with_epoch(step, has_phase=kept, phase_cyc=step.epoch.phase_cyc * kept)

    slipping = replace(DRIVE, errors=QUIET, events=[Slip(6, SATELLITE, 7, flagged=True)])
    drive = Drive(slipping, during(6, 6.5, no_phase))
    assert use_of(drive.fixes[drive.at(6)], SATELLITE) is SatelliteUse.NO_PHASE
    assert use_of(drive.fixes[-1], SATELLITE) is SatelliteUse.HOLD
    assert repaired_cyc(drive, SATELLITE) == pytest.approx(7)
    assert drive.worst_m < 0.01


@pytest.mark.parametrize("satellites", [6, 20])
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ((False, False), (True, False)),
        ((False, False), (True, True)),
        ((True, False), (True, True)),
    ],
    ids=["3 to 7", "3 to 15", "7 to 15"],
)
def test_a_resolved_half_cycle_never_reaches_the_position(satellites, before, after):
    kept = [SATELLITE, *OTHERS[:5]]

    def resolve(step):
        step = only(step, np.isin(step.epoch.satellite, kept) | (satellites > len(kept)))
        epoch, late = step.epoch, step.elapsed_s >= 3
        this, (known, subtracted) = epoch.satellite == SATELLITE, after if late else before
        return with_epoch(
            step,
            phase_cyc=epoch.phase_cyc - 0.5 * this * late,
            half_cycle_known=np.where(this, known, epoch.half_cycle_known),
            half_cycle_subtracted=np.where(this, subtracted, epoch.half_cycle_subtracted),
        )

    drive = Drive(replace(DRIVE, duration_s=5, errors=QUIET), resolve)
    assert drive.worst_m < 0.02
    assert drive.fixes[-1].quality is Quality.PHASE


@pytest.mark.parametrize("told_by", ["lock time", "half-cycle flag"])
@pytest.mark.parametrize("which", range(5))
def test_the_receiver_is_believed_where_five_satellites_could_hide_a_slip(told_by, which):
    slow = scene(9, rate_hz=1, route=DRIVE.route, wheels=None, errors=QUIET)
    kept = strongest(slow, 5)

    def flagged(step):
        step = only(step, np.isin(step.epoch.satellite, kept))
        epoch = step.epoch
        turned = (epoch.satellite == kept[which]) & (step.elapsed_s >= 7)
        turned &= told_by == "half-cycle flag"
        return with_epoch(step, half_cycle_subtracted=epoch.half_cycle_subtracted ^ turned)

    slip = Slip(7, kept[which], 0.5, flagged=told_by == "lock time")
    assert shift_m(Drive(replace(slow, events=[slip]), flagged), 6, 8) < 0.03


@pytest.mark.parametrize("method", ["full", "paper"])
def test_start_up_survives_slips(method):
    slips = [Slip(0.2 * (i + 1), s, 2.5 - i) for i, s in enumerate([SATELLITE, *OTHERS])]
    drive = Drive(replace(DRIVE, events=slips), method=method)
    assert drive.worst_m < 0.1
    assert abs(drive.heading_error_deg[-1]) < 2


def test_a_code_that_is_kilometres_off_is_left_out():
    def spoil(step):
        wild = step.epoch.satellite == SATELLITE
        return with_epoch(step, code_m=step.epoch.code_m + 30_000 * wild)

    drive = Drive(replace(DRIVE, duration_s=4), spoil)
    assert use_of(drive.fixes[-1], SATELLITE) is SatelliteUse.OUTLIER
    assert np.abs(drive.error_m).max() < 10
    assert drive.worst_m < 0.05


@pytest.mark.parametrize("subtracted", [False, True])
def test_a_weak_phase_stays_on_its_anchor_when_a_u_blox_resolves_its_half_cycle(subtracted):
    def resolve(step):
        epoch, late = step.epoch, step.elapsed_s >= 3
        this = epoch.satellite == SATELLITE
        return with_epoch(
            step,
            phase_cyc=epoch.phase_cyc - 0.5 * this * late * subtracted,
            cn0_dbhz=np.where(this, 29.0, epoch.cn0_dbhz),  # too weak for a repair by its size
            half_cycle_known=~this | late,
            half_cycle_subtracted=~this | (late and subtracted),
        )

    drive = Drive(replace(DRIVE, duration_s=5, errors=QUIET), resolve)
    uses = {use_of(fix, SATELLITE) for fix in drive.fixes}
    assert uses == {SatelliteUse.HOLD, SatelliteUse.REPAIRED if subtracted else SatelliteUse.HOLD}
