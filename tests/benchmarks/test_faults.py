"""The injected faults do what they say, and the campaign counts what it says."""

import math
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.simulated.scenario import PoseErrors, Scenario
from drivers.simulated.simulation import Simulation
from estimator.measurements import Epoch, Motion, MotionSource
from estimator.satellites import LIGHT_M_S
from tests.benchmarks import faults
from tests.benchmarks.fault_kinds import KINDS
from tests.benchmarks.fault_plan import plan
from tests.benchmarks.misleading import Scored
from tests.drive import Drive

SCENARIO = Scenario(30, rate_hz=2, satellites=12, poses=PoseErrors()).perfect()
ONSET_GPS_S = SCENARIO.start_gps_s + 10


@cache
def messages():
    return list(Simulation(SCENARIO).messages())


@cache
def sky():
    return faults.Sky(Drive(SCENARIO).fixes)


def epochs(*injected):
    return [m for m in faults.injected(messages(), *injected) if isinstance(m, Epoch)]


def satellites():
    return epochs()[-1].satellite.tolist()


def added(fault, second=False, index=-1):
    """To the code and the phase in metres, and to the Doppler's range rate."""
    old, new = (e.second_band if second else e for e in (epochs()[index], epochs(fault)[index]))
    cycle_m = LIGHT_M_S / old.frequency_hz
    phase_m, rate_m_s = new.phase_cyc - old.phase_cyc, old.doppler_hz - new.doppler_hz
    return np.array([new.code_m - old.code_m, phase_m * cycle_m, rate_m_s * cycle_m])


def travel(source, *injected):
    motions = [m for m in faults.injected(messages(), *injected) if isinstance(m, Motion)]
    return np.sum([(m.forward_m, m.left_m, m.turn_rad) for m in motions if m.source is source], 0)


@pytest.mark.parametrize("second", [False, True])
@pytest.mark.parametrize(
    ("kind", "touched"),
    [(faults.ClockFault, (1, 1, 1)), (faults.PhaseFault, (0, 1, 0)), (faults.CodeFault, (1, 0, 0))],
)
def test_one_satellite_runs_off_on_both_bands(kind, touched, second):
    last = epochs()[-1]
    hit = int(last.second_band.satellite[0])
    fault = kind(ONSET_GPS_S, hit, step_m=1, rate_m_s=0.1, acceleration_m_s2=0.01)
    off_m, only = (
        1 + 1.95 + 0.005 * 19.5**2,
        (last.second_band if second else last).satellite == hit,
    )
    expected = np.outer(np.multiply((off_m, off_m, 0.295), touched), only)
    assert added(fault, second) == pytest.approx(expected, abs=0.003)
    assert not added(fault, second, index=19).any()


def test_bad_phase_leaves_code_and_doppler():
    code_m, phase_m, rate_m_s = added(faults.BadPhase(ONSET_GPS_S, {satellites()[1]: -2.0}))
    assert phase_m[:3] == pytest.approx([0, -39, 0], abs=0.02)
    assert not code_m.any() and not rate_m_s.any()


def test_a_phase_walk_is_the_phase_of_a_move():
    walk = added(faults.PhaseWalk(ONSET_GPS_S, sky(), (0.1, -0.2, 0)))
    move = added(faults.Carried(ONSET_GPS_S, sky(), (1.95, -3.9, 0), duration_s=5))
    assert walk[1] == pytest.approx(move[1], abs=0.002)
    assert not walk[::2].any()


def test_the_satellites_follow_a_carried_antenna_and_so_does_the_truth():
    scenario = replace(SCENARIO, wheels=None, poses=None)
    carried = faults.Carried(ONSET_GPS_S, sky(), (6, -8, 0), duration_s=10)
    drive, clean = Drive(scenario, faults.on_steps(carried)), Drive(scenario)
    moved_m = clean.steps[-1].truth.error_enu_m(drive.fixes[-1].solution.position)
    assert moved_m - clean.error_m[-1] == pytest.approx([6, -8, 0], abs=0.02)
    assert drive.worst_m < clean.worst_m + 0.02


