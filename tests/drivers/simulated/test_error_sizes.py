"""The errors over hours, against what real logs show about their truth."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from drivers.simulated.atmosphere import Atmosphere
from drivers.simulated.range_errors import RangeErrors
from drivers.simulated.receiver import block_times_s
from drivers.simulated.robot import Robot
from drivers.simulated.route import straight
from drivers.simulated.scenario import BLOCK_S, GnssErrors, Scenario
from drivers.simulated.simulation import Simulation
from drivers.simulated.sky import Sky
from estimator.gpstime import DAY_S
from estimator.models.orbits import orbit_state
from estimator.satellites import IDS_PER_SYSTEM, LIGHT_M_S, System

STILL = Scenario(rate_hz=1, satellites=60, route=[], wheels=None)
SPANS_S = (300, 900, 1800)


def blocks(duration_s):
    return itertools.islice(block_times_s(1), int(duration_s) // BLOCK_S)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def walks_mm_sqrt_s(each_block_m):
    """The RMS change over each span, divided by the span's square root."""
    lags = {span_s: span_s // BLOCK_S for span_s in SPANS_S}
    return [1000 * rms(each_block_m[k:] - each_block_m[:-k]) / s**0.5 for s, k in lags.items()]


@pytest.fixture(scope="module")
def day():
    """The sky, and its satellites' range errors at each block of a day."""
    sky = Sky(STILL)
    errors = RangeErrors(STILL, sky.ids)
    return sky, np.array([errors.next_m(elapsed_s)[0].copy() for elapsed_s in blocks(DAY_S)])


@pytest.mark.parametrize(
    ("system", "real"),
    [
        (System.GPS, [3.0, 3.0, 3.2]),
        (System.GALILEO, [1.5, 1.6, 1.8]),
        (System.BEIDOU, [2.4, 2.7, 3.1]),
        (System.GLONASS, [np.hypot(6, 0.5 * span_s**0.5) for span_s in SPANS_S]),
    ],
)
def test_ranges_wander_as_real_ones_do(day, system, real):
    sky, errors_m = day
    walks = walks_mm_sqrt_s(errors_m[:, sky.ids // IDS_PER_SYSTEM == system])
    assert walks == pytest.approx(real, rel=0.1)


@pytest.mark.parametrize(
    ("system", "real_m"),
    [(System.GPS, 0.5), (System.GALILEO, 0.175), (System.BEIDOU, 0.5), (System.GLONASS, 2.0)],
)
def test_the_whole_error_against_the_broadcast_keeps_its_real_size_all_day(day, system, real_m):
    sky, errors_m = day

    def set_error_m(satellite, time_gps_s):
        """As seen from straight below."""
        sets = satellite.true_set(time_gps_s), satellite.broadcast_set(time_gps_s)
        true, told = (orbit_state(one, time_gps_s, np.zeros(1))[0] for one in sets)
        return np.linalg.norm(true[:3]) - np.linalg.norm(told[:3]) - (true[3] - told[3])

    own = sky.ids // IDS_PER_SYSTEM == system
    for hours in (range(0, 12, 3), range(12, 24, 3)):
        whole_m = [
            errors_m[hour * 3600 // BLOCK_S, own]
            + [
                set_error_m(sky.satellites[s], STILL.start_gps_s + hour * 3600)
                for s in sky.ids[own]
            ]
            for hour in hours
        ]
        assert rms(whole_m) == pytest.approx(real_m, rel=0.2)


def test_the_ionosphere_is_that_of_an_active_day_and_smooth_over_seconds():
    sky, robot = Sky(STILL), Robot(STILL)
    real, model = (Atmosphere(one, len(sky.ids)) for one in (STILL, STILL.perfect()))
    beyond_m = []
    for elapsed_s in blocks(7200):
        antenna = robot.antenna(elapsed_s)
        view = sky.view(elapsed_s, antenna)
        real_m, model_m = (air.next(elapsed_s, antenna, view).ionosphere_m for air in (real, model))
        beyond_m.append(np.where(view.elevation_rad > np.radians(15), real_m - model_m, np.nan))
    each_second_m = np.concatenate(beyond_m)
    assert walks_mm_sqrt_s(each_second_m[::BLOCK_S]) == pytest.approx([6, 8, 9], rel=0.25)
    assert rms(np.diff(each_second_m, axis=0)) < 0.001


@pytest.mark.parametrize(
    ("route", "size_mm", "kept_after_5_s"),
    [([], (2, 3), (0.85, 1.0)), ([straight(400)], (5, 8), (0.05, 0.35))],
    ids=["at rest", "moving"],
)
def test_phase_multipath_is_larger_and_quicker_on_the_move(route, size_mm, kept_after_5_s):
    clean = replace(STILL, duration_s=300, route=route, errors=GnssErrors.only())
    echoing = replace(clean, errors=GnssErrors.only(multipath=1))
    first = next(Simulation(clean).epochs())
    middle = first.satellite[(first.cn0_dbhz > 41) & (first.cn0_dbhz < 47)]
    echo_m = np.array(
        [
            (LIGHT_M_S * (a.phase_cyc - b.phase_cyc) / a.frequency_hz)[np.isin(a.satellite, middle)]
            for a, b in zip(Simulation(echoing).epochs(), Simulation(clean).epochs(), strict=True)
        ]
    )
    assert size_mm[0] < 1000 * rms(echo_m) < size_mm[1]
    kept = np.mean(echo_m[5:] * echo_m[:-5]) / np.mean(echo_m**2)
    assert kept_after_5_s[0] < kept < kept_after_5_s[1]
