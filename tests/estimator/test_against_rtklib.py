"""Frames, time and the atmosphere against RTKLIB."""

import math

import numpy as np
import pyrtklib5 as rtklib
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from drivers.simulated.sky import KLOBUCHAR
from estimator.frames import Geodetic, ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from estimator.gpstime import (
    DAY_S,
    WEEK_S,
    assumed_leap_s,
    gps_from_unix,
    nearest_time_s,
    unix_from_gps,
)
from estimator.models import ionosphere, tides, troposphere
from estimator.models.prefit import lines_of_sight
from estimator.satellites import LIGHT_M_S

places = st.builds(Geodetic, st.floats(-89.9, 89.9), st.floats(-179.9, 179.9), st.floats(0, 5_000))
elevations_rad = st.floats(math.radians(10), math.radians(90))
DAY_GPS_S = 2400 * WEEK_S


def doubles(*values):
    array = rtklib.Arr1Ddouble(len(values))
    for i, value in enumerate(values):
        array[i] = value
    return array


def position(place):
    return doubles(math.radians(place.lat_deg), math.radians(place.lon_deg), place.height_m)


def output(function, place, count):
    result = doubles(*[0.0] * count)
    function(position(place), result)
    return np.array([result[i] for i in range(count)])


def time(time_gps_s):
    return rtklib.gpst2time(int(time_gps_s // WEEK_S), time_gps_s % WEEK_S)


@given(places)
@example(Geodetic(90, 0, 0))
@example(Geodetic(-90, 0, 2_835))
@example(Geodetic(-16.8, 180, -400))
def test_coordinates(place):
    ecef_m = output(rtklib.pos2ecef, place, 3)
    assert ecef_from_geodetic(place) == pytest.approx(ecef_m, abs=1e-6)
    assert ecef_from_geodetic(geodetic_from_ecef(ecef_m)) == pytest.approx(ecef_m, abs=1e-5)
    assert enu_from_ecef(place).T.ravel() == pytest.approx(output(rtklib.xyz2enu, place, 9))


@given(places, places)
def test_the_range_while_the_earth_turns(place, below):
    here_m, there_m = ecef_from_geodetic(place), 4.2 * ecef_from_geodetic(below)
    sight = doubles(0, 0, 0)
    expected_m = rtklib.geodist(doubles(*there_m), doubles(*here_m), sight)
    unit, (range_m,) = lines_of_sight(there_m[None], here_m)
    assert range_m == pytest.approx(expected_m, abs=1e-5)
    assert unit[:, 0] == pytest.approx([sight[i] for i in range(3)])


@given(st.integers(1_000 * WEEK_S, 2_500 * WEEK_S))
@example(1_930 * WEEK_S + 16)
@example(1_930 * WEEK_S + 18)
def test_utc(time_gps_s):
    unix_s = unix_from_gps(time_gps_s, assumed_leap_s(time_gps_s))
    assert unix_s == rtklib.gpst2utc(time(time_gps_s)).time
    assert gps_from_unix(unix_s) == time_gps_s


def test_a_time_of_week_near_the_rollover_falls_in_the_nearer_week():
    assert nearest_time_s(0, WEEK_S, DAY_GPS_S + 597_612) == DAY_GPS_S + WEEK_S
    assert nearest_time_s(604_791, WEEK_S, DAY_GPS_S + 5) == DAY_GPS_S - 9


@given(places, elevations_rad, st.floats(0, math.tau), st.integers(0, DAY_S))
def test_the_ionosphere(place, elevation_rad, azimuth_rad, second):
    model = doubles(*KLOBUCHAR.alpha, *KLOBUCHAR.beta)
    time_gps_s, angles_rad = DAY_GPS_S + second, np.array([[elevation_rad], [azimuth_rad]])
    expected_m = rtklib.ionmodel(
        time(time_gps_s), model, position(place), doubles(azimuth_rad, elevation_rad)
    )
    (vertical_m,) = ionosphere.vertical_delay_m(KLOBUCHAR, time_gps_s, place, *angles_rad)
    # At dawn and dusk ours runs smoothly through the standard's step, of 2 % of the day's bump.
    step_m = 0.021 * LIGHT_M_S * 1.3e-8 * (vertical_m < 1.6)
    slant = ionosphere.obliquity(elevation_rad)
    assert vertical_m == pytest.approx(expected_m / slant, abs=1e-6 + step_m)


def test_the_ionosphere_has_no_step_all_day():
    place, angles_rad = Geodetic(20, 100, 0), np.array([[0.5], [1.0]])
    delays_m = [
        ionosphere.vertical_delay_m(KLOBUCHAR, DAY_GPS_S + s, place, *angles_rad)[0]
        for s in range(0, DAY_S + 60, 30)
    ]
    assert np.ptp(delays_m) > 2
    assert np.abs(np.diff(delays_m)).max() < 0.015


@given(places, elevations_rad, st.integers(0, 365))
def test_the_troposphere(place, elevation_rad, day):
    now_gps_s, zenith, wet = DAY_GPS_S + day * DAY_S, doubles(0, math.pi / 2), doubles(0)
    expected_m = rtklib.tropmodel(time(now_gps_s), position(place), zenith, 0.7)
    assert troposphere.zenith_delays_m(place).sum() == pytest.approx(expected_m, abs=1e-3)
    dry = rtklib.tropmapf(time(now_gps_s), position(place), doubles(0, elevation_rad), wet)
    mappings = troposphere.Mapping(place, now_gps_s).at(np.sin([elevation_rad]))[:, 0]
    assert mappings == pytest.approx([dry, wet[0]], rel=1e-3)


@given(places, st.integers(-8 * 365 * DAY_S, 8 * 365 * DAY_S))
def test_the_tide(place, since_s):
    ecef_m, expected_m = ecef_from_geodetic(place), doubles(0, 0, 0)
    utc = rtklib.gpst2utc(time(DAY_GPS_S + since_s))
    rtklib.tidedisp(utc, doubles(*ecef_m), 1, None, doubles(*[0] * 66), expected_m)
    ours_m = tides.displacement_ecef_m(DAY_GPS_S + since_s, ecef_m)
    east_m, north_m, up_m = enu_from_ecef(place) @ (ours_m - [expected_m[i] for i in range(3)])
    assert math.hypot(east_m, north_m) < 0.004
    assert abs(up_m) < 0.025