def test_the_ionosphere_is_dispersive_and_starts_smoothly():
    wave, last = faults.IonosphereWave(ONSET_GPS_S, sky(), 5, rise_s=15), epochs()[-1]
    _, one, two = np.intersect1d(last.satellite, last.second_band.satellite, return_indices=True)
    first_m, second_m = added(wave)[:2, one], added(wave, second=True)[:2, two]
    ratio = (last.frequency_hz[one] / last.second_band.frequency_hz[two]) ** 2
    assert first_m[0] == pytest.approx(-first_m[1], abs=1e-6)
    assert second_m == pytest.approx(ratio * first_m, abs=1e-6)
    assert 0.5 < abs(first_m).max() < 3.2 * 5 * 0.163
    assert abs(added(wave, index=21)[:2]).max() < 0.01


def test_multipath_has_its_amplitudes():
    fault = faults.Multipath(ONSET_GPS_S, tuple(satellites()[:5]), 0.25, 4.0)
    code_m, phase_m, _ = added(fault)
    phase_cyc = phase_m * epochs()[-1].frequency_hz / LIGHT_M_S
    assert np.hypot(code_m / 4, phase_cyc / 0.25) == pytest.approx(
        [1] * 5 + [0] * (len(code_m) - 5), abs=1e-5
    )


def test_only_the_survivors_keep_their_lock_through_a_blackout():
    kept = satellites()[:3]
    cut = epochs(faults.Blackout(ONSET_GPS_S, tuple(kept), seed=1, duration_s=5))
    assert cut[25].satellite.tolist() == kept
    assert set(cut[25].second_band.satellite) <= set(kept)
    counts_cyc = cut[-1].phase_cyc - epochs()[-1].phase_cyc
    assert counts_cyc == pytest.approx(counts_cyc.round())
    assert not counts_cyc[:3].any() and counts_cyc[3:].all()
    assert cut[-1].lock_s[3:].max() < 14.6 < cut[-1].lock_s[:3].min()


@pytest.mark.parametrize(
    ("fault", "wheels", "poses"),
    [
        (faults.Spinning(ONSET_GPS_S, 0.5, duration_s=4), (2, 0, 0), (0, 0, 0)),
        (faults.Frozen(ONSET_GPS_S, duration_s=4), (-6, 0, 0), (0, 0, 0)),
        (faults.Frozen(ONSET_GPS_S, 1.0, 0.1, duration_s=4), (-2, 0, 0.4), (0, 0, 0)),
        (faults.FalseTurn(ONSET_GPS_S, 180, duration_s=4), (0, 0, math.pi), (0, 0, math.pi)),
        (faults.RunawayPoses(ONSET_GPS_S, 0.5, math.pi / 2, duration_s=4), (0, 0, 0), (0, 2, 0)),
    ],
)
def test_odometry_is_off_by_the_fault(fault, wheels, poses):
    for source, expected in ((MotionSource.WHEELS, wheels), (MotionSource.POSES, poses)):
        assert travel(source, fault) - travel(source) == pytest.approx(expected, abs=0.02)


def test_the_plan_depends_on_the_seed_alone_and_has_every_kind():
    runs = plan(0, 150)
    assert plan(0, 20) == runs[:20] != plan(1, 20)
    assert {part.kind for run in runs for part in run.parts} == set(KINDS)


def test_a_spell_is_counted_and_a_new_frame_is_told():
    table = np.array([(second, 5, 1, 0, 0.05, 7, 0, 0) for second in range(20)], float)
    table[5:, 5] += 1  # east
    table[9, 4], table[10, 1], table[12:, 2] = 0.5, 6, 2  # well stated, reckoned, a jump
    table[15:, 2:4] = 3, 1  # a lost frame
    scored = Scored(SimpleNamespace(error_enu_m=lambda _, enu_m: enu_m), table, 2)
    assert (scored.since_s[scored.misleading] + 2).tolist() == [5, 6, 7, 8, 11, 12, 13, 14]
    assert (scored.spell_s, scored.excused_m, scored.error_at_m(15)) == (4, 1, 1)
