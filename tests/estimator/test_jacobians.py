"""Analytic derivatives against numeric ones."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from drivers.simulated.simulation import Simulation
from estimator import atmosphere, vehicle
from estimator.anchors import Anchors
from estimator.arcs import Arcs
from estimator.broadcast import Broadcast
from estimator.code_factor import CodeFactor
from estimator.consensus import Gaussian
from estimator.fix import OdometryState
from estimator.kinematics import Kinematics
from estimator.measurements import Motion, MotionSource
from estimator.methods import METHODS
from estimator.odometer import Odometer
from estimator.odometry import Odometry
from estimator.satellites import System
from estimator.sky import look
from estimator.standstill import Standstill
from estimator.states import (
    ATMOSPHERE,
    EPOCH_SIZE,
    GRADE,
    PLACE,
    POSITION,
    SYSTEM_BIAS,
    YAW,
    Rows,
)
from estimator.window import Window
from tests.estimator.scenes import scene

ANTENNA_M = (0.7, -0.2, 1.5)


def numeric(function, at, step=1e-2):
    steps = step * np.eye(len(at))
    return np.array([(function(at + d) - function(at - d)) / (2 * step) for d in steps]).T


@pytest.fixture(scope="module")
def skies():
    """Two epochs of a robot at rest, a second apart."""
    broadcast, seen = Broadcast(), []
    for step in Simulation(scene(2, rate_hz=1, route=[]).perfect()).steps():
        for message in step.navigation:
            broadcast.add(message)
        seen.append(look(broadcast.signals(step.epoch), step.truth.ecef_m))
    return seen


@pytest.fixture
def window(skies):
    """Solved for one epoch, with every value a little off."""
    window, random = Window(0.0, 2), np.random.default_rng(1)
    for _ in range(SYSTEM_BIAS + len(System) - EPOCH_SIZE):
        window.add_slow(random.normal(), 1.0)
    guess = random.normal(size=EPOCH_SIZE)
    guess[POSITION] += skies[0].position_ecef_m
    guess[GRADE] = 0.05
    rows = Rows.blank(np.zeros(EPOCH_SIZE), EPOCH_SIZE)
    rows.current[:] = 100 * np.eye(EPOCH_SIZE)
    window.push(0.0, guess, [rows])
    return window


def assert_rows_match(window, rows_at, atol=1e-4):
    """`rows_at(guess)` gives a factor's rows while the window holds the epoch before."""
    guess = window.values[:EPOCH_SIZE] + 0.1
    rows = rows_at(guess)
    at = np.concatenate([window.values[:EPOCH_SIZE], guess, window.values[EPOCH_SIZE:]])

    def residual(x):
        window.values[:] = np.delete(x, slice(EPOCH_SIZE, 2 * EPOCH_SIZE))
        return rows_at(x[EPOCH_SIZE : 2 * EPOCH_SIZE]).residual

    jacobian = np.pad(rows.jacobian, [(0, 0), (0, len(at) - rows.jacobian.shape[1])])
    assert jacobian.any()
    assert_allclose(jacobian, numeric(residual, at), rtol=1e-4, atol=atol)


@pytest.mark.parametrize("measurement", ["phase_m", "code_m"])
def test_a_range_changes_with_the_position_as_its_geometry_says(skies, measurement):
    sky = skies[0]
    slope = numeric(lambda x: -getattr(look(sky.signals, x), measurement), sky.position_ecef_m, 10)
    assert_allclose(sky.geometry[sky.has_code, :3], slope[sky.has_code], atol=3e-4)


def test_a_robot_at_rest_has_nothing_left_of_its_measurements(skies):
    before, after = skies
    high = after.has_code
    assert np.abs(after.code_m[high]).max() < 0.02
    assert np.abs(after.phase_m - before.phase_m)[high].max() < 0.001
    assert np.abs(after.range_rate_m_s[high]).max() < 0.015


def test_the_phase_changes_with_the_atmosphere_as_its_delays_say(skies, monkeypatch):
    sky = skies[0]
    ionosphere_m, troposphere_m = atmosphere.vertical_ionosphere_m, atmosphere.zenith_troposphere_m

    def modelled_m(extra_m):
        monkeypatch.setattr(
            atmosphere, "vertical_ionosphere_m", lambda *a: ionosphere_m(*a) + extra_m[0]
        )
        monkeypatch.setattr(
            atmosphere, "zenith_troposphere_m", lambda at: troposphere_m(at) + extra_m[1]
        )
        return -look(sky.signals, sky.position_ecef_m).phase_m

    assert_allclose(sky.delays[:, [0, 3]], numeric(modelled_m, np.zeros(2)), atol=1e-4)
    east, north = (sky.delays[:, 1:3] / sky.delays[:, :1]).T
    assert_allclose(np.arctan2(east, north), sky.azimuth_rad, atol=1e-9)


def test_code_rows(skies, window):
    factor = CodeFactor(window)
    assert_rows_match(window, lambda guess: factor.rows(skies[1], guess))


