from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from drivers.simulated.scenario import GnssErrors, Outage, Restart, Scenario
from drivers.simulated.simulation import Simulation
from drivers.simulated.stream import ubx_epochs
from estimator.satellites import LIGHT_M_S, System, system_of
from tests.drivers.simulated.lock_statistics import WALKS, locks, real, signals, simulated

OPEN = Scenario(70, errors=GnssErrors.only(relock=1), wheels=None)
START_S, END_S = 25, 29  # the return runs into the next block


def played(*events, **changes):
    return list(Simulation(replace(OPEN, events=events, **changes)).epochs())


UNBROKEN = {key: all_ for key, all_ in signals(played()).items() if len(all_) == 700}


def lasting(epochs):
    """The signals that would be there throughout."""
    return {key: samples for key, samples in signals(epochs).items() if key in UNBROKEN}


def moved_cyc(key, sample):
    return sample.phase_cyc - UNBROKEN[key][sample.index].phase_cyc


BLOCKED = lasting(played(Outage(START_S, END_S - START_S)))
AFTER = {key: [one for one in all_ if one.time_s >= START_S] for key, all_ in BLOCKED.items()}


def test_signals_fade_and_lose_their_phase_before_their_code():
    without_phase = 0
    for key, samples in BLOCKED.items():
        assert samples[:230] == UNBROKEN[key][:230]
        last = samples[249]
        assert last.index == 249
        assert 5 <= UNBROKEN[key][249].cn0_dbhz - last.cn0_dbhz <= 7
        assert samples[-1].cn0_dbhz == UNBROKEN[key][-1].cn0_dbhz
        without_phase += not last.has_phase
    assert without_phase > 0.6 * len(BLOCKED)


def test_they_return_one_by_one_and_code_first():
    code_s = np.array([samples[0].time_s for samples in AFTER.values()])
    phase_s = np.array([locks(samples)[0][0].time_s for samples in AFTER.values()])
    assert END_S <= code_s.min() < code_s.max() - 1
    assert len(set(code_s)) > 10
    assert (phase_s > code_s).mean() > 0.7
    for samples in AFTER.values():
        for one in samples:
            assert one.has_phase or not (one.lock_s or one.known or one.phase_cyc)


def test_the_second_band_has_its_own_timing():
    lags_s = [AFTER[s, 1][0].time_s - AFTER[s, 0][0].time_s for s, band in AFTER if band]
    assert min(lags_s) < -0.2 < 0.2 < max(lags_s)


def test_about_half_drop_again_and_all_settle():
    assert 0.3 < np.mean([len(locks(samples)) > 1 for samples in AFTER.values()]) < 0.7
    assert all(samples[-1].known and samples[-1].lock_s > 15 for samples in AFTER.values())


def test_lock_time_counts_from_each_new_lock():
    for lock in (lock for samples in AFTER.values() for lock in locks(samples)):
        assert lock[0].lock_s <= 0.1
        assert np.diff([one.lock_s for one in lock]) == pytest.approx(0.1)


def test_a_half_cycle_is_resolved_by_a_step_down_that_leaves_whole_cycles():
    steps = 0
    for key, samples in AFTER.items():
        lock, system = locks(samples)[-1], system_of(key[0])
        is_pilot = system is System.GALILEO or (system is System.GPS and key[1] == 1)
        assert lock[0].known == is_pilot
        for before, one in pairwise(lock):
            flips = one.subtracted != before.subtracted
            assert not flips or (one.known and not before.known)
            step_cyc = moved_cyc(key, one) - moved_cyc(key, before)
            assert step_cyc == pytest.approx(-0.5 * flips, abs=1e-6)
            steps += flips
        count_cyc = moved_cyc(key, lock[-1])
        assert count_cyc == pytest.approx(round(count_cyc), abs=1e-6)
    assert 6 < steps < 20


def test_a_new_count_starts_at_the_code():
    for samples in AFTER.values():
        assert all(abs(lock[0].from_code_cyc) <= 0.5 for lock in locks(samples))


