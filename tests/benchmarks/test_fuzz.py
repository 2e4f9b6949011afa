"""The first cases of each fuzz target."""

import dataclasses

import numpy as np
import pytest

from estimator.core import Estimator
from estimator.fix import Quality
from tests.benchmarks import fuzz_can, fuzz_estimator, fuzz_parsers, fuzz_recordings
from tests.benchmarks.fuzz import run_case


@pytest.mark.parametrize(
    "target", fuzz_parsers.TARGETS | fuzz_can.TARGETS | fuzz_recordings.TARGETS
)
def test_parsers_survive_damage(target):
    for case in range(100):
        run_case(target, case)


@pytest.mark.parametrize("target", fuzz_estimator.TARGETS)
def test_the_estimator_recovers_from_wild_input(target):
    for case in range(5):
        run_case(target, case)


def fixes_with_wrong_times(errors_s):
    estimator = Estimator()
    for number, step in enumerate(fuzz_estimator.steps()):
        for message in step.navigation:
            estimator.add_navigation(message)
        time_gps_s = step.epoch.time_gps_s + errors_s.get(number, 0)
        yield step.truth, estimator.update(dataclasses.replace(step.epoch, time_gps_s=time_gps_s))


@pytest.mark.parametrize(
    "errors_s",
    [
        {12: 604_800},
        {4: 0.4},
        {4: 0.4, 7: 0.4, 8: 0.4, 9: 604_800},
    ],
)
def test_epochs_with_a_wrong_time_do_not_poison_the_track(errors_s):
    *_, (truth, fix) = fixes_with_wrong_times(errors_s)
    assert fix.quality is Quality.PHASE
    assert np.linalg.norm(truth.error_enu_m(fix.solution.position)) < 10
