"""Each satellite's clock is trusted as far as it has been steady."""

from dataclasses import replace

import numpy as np
import pytest

from estimator.satellites import IDS_PER_SYSTEM, LIGHT_M_S, System
from tests import recordings
from tests.benchmarks import recovery as benchmark
from tests.drive import Drive
from tests.estimator.scenes import scene, strongest

SCENARIO = scene(400, rate_hz=1, wheels=None)
SECONDS = np.arange(401)
RESTLESS_M = np.random.default_rng(0).normal(0, 0.005, 401).cumsum() + 0.06 * np.sin(SECONDS / 7)


def walk_m_sqrt_s(clock_m):
    """What the window takes for a Galileo satellite whose clock adds this, second by second."""
    satellite = next(
        each for each in strongest(SCENARIO, 20) if each // IDS_PER_SYSTEM == System.GALILEO
    )

    def band(epoch, added_m):
        added_cyc = (epoch.satellite == satellite) * added_m * epoch.frequency_hz / LIGHT_M_S
        second = epoch.second_band and band(epoch.second_band, added_m)
        return replace(epoch, phase_cyc=epoch.phase_cyc + added_cyc, second_band=second)

    def alter(step):
        return replace(step, epoch=band(step.epoch, np.interp(step.elapsed_s, SECONDS, clock_m)))

    variables = Drive(SCENARIO, alter).estimator._smoother.window.variables
    return variables.walk[variables.find("range")[satellite]]


@pytest.fixture(scope="module")
def steady():
    return walk_m_sqrt_s(0 * SECONDS)


def test_a_restless_clock_counts_for_less(steady):
    assert walk_m_sqrt_s(RESTLESS_M) > 1.8 * steady


def test_a_clock_that_calms_down_is_trusted_again():
    calmed_m = RESTLESS_M[np.minimum(SECONDS, 100)]
    assert walk_m_sqrt_s(calmed_m) < 0.75 * walk_m_sqrt_s(RESTLESS_M)


def test_a_steady_drift_is_no_wander(steady):
    assert walk_m_sqrt_s(0.002 * SECONDS) == pytest.approx(steady, rel=0.2)


def test_real_clocks_that_lose_most_of_a_cycle_in_an_outage_leave_no_wrong_number():
    """G05 and G13 do so here."""
    case = benchmark.Case("", ("tokyo-car",), 30, True, "auto", every_s=11)
    trials = benchmark.trials(case, "tokyo-car", recordings.messages("tokyo-car"))
    assert len(trials) > 20
    assert not any(trial.stayed for trial in trials)
