"""The methods that a user can compare."""

from functools import cache

import numpy as np
import pytest

from drivers.simulated.scenario import GnssErrors, Outage
from estimator.core import Estimator
from estimator.fix import Quality, Reason
from estimator.methods import METHODS
from estimator.settings import Settings
from tests.drive import Drive
from tests.estimator.scenes import during, flat_m, scene, with_epoch


@cache
def driven(method):
    return Drive(scene(150, rate_hz=1, errors=GnssErrors()), method=method)


def rms_m(method):
    return np.sqrt(np.nanmean(flat_m(driven(method).relative_m) ** 2))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_a_position_for_each_epoch(method):
    fixes = driven(method).all_fixes
    assert len(fixes) == 150
    assert all(fix.solution for fix in fixes)


@pytest.mark.parametrize("method", ["code", "doppler", "odometry"])
def test_a_method_without_phase_does_not_claim_it(method):
    late = driven(method).all_fixes[20:]
    assert {fix.reason for fix in late} == {Reason.METHOD}
    assert Quality.PHASE not in {fix.quality for fix in late}


def test_the_methods_rank_as_the_paper_has_them():
    by_phase_m = [rms_m(method) for method in ("paper", "td", "otd")]
    assert rms_m("full") < min(by_phase_m)
    assert max(by_phase_m) < min(0.35, rms_m("doppler"))
    assert rms_m("doppler") < min(rms_m("code"), rms_m("odometry"))


def test_an_unknown_method_is_refused_with_the_choices():
    with pytest.raises(ValueError, match=r"'rtk'.*full, paper"):
        Estimator(Settings(method="rtk"))


@pytest.mark.parametrize("method", ["code", "doppler"])
def test_a_lack_of_satellites_is_not_blamed_on_the_method(method):
    fixes = Drive(scene(12, events=[Outage(5, 5, keep=3)]), method=method).all_fixes
    assert {fix.reason for fix in fixes if fix.quality is Quality.NONE} == {Reason.NO_SIGNALS}


def test_a_method_without_the_code_still_states_that_the_code_disagrees():
    def spoil(step):
        reflected_m = 20.0 * (step.epoch.satellite % 5)
        return with_epoch(step, code_m=step.epoch.code_m + reflected_m)

    clean = Drive(scene(20), method="paper")
    spoiled = Drive(scene(20), during(3, 20, spoil), method="paper")
    assert spoiled.error_m[-1] == pytest.approx(clean.error_m[-1], abs=0.01)
    assert spoiled.absolute_sigma_m[-1] > 20 > clean.absolute_sigma_m[-1]