def test_doppler_rows(skies, window):
    kinematics = Kinematics(skies[1], 1.0, 1.0)
    _, rates = kinematics.predict(Gaussian(np.zeros(4), np.eye(4)))
    assert_rows_match(window, lambda guess: kinematics.doppler_rows(rates, guess))


def test_motion_and_clock_rows(skies, window):
    kinematics = Kinematics(skies[1], 0.2, 1.0)
    assert_rows_match(window, lambda guess: kinematics.rows(window.values, guess))


def test_anchor_rows(skies, window):
    arcs, anchors = Arcs(skies[0]), Anchors(window, METHODS["full"])
    anchors.take_up(skies[0], arcs.level_m(skies[0], window.values, window.values))

    def rows_at(guess):
        return anchors.rows(skies[1], arcs.level_m(skies[1], guess, window.values), 1.0)

    assert_rows_match(window, rows_at, atol=1e-3)


def test_adjacent_rows(skies, window):
    sky, arcs = skies[1], Arcs(skies[0])
    rates = np.array([window.add_slow(1e-3, 1.0) for _ in sky.satellite])

    def rows_at(guess):
        values = window.values
        changes = arcs.changes(sky, values, values[rates], 1.0)
        left_m = changes.change_m - sky.geometry @ (guess - values[:EPOCH_SIZE])[PLACE]
        return arcs.adjacent_rows(sky, changes.paired, left_m, changes.sigma_m, rates, len(values))

    assert rows_at(window.values[:EPOCH_SIZE]).current[:, ATMOSPHERE].any()
    assert_rows_match(window, rows_at, atol=1e-3)


def test_standstill_rows(window):
    standstill = Standstill(window)
    for time_s in range(20):
        standstill.observe(time_s, np.zeros(3), 0.002, False)
    assert_rows_match(window, lambda guess: standstill.rows(guess, 0.1))


def swerving():
    """An odometer that has been read at 0.2 s, and holds a swerve until 1 s."""
    odometer = Odometer()
    for start_s, end_s in itertools.pairwise(np.linspace(0, 1, 11).tolist()):
        odometer.add(Motion(start_s, end_s, 0.1 + 0.1 * end_s, 0.01, 0.005, 0.02 + 0.05 * end_s))
    odometer.travel(0.0, 0.2, 1.0)
    return odometer


@pytest.mark.parametrize("source", MotionSource)
def test_the_antennas_displacement(source):
    travel, errors = swerving().travel(0.2, 1.0, 0.8), vehicle.ERRORS[source]
    at = np.array([2.9, 3.3, 0.08, 0.97, 0.8, 0.12, 0.01, 0.002])

    def predict(unknowns):
        return vehicle.displacement(travel, unknowns.tolist(), ANTENNA_M, errors)

    slope = numeric(lambda x: predict(x).displacement_m, at, 1e-5)
    assert_allclose(predict(at).jacobian, slope, atol=1e-7)


@pytest.mark.parametrize("has_turn", [True, False])
def test_the_turn(has_turn):
    travel = replace(swerving().travel(0.2, 1.0, 0.8), has_turn=has_turn)
    at, errors = np.array([0.97, 0.8, 0.12, 0.01, 0.002]), vehicle.ERRORS[MotionSource.WHEELS]
    slope = numeric(lambda x: vehicle.turn(travel, x.tolist(), errors)[0], at)
    assert_allclose(vehicle.turn(travel, at.tolist(), errors)[1], slope, atol=1e-9)


def stacked(parts):
    return Rows(np.vstack([p.jacobian for p in parts]), np.hstack([p.residual for p in parts]))


def test_odometry_rows(skies, window):
    # The rows set the new yaw from the turn, so it moves with whatever the turn depends on.
    rotation = skies[1].enu_from_ecef
    odometry = Odometry(MotionSource.WHEELS, window, ANTENNA_M, None, learns=True)
    plan = odometry.plan(swerving(), 0.2, 1.0)
    odometry.aligned, odometry.state = True, OdometryState.USED
    start, guess = window.values.copy(), window.values[:EPOCH_SIZE] + 0.1
    rows = stacked(odometry.rows(plan, guess, rotation))
    at = np.concatenate([start[:EPOCH_SIZE], guess, start[EPOCH_SIZE:]])
    at[EPOCH_SIZE + GRADE] = at[GRADE]

    for direction in np.random.default_rng(1).normal(size=(5, len(at))) * 1e-4:
        x = at + direction
        window.values[:] = np.delete(x, slice(EPOCH_SIZE, 2 * EPOCH_SIZE))
        after = x[EPOCH_SIZE : 2 * EPOCH_SIZE]
        after[GRADE] = x[GRADE]
        odometer = swerving()
        odometer.travel = lambda *_: plan.travel  # the chord's own bend is second order
        moved = odometry.plan(odometer, 0.2, 1.0)
        odometry.aligned = True
        residual = stacked(odometry.rows(moved, after, rotation)).residual
        assert after[YAW] == moved.yaw_rad
        assert_allclose(rows.jacobian @ (x - at), residual - rows.residual, rtol=0.01, atol=1e-4)
