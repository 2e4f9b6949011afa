"""The second band: what it gains, and that none of its faults reach the track."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.simulated.route import arc, stand
from drivers.simulated.scenario import GnssErrors, Slip
from estimator.core import Estimator
from estimator.factors.keyframe import WIND_UP
from estimator.fix import Quality
from estimator.navigation import Klobuchar
from estimator.settings import Settings
from tests.drive import Drive
from tests.estimator.scenes import (
    QUIET,
    during,
    first_step,
    flat_m,
    only,
    scene,
    with_epoch,
)

FIELD = scene(60, rate_hz=1, wheels=None, errors=QUIET)
BOTH = first_step(FIELD).epoch.second_band.satellite.tolist()


def positions(drive):
    return [fix.solution.position for fix in drive.fixes]


def with_second(step, **changes):
    return with_epoch(step, second_band=replace(step.epoch.second_band, **changes))


def rms_m(drive):
    return np.sqrt(np.mean(flat_m(drive.relative_m) ** 2))


@pytest.mark.parametrize("second_band", ["L2", "L5"])
def test_it_takes_out_a_disturbed_ionosphere_and_states_the_rest(second_band):
    errors = replace(QUIET, ionosphere=4)
    storm = scene(500, rate_hz=1, wheels=None, errors=errors, second_band=second_band)
    two, one = Drive(storm), Drive(storm, bands="one")
    assert rms_m(two) < 0.5 * rms_m(one)
    assert two.inside() > 0.9


def test_the_stated_error_follows_the_day():
    quiet, storm = (
        Drive(scene(330, rate_hz=1, wheels=None, errors=replace(QUIET, ionosphere=size)))
        for size in (0, 5)
    )
    assert storm.relative_sigma_m[-1] > 1.05 * quiet.relative_sigma_m[-1]


def test_bands_one_is_a_receiver_that_has_no_second():
    without = positions(Drive(replace(FIELD, second_band=None)))
    assert positions(Drive(FIELD, bands="one")) == without
    assert positions(Drive(FIELD)) != without


def test_a_satellite_with_one_band_counts_and_one_without_the_first_does_not():
    drive = Drive(FIELD, lambda step: only(step, step.epoch.satellite != BOTH[0]))
    assert drive.fixes[-1].solution.satellites_used > len(BOTH)
    assert drive.worst_m < 0.01


@pytest.mark.parametrize(
    ("first_cyc", "second_cyc"), [(0, 1), (0, -0.5), (1, 0), (1, 1), (0.5, 0), (9, 7), (0, 1e4)]
)
def test_a_slip_on_either_band_leaves_no_step(first_cyc, second_cyc):
    slips = [
        Slip(25, satellite, cycles, on_second_band=on_second)
        for satellite in BOTH[:3]
        for cycles, on_second in ((first_cyc, False), (second_cyc, True))
        if cycles
    ]
    assert Drive(replace(FIELD, events=slips)).worst_m < 0.01


@pytest.mark.parametrize(
    "spoil",
    [
        lambda second: {"code_m": second.code_m + 100 * (second.satellite == BOTH[0])},
        lambda second: {"code_m": second.code_m + 299_792.458},
        lambda second: {"phase_cyc": second.phase_cyc + 1e6},
        lambda second: {"phase_cyc": second.phase_cyc * 1e200},
        lambda second: {"frequency_hz": second.frequency_hz * 0},
        lambda second: {"has_phase": second.has_phase & False, "phase_cyc": second.phase_cyc * 0},
    ],
    ids=["one code", "all codes", "all phases", "wild phases", "no frequency", "no phase"],
)
def test_nonsense_on_the_second_band_leaves_the_track_alone(spoil):
    drive = Drive(FIELD, during(20, 45, lambda s: with_second(s, **spoil(s.epoch.second_band))))
    assert set(drive.quality) == {Quality.PHASE}
    assert drive.worst_m < 0.02


@pytest.mark.parametrize("bands", ["auto", "one"])
def test_the_wind_up_of_a_robot_that_circles_does_not_move_it(bands):
    route = [stand(2), *[arc(360, 2.0)] * 20]
    still, wound = (
        Drive(replace(FIELD, duration_s=250, route=route, errors=errors), bands=bands)
        for errors in (QUIET, replace(QUIET, wind_up=1))
    )
    assert flat_m(wound.error_m - still.error_m).max() < 0.02


def test_two_bands_count_the_antennas_turns():
    route = [stand(2), *[arc(360, 2.0)] * 5]
    drive = Drive(replace(FIELD, duration_s=100, route=route, errors=GnssErrors.only(wind_up=1)))
    smoother = drive.estimator._smoother
    counted_cyc = smoother.window.variables.values[smoother._last.slots[WIND_UP]].item()
    assert counted_cyc == pytest.approx(-5, abs=1)


def test_a_track_keeps_its_ionosphere_model_and_the_next_track_gets_the_newest():
    model = next(m for m in first_step(FIELD).navigation if isinstance(m, Klobuchar))
    newer = replace(model, alpha=tuple(3 * alpha for alpha in model.alpha))
    told = Drive(FIELD, during(20, 21, lambda step: replace(step, navigation=[newer])))
    assert positions(told) == positions(Drive(FIELD))
    assert newer in told.estimator.navigation()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"bands": "two"}, "bands must be auto or one"),
        ({"frame": "moon"}, "frame must be start or earth"),
        ({"shift_enu_m": (0, float("nan"), 0)}, "shift_enu_m must be within 1000 m"),
    ],
)
def test_a_wrong_setting_is_refused_with_the_choices(settings, words):
    with pytest.raises(ValueError, match=words):
        Estimator(Settings(**settings))