def test_the_kept_satellites_feel_nothing():
    cut = lasting(played(Outage(30.5, 3, keep=4)))
    kept = {key for key, samples in cut.items() if samples == UNBROKEN[key]}
    assert len({satellite for satellite, _ in kept}) == 4


@pytest.mark.parametrize("rate_hz", [1, 10])
def test_no_new_count_goes_unflagged_even_where_outages_overlap(rate_hz):
    events = Outage(20, 0.2), Outage(22, 3, keep=5), Outage(24, 2), Outage(27, 1)
    whole = signals(played(rate_hz=rate_hz))
    for key, samples in lasting(played(*events, rate_hz=rate_hz)).items():
        assert not any(24 <= one.time_s < 26 for one in samples)
        for before, one in pairwise(one for one in samples if one.has_phase):
            a, b = (x.phase_cyc - whole[key][x.index].phase_cyc for x in (before, one))
            if one.lock_s > one.time_s - before.time_s + 1e-5:
                assert b - a == pytest.approx(-0.5 * (one.subtracted > before.subtracted), abs=1e-6)


def test_a_seed_gives_the_same_bytes_whatever_the_length():
    def sent(duration_s):
        scenario = Scenario(duration_s, rate_hz=2, events=[Outage(10, 2), Restart(28)])
        return [data for _, data in ubx_epochs(Simulation(scenario))]

    assert sent(40) == sent(70)[:80]


@pytest.mark.parametrize("relock", [0, 1])
def test_a_restart_loses_all_locks_and_moves_the_clock_and_each_band(relock):
    standing = {"route": [], "errors": GnssErrors.only(relock=relock)}
    epochs, unbroken = played(Restart(START_S), **standing), played(**standing)
    assert epochs[249].has_phase.all()
    assert list(epochs[249].cn0_dbhz) == list(unbroken[249].cn0_dbhz)
    assert not any(len(epoch.satellite) or epoch.second_band for epoch in epochs[250:270])
    assert not any(epoch.clock_reset for epoch in epochs)

    fractions_cyc = []
    last, usual = epochs[-1], unbroken[-1]
    for got, was in ((last, usual), (last.second_band, usual.second_band)):
        assert (got.lock_s < 45).all()
        jump_m = got.code_m - was.code_m
        jump_ms = 1000 * jump_m / LIGHT_M_S
        assert jump_ms == pytest.approx(jump_ms[0], abs=1e-4)
        assert abs(jump_ms[0] - round(jump_ms[0])) > 0.01
        new_cyc = got.phase_cyc - was.phase_cyc - jump_m * got.frequency_hz / LIGHT_M_S
        assert new_cyc % 1 == pytest.approx(new_cyc[0] % 1, abs=1e-3)
        fractions_cyc.append(new_cyc[0] % 1)
    assert np.diff(np.sort([0, *fractions_cyc, 1])).min() > 0.01


# Just wider than the gaps in docs/simulator.md: one setting serves two walks that differ as much.
TOLERANCES = {
    "brief lock, s": 0.4,
    "code before phase, s": 0.45,
    "code outlasts phase, s": 0.5,
    "fade at the first phase, dB": 1.5,
    "fade at the last phase, dB": 2.2,
    "first new lock is brief": 0.22,
    "flag flips later": 0.02,
    "gap after a brief lock, s": 0.6,
    "half cycle is subtracted": 0.1,
    "half cycle of BEIDOU, s": 0.5,
    "half cycle of GLONASS, s": 0.4,
    "half cycle of GPS, s": 0.5,
    "lock time 0 without phase": 0.1,
    "phase starts within a cycle of the code": 0.15,
    "pilot is resolved at once": 0.03,
}


@pytest.mark.parametrize(("name", "rate_hz"), WALKS.items())
def test_its_statistics_are_those_of_a_real_walk(name, rate_hz):
    measured = real(name)
    assert len(measured) >= 13  # an M8P has no BeiDou here, and no pilot
    for figure, value in measured.items():
        assert simulated(rate_hz)[figure] == pytest.approx(value, abs=TOLERANCES[figure]), figure
