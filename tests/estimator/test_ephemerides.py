"""Which set is used, and the polynomials that stand for it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from estimator.models.ephemerides import Ephemerides
from estimator.models.orbits import orbit_state
from estimator.navigation import Ephemeris
from estimator.satellites import LIGHT_M_S, System, system_of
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
