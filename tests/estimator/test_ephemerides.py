"""Which set is used, and the polynomials that stand for it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from estimator.models.ephemerides import Ephemerides
from estimator.models.orbits import orbit_state
from estimator.navigation import Ephemeris
from estimator.satellites import LIGHT_M_S, System, satellite_id, system_of
from tests.estimator.scenes import first_step, scene

SETS = {
    system_of(m.satellite): m for m in first_step(scene(1)).navigation if isinstance(m, Ephemeris)
}
GPS = SETS[System.GPS]
CODE_M = 22e6


def holding(*sets):
    ephemerides = Ephemerides()
    for ephemeris in sets:
        ephemerides.add(ephemeris)
    return ephemerides


def usable(ephemerides, satellite, time_gps_s):
    ephemerides.refresh(np.array([satellite]), time_gps_s)
    return ephemerides.usable[satellite]


def sent(ephemerides, satellite, time_gps_s):
    assert usable(ephemerides, satellite, time_gps_s)
    return ephemerides.orbits(np.array([satellite]), time_gps_s, np.array([CODE_M]))[0]


def exact_m(ephemeris, time_gps_s, offset_s=0.0):
    """The state at transmission."""
    flight_s = np.array([offset_s - CODE_M / LIGHT_M_S])
    clock_s = orbit_state(ephemeris, time_gps_s, flight_s)[0, 3] / LIGHT_M_S
    return orbit_state(ephemeris, time_gps_s, flight_s - clock_s)[0]


@pytest.mark.parametrize("ephemeris", SETS.values(), ids=[system.name for system in SETS])
def test_the_polynomials_follow_the_orbit_to_a_millimetre(ephemeris):
    ephemerides = holding(ephemeris)
    for since_toe_s in [*range(-900, 900, 97), -400]:  # and back in time
        time_gps_s = ephemeris.toe_gps_s + since_toe_s
        found = sent(ephemerides, ephemeris.satellite, time_gps_s)
        before_m, now_m, after_m = (exact_m(ephemeris, time_gps_s, s) for s in (-0.5, 0, 0.5))
        assert found[:4] == pytest.approx(now_m, abs=1e-3)
        assert found[4:] == pytest.approx(after_m - before_m, abs=1e-3)


@pytest.mark.parametrize(("system", "age_s"), [(System.GPS, 7_200), (System.GLONASS, 1_790)])
def test_a_set_expires_while_it_is_in_use(system, age_s):
    ephemeris = SETS[system]
    ephemerides = holding(ephemeris)
    assert usable(ephemerides, ephemeris.satellite, ephemeris.toe_gps_s + age_s)
    assert not usable(ephemerides, ephemeris.satellite, ephemeris.toe_gps_s + age_s + 120)


def test_the_newest_set_is_used_whatever_the_order_of_arrival():
    older = replace(GPS, toe_gps_s=GPS.toe_gps_s - 7_200, issue=GPS.issue + 1)
    time_gps_s = GPS.toe_gps_s - 3_000
    for sets in [(GPS, older), (older, GPS)]:
        found = sent(holding(*sets), GPS.satellite, time_gps_s)
        assert found[:4] == pytest.approx(exact_m(GPS, time_gps_s), abs=1e-3)


@pytest.mark.parametrize(
    "damage", [{"sqrt_a_sqrt_m": 0.0}, {"eccentricity": 1.5}, {"af0_s": math.nan}]
)
def test_an_impossible_set_does_not_replace_a_good_one(damage):
    ephemerides = holding(GPS, replace(GPS, **damage))
    assert ephemerides.newest() == [GPS]
    assert usable(ephemerides, GPS.satellite, GPS.toe_gps_s)


@pytest.mark.parametrize(
    "warning",
    [
        {"healthy": False},
        {"healthy": False, "toe_gps_s": GPS.toe_gps_s - 3_600},
        {"healthy": False, "toe_gps_s": GPS.toe_gps_s - 80_000},
        {"healthy": False, "sqrt_a_sqrt_m": 0.0},
        {"accuracy_m": 6_144.0},  # as release 0.1.0 cached it
    ],
)
def test_the_last_word_on_health_holds_also_over_a_restart(warning):
    ephemerides, satellite, time_gps_s = holding(GPS), GPS.satellite, GPS.toe_gps_s - 100
    assert usable(ephemerides, satellite, time_gps_s)
    ephemerides.add(replace(GPS, **warning))
    for each in (ephemerides, holding(*ephemerides.newest())):
        assert not usable(each, satellite, time_gps_s + 1) and each.unhealthy[satellite]
        each.add(GPS)
        assert usable(each, satellite, time_gps_s + 2) and not each.unhealthy[satellite]


@pytest.mark.parametrize(
    ("system", "age_h", "is_used"),
    [
        *((System.GALILEO, *case) for case in [(-1, False), (0, True), (3.4, True), (3.9, False)]),
        *((System.BEIDOU, *case) for case in [(-1.5, False), (2.3, True), (3, False)]),
        *((System.QZSS, *case) for case in [(-1.5, False), (-1, True), (1, True), (1.5, False)]),
    ],
)
def test_a_set_is_used_only_where_it_fits(system, age_h, is_used):
    ephemeris = replace(GPS, satellite=satellite_id(system, 7))
    time_gps_s = ephemeris.toe_gps_s + 3_600 * age_h
    assert usable(holding(ephemeris), ephemeris.satellite, time_gps_s) == is_used


def staleness(ephemeris, ages_s):
    ephemerides = holding(ephemeris)
    for age_s in ages_s:
        assert usable(ephemerides, ephemeris.satellite, ephemeris.toe_gps_s + age_s)
        yield ephemerides.staleness[ephemeris.satellite]


def test_the_error_grows_smoothly_with_age():
    found = np.array(list(staleness(SETS[System.GALILEO], range(0, 12_601, 20))))
    assert found[0] == found[180] == 1.0
    assert 0.15 * found[-1] == pytest.approx(0.8, abs=0.15)  # measured at 3.5 h: 0.7 m
    assert np.diff(found).min() >= 0 and np.diff(found).max() < 0.15


@pytest.mark.parametrize(("accuracy_m", "ratio"), [(0.0, 1), (2.8, 1), (13.6, 4)])
def test_a_poor_stated_accuracy_widens_the_error(accuracy_m, ratio):
    assert next(staleness(replace(GPS, accuracy_m=accuracy_m), [-600])) == pytest.approx(ratio)
