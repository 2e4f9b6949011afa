"""After a loss of lock, the whole cycles are found together, and the outage's drift goes."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.simulated.route import arc, stand, straight
from drivers.simulated.scenario import Outage, Restart, Slip, Spin, WheelErrors
from estimator.fix import CIRCLE_95, Quality, SatelliteUse
from estimator.integers.resolution import Whole
from estimator.smoother import recovery
from tests import recordings
from tests.benchmarks import cuts
from tests.benchmarks import recovery as benchmark
from tests.drive import Drive
from tests.estimator.scenes import (
    UNBROKEN,
    during,
    first_step,
    flat_m,
    only,
    scene,
    shift_m,
    strongest,
    use_of,
    with_epoch,
)
from tests.estimator.test_frame import restart

ROUTE = [stand(1), straight(8, 1.2), arc(90, 2), straight(900, 1.2)]
WHEELS = WheelErrors(spins_per_hour=0)
SPIN = Spin(23, 2, 0.4)  # in the outage, where nothing can see it


def field(duration_s, *events, **changes):
    defaults = {"route": ROUTE, "wheels": WHEELS, "satellites": 30}
    return scene(duration_s, events=list(events), **defaults | changes)


def counts(fix):
    return fix.outages_healed, fix.outages_unhealed


def silent(start_s, end_s):
    """No epoch comes, and the motions wait for the next."""
    waiting = []

    def alter(step):
        waiting.extend(step.motions)
        if start_s <= step.elapsed_s < end_s:
            return None
        motions, waiting[:] = list(waiting), []
        return replace(step, motions=motions)

    return alter


def scrambled(step):
    """Each phase has a fraction of its own."""

    def band(epoch, seed):
        fractions = np.random.default_rng(seed).random(1024)[epoch.satellite]
        return replace(epoch, phase_cyc=epoch.phase_cyc + fractions * epoch.has_phase)

    second = step.epoch.second_band and band(step.epoch.second_band, 1)
    return replace(step, epoch=replace(band(step.epoch, 0), second_band=second))


@pytest.mark.parametrize(
    ("events", "changes", "settings"),
    [
        ([Outage(20, 10), SPIN], {}, {}),
        ([Outage(20, 10), SPIN], {}, {"bands": "one"}),
        ([Outage(20, 10), SPIN], {}, {"window_s": 1}),
        ([Outage(20, 10), SPIN], {}, {"window_s": 30}),
        ([Outage(20, 10, keep=3), SPIN], {}, {}),
        ([Outage(20, 10)], {"wheels": None}, {}),
        ([Restart(20, 10)], {"wheels": None}, {}),
        ([Outage(20, 3), Outage(26, 4)], {"wheels": None}, {}),
    ],
    ids=["spin", "one band", "short", "long", "three", "no wheels", "restart", "twice"],
)
def test_an_outage_leaves_no_trace(events, changes, settings):
    drive = Drive(field(55, *events, **changes), **settings)
    assert counts(drive.fixes[drive.at(18)]) == (0, 0)
    assert counts(drive.fixes[drive.at(29)]) == (0, 1)
    assert counts(drive.fixes[-1]) == (1, 0)
    assert shift_m(drive, 18, 55) < 0.05
    assert drive.relative_sigma_m[-1] < 0.08


def test_a_gap_of_a_minute_is_bridged():
    drive = Drive(field(115, Outage(20, 60), wheels=None, satellites=36))
    assert counts(drive.fixes[-1]) == (1, 0)
    assert shift_m(drive, 18, 115) < 0.08


def test_the_correction_is_fed_in_gently_and_counts_in_the_stated_error_until_it_is_in():
    drive = Drive(field(55, Outage(20, 10), SPIN))
    after = drive.between(30, 55)
    moved_m = flat_m(drive.error_m - drive.error_m[drive.at(18)])[after]
    assert moved_m[0] > 0.5
    assert flat_m(np.diff(drive.error_m[after], axis=0)).max() < 0.01 + 0.1 / 2 + 0.04  # and noise
    healed = np.array([fix.outages_healed for fix in drive.fixes])[after] > 0
    assert moved_m[healed][0] > 0.2
    assert (moved_m < CIRCLE_95 * drive.relative_sigma_m[after])[healed].all()


def test_phases_that_return_with_no_whole_counts_are_not_fixed_and_the_error_says_so():
    drive = Drive(field(100, Outage(20, 10), wheels=None), during(25, 100, scrambled))
    assert {fix.outages_healed for fix in drive.fixes} == {0}
    assert counts(drive.fixes[-1]) == (0, 1)
    assert drive.relative_sigma_m[-1] > 0.5


def test_evidence_is_gathered_for_a_minute_while_satellites_return():
    scenario = field(125, Outage(20, 10), wheels=None)
    early = strongest(scenario, 5)

    def few(step):
        return with_epoch(only(step, np.isin(step.epoch.satellite, early)), second_band=None)

    drive = Drive(scenario, during(30, 70, few))
    assert counts(drive.fixes[drive.at(69)])[0] == 0
    assert counts(drive.fixes[-1])[0] == 1
    assert shift_m(drive, 18, 125) < 0.08


def test_a_wrong_fix_is_withdrawn_and_the_track_returns(monkeypatch):
    scenario, resolve = field(100, Outage(20, 10), wheels=None), recovery.resolve
    plain, lying = Drive(scenario), []

    def lie(floating, *others):
        whole = resolve(floating, *others)
        if lying and len(whole.values):
            whole = Whole(whole.combinations, whole.values + np.arange(len(whole.values)) % 2)
        return whole

    def switch(step):
        lying[:] = [True] * (step.elapsed_s < 50)
        return step

    monkeypatch.setattr(recovery, "resolve", lie)
    misled = Drive(scenario, switch)
    apart_m = flat_m(misled.error_m - plain.error_m)
    assert apart_m[plain.at(49)] > 0.2
    assert apart_m[-1] < 0.05


def test_a_fix_that_is_no_longer_believed_counts_as_unhealed_again(monkeypatch):
    def doubt(step):
        monkeypatch.setattr("estimator.integers.resolution._jointly", lambda *_: None)
        return step

    drive = Drive(field(62, Outage(20, 10), wheels=None), during(50, 51, doubt))
    assert counts(drive.fixes[drive.at(49)]) == (1, 0)
    assert counts(drive.fixes[-1]) == (0, 1)
    assert drive.relative_sigma_m[-1] > 0.5


def test_a_fix_outlasts_its_probation():
    drive = Drive(field(140, Outage(20, 10), wheels=None))
    assert not drive.estimator._smoother.recovery.arcs.breaks
    assert drive.relative_sigma_m[drive.between(60, 140)].max() < 0.1
    assert shift_m(drive, 18, 140) < 0.08


@pytest.mark.parametrize("event", [Outage(22, 5), Restart(22, 5)])
def test_a_restart_of_the_agent_in_which_the_lock_was_lost_does_not_move_the_robot(event):
    before = Drive(field(20, wheels=None))
    after = restart(before, field(55, event, wheels=None), 30)
    assert before.estimator.saved_frame().place.second_signals
    assert (counts(after.fixes[-1]), after.fixes[-1].frame) == ((1, 0), 1)
    assert flat_m(after.error_m[-1] - before.error_m[-1]) < 0.06


def test_a_gap_too_long_to_bridge_counts_as_unhealed():
    drive = Drive(field(640, wheels=None, rate_hz=1), during(10, 635, lambda step: None))
    assert counts(drive.fixes[-1]) == (0, 1)


def test_one_satellite_that_slips_in_a_gap_is_tied_again_on_both_bands():
    scenario = field(40)
    high = next(
        s for s in strongest(scenario, 9) if s in first_step(scenario).epoch.second_band.satellite
    )
    gap = during(20, 24, lambda step: only(step, step.epoch.satellite != high))
    drive = Drive(replace(scenario, events=[Slip(22, high, 3, flagged=True)]), gap)
    found = [f.satellites.repaired_cyc[f.satellites.satellite == high].sum() for f in drive.fixes]
    assert [cycles for cycles in found if cycles] == pytest.approx([3])
    breaks = drive.estimator._smoother.recovery.arcs.breaks
    assert [bool(each.fixed_gps_s) for each in breaks] == [True, True]
    assert counts(drive.fixes[-1]) == (0, 0)


@pytest.mark.parametrize("bands", ["auto", "one"])
def test_when_most_satellites_slip_at_once_they_are_repaired_in_that_epoch(bands):
    scenario = field(22, rate_hz=10, wheels=None)
    added = dict(zip(strongest(scenario, 20), [1, -2, 3, 5, -1, 2, -3, 10, 7, -5] * 2, strict=True))
    drive = Drive(
        replace(scenario, events=[Slip(20, *each) for each in added.items()]), bands=bands
    )
    told = drive.fixes[drive.at(20)].satellites
    repaired = {s: round(c) for s, c in zip(told.satellite, told.repaired_cyc, strict=True) if c}
    assert repaired.items() <= added.items()
    assert len(repaired) >= 17
    assert set(drive.quality) == {Quality.PHASE}
    assert shift_m(drive, 19.9, 22) < 0.02


@pytest.mark.parametrize("on_second_band", [False, True])
def test_the_second_band_tells_which_of_five_satellites_has_slipped(on_second_band):
    scenario = field(24, wheels=None, rate_hz=1)
    both = first_step(scenario).epoch.second_band.satellite
    five = [each for each in strongest(scenario, 30) if each in both][:5]
    spared = 0
    for one in five:
        slipping = replace(scenario, events=[Slip(20, one, 1, on_second_band=on_second_band)])
        drive = Drive(slipping, during(15, 24, lambda s: only(s, np.isin(s.epoch.satellite, five))))
        blamed = [s for s in five if use_of(drive.fixes[drive.at(20)], s) is not SatelliteUse.HOLD]
        assert blamed == [one] or (on_second_band and not blamed)
        spared += not blamed
    assert spared >= 3 * on_second_band


@pytest.mark.parametrize(
    ("name", "wheels", "bands"), [("hongkong-static", False, "auto"), ("umea-walk", True, "one")]
)
def test_outages_cut_into_real_recordings_are_healed_and_never_wrongly(name, wheels, bands):
    case = benchmark.Case("", (name,), 10, wheels, bands, every_s=83)
    trials = benchmark.trials(case, name, recordings.messages(name, wheels))
    assert len(trials) >= 9
    assert np.mean([trial.moved_m < 0.05 for trial in trials]) >= 0.7
    assert not any(trial.stayed or not trial.covered for trial in trials)


def test_where_epochs_are_missing_the_stated_error_allows_for_the_bends_between():
    bends = [straight(12, 1.2), arc(90, 2), straight(12, 1.2), arc(-90, 2), straight(99, 1.2)]
    scenario = field(55, route=[*ROUTE[:3], straight(10, 1.2), *bends])
    spoil, gone = during(50, 55, scrambled), silent(20, 50)
    blind = during(20, 50, lambda step: only(step, slice(0)))

    relock = cuts.Relock(scenario.start_gps_s + 50, 1)

    def relocked(step):
        return replace(step, epoch=relock(spoil(step).epoch)) if step.elapsed_s >= 50 else step

    empty, missing = (
        Drive(scenario, lambda s, gap=gap: gap(relocked(s)), bands="one") for gap in (blind, gone)
    )
    assert 0.7 < missing.relative_sigma_m[-1] / empty.relative_sigma_m[-1] < 1.5


def test_a_fix_that_changes_just_before_its_probation_ends_is_not_kept(monkeypatch):
    resolve, lying = recovery.resolve, []

    def lie(*problem):
        whole = resolve(*problem)
        return whole._replace(values=whole.values + len(lying) * (np.arange(len(whole.values)) % 2))

    def switch(step):
        lying[:] = [True] * (step.elapsed_s >= 97)
        return step

    monkeypatch.setattr(recovery, "resolve", lie)
    drive = Drive(
        field(160, Outage(20, 10), wheels=None, errors=replace(UNBROKEN, relock=0)), switch
    )
    assert shift_m(drive, 18, 160) < CIRCLE_95 * drive.relative_sigma_m[-1]


def test_two_restarts_of_the_receiver_within_a_minute_are_both_healed():
    drive = Drive(field(150, Restart(20, 10), Restart(55, 5), wheels=None, rate_hz=1))
    assert counts(drive.fixes[-1]) == (2, 0)
    assert shift_m(drive, 18, 150) < 0.08


def test_an_earlier_outage_whose_fix_is_withdrawn_counts_as_unhealed_too(monkeypatch):
    def doubt(step):
        monkeypatch.setattr("estimator.integers.resolution._jointly", lambda *_: None)
        return step

    drive = Drive(field(82, Outage(20, 10), Outage(50, 3), wheels=None), during(70, 71, doubt))
    assert counts(drive.fixes[drive.at(69)]) == (2, 0)
    assert counts(drive.fixes[-1]) == (0, 2)


@pytest.mark.parametrize("seed", [0, 1], ids=["few cycles", "kilometres"])
@pytest.mark.parametrize("empty", [True, False], ids=["empty epochs", "no epochs"])
@pytest.mark.parametrize("wheels", [WHEELS, None], ids=["wheels", "no wheels"])
def test_new_counts_are_found_even_if_the_lock_is_said_to_have_held(seed, empty, wheels):
    relock = cuts.Relock(-np.inf, seed)

    gap = during(20, 30, lambda step: only(step, slice(0))) if empty else silent(20, 30)

    def unflagged(step):
        return gap(replace(step, epoch=relock(step.epoch)) if step.elapsed_s >= 30 else step)

    drive = Drive(field(55, wheels=wheels), unflagged)
    assert (counts(drive.fixes[-1]), drive.fixes[-1].frame) == ((1, 0), 1)
    assert shift_m(drive, 18, 55) < 0.05
