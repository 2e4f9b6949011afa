"""The first cases of each fuzz target."""

import pytest

from tests.benchmarks import fuzz_estimator, fuzz_parsers
from tests.benchmarks.fuzz import run_case


@pytest.mark.parametrize("target", fuzz_parsers.TARGETS)
def test_parsers_survive_damage(target):
    for case in range(100):
        run_case(target, case)


@pytest.mark.parametrize("target", fuzz_estimator.TARGETS)
def test_the_estimator_recovers_from_wild_input(target):
    for case in range(5):
        run_case(target, case)
