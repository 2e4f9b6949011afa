"""Every factor of the list, as a drive makes it; and the models' derivatives."""

import pickle
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from drivers.simulated.route import arc, stand, straight
from drivers.simulated.scenario import ClockReset, Outage
from drivers.simulated.simulation import Simulation
from estimator.factors import FACTORS
from estimator.factors.origin import Origin
from estimator.models import ionosphere, troposphere
from estimator.models.broadcast import Broadcast
from estimator.models.prefit import Prefit
from estimator.window.window import Window
from tests.drive import Drive
from tests.estimator.scenes import scene

ANTENNA_M = (0.7, -0.2, 1.5)
KINDS = (*FACTORS, Origin)


def numeric(function, at, step):
    steps = step * np.eye(len(at))
    return np.array([(function(at + d) - function(at - d)) / (2 * step) for d in steps]).T


@pytest.fixture(scope="module")
def made():
    """By kind: each factor of a drive with a stop, bends and an outage, and the values then."""
    found, add = defaultdict(list), Window.add

    def noted(window, time_s, factors):
        for factor in factors:
            found[type(factor)].append((factor, window.variables.values.copy()))
        add(window, time_s, factors)

    route = [stand(8), straight(5), arc(90, 2), arc(-120, 2)]
    events = [ClockReset(11), Outage(16, 2, keep=3)]
    scenario = scene(40, satellites=12, route=route, antenna_offset_m=ANTENNA_M, events=events)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Window, "add", noted)
        Drive(scenario, antenna_offset_m=ANTENNA_M)
    assert set(found) == set(KINDS)
    return found


def dense(linearised, size):
    jacobian = np.zeros((len(linearised.residual), size))
    rows = np.arange(len(jacobian))[:, None]
    for slots, derivatives in linearised.jacobian:
        np.add.at(jacobian, (rows, slots), derivatives)
    return jacobian


@pytest.mark.parametrize("kind", KINDS)
def test_the_jacobian_is_the_residuals_derivative(made, kind):
    random = np.random.default_rng(1)
    for factor, values in made[kind]:
        at = values + random.normal(0, 0.05, len(values))
        jacobian = dense(factor.linearise(at), len(at))
        assert jacobian.any() or not len(jacobian)
        for direction in random.normal(0, 1e-3, (3, len(at))):
            ahead, behind = (factor.linearise(at + s * direction).residual for s in (1, -1))
            assert_allclose(jacobian @ direction, (ahead - behind) / 2, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_a_jacobian_depends_only_on_the_variables_that_it_names(made, kind):
    for factor, values in made[kind]:
        first, moved = factor.linearise(values), values + 0.3
        if first.nonlinear is not None:
            moved[first.nonlinear] = values[first.nonlinear]
        assert_allclose(dense(factor.linearise(moved), len(values)), dense(first, len(values)))


@pytest.mark.parametrize("kind", KINDS)
def test_evaluating_a_factor_changes_nothing(made, kind):
    for factor, values in made[kind]:
        before = pickle.dumps((factor, values))
        factor.linearise(values)
        assert pickle.dumps((factor, values)) == before


@pytest.mark.parametrize("kind", KINDS)
def test_later_epochs_do_not_change_a_factor(made, kind):
    # Each still explains the values of its own time, though the drive has gone on.
    scores = [f.linearise(values) for f, values in made[kind][1:] or made[kind]]
    assert np.median(np.abs(np.hstack([s.residual / s.sigma for s in scores]))) < 2


def heard(scenario):
    broadcast = Broadcast()
    for step in Simulation(scenario).steps():
        for message in step.navigation:
            broadcast.add(message)
        broadcast.renew_ionosphere()
        yield broadcast.signals(step.epoch), step.truth.ecef_m


AT_REST = scene(2, rate_hz=1, route=[]).perfect()


@pytest.mark.parametrize("measurement", ["phase_m", "code_m"])
def test_a_range_changes_with_the_position_as_its_geometry_says(measurement):
    signals, position_m = next(heard(AT_REST))
    prefit = Prefit(signals, position_m)
    slope = numeric(lambda x: -getattr(Prefit(signals, x), measurement), position_m, 10)
    assert_allclose(prefit.by_position(prefit.has_code), slope[prefit.has_code], atol=3e-4)


def test_a_robot_at_rest_has_nothing_left_of_its_measurements():
    before, after = (Prefit(*each) for each in heard(AT_REST))
    high = after.has_code
    assert np.abs(after.code_m[high]).max() < 0.02
    assert np.abs(after.phase_m - before.phase_m)[high].max() < 0.001
    assert np.abs(after.range_rate_m_s[high]).max() < 0.015


def test_the_phase_changes_with_the_atmosphere_as_its_delays_say(monkeypatch):
    prefit = Prefit(*next(heard(AT_REST)))
    vertical_m, zenith_m = ionosphere.vertical_delay_m, troposphere.zenith_delays_m
    first = next(Simulation(AT_REST).steps())

    def modelled_m(extra_m):
        wet_m = extra_m * [0, 1]
        monkeypatch.setattr(ionosphere, "vertical_delay_m", lambda *a: vertical_m(*a) + extra_m[0])
        monkeypatch.setattr(troposphere, "zenith_delays_m", lambda at: zenith_m(at) + wet_m)
        broadcast = Broadcast()
        for message in first.navigation:
            broadcast.add(message)
        broadcast.renew_ionosphere()
        return -Prefit(broadcast.signals(first.epoch), prefit.position_ecef_m).phase_m

    assert_allclose(prefit.delays[:, [0, 3]], numeric(modelled_m, np.zeros(2), 1e-2), atol=1e-4)
    east, north = (prefit.delays[:, 1:3] / prefit.delays[:, :1]).T
    assert_allclose(np.arctan2(east, north), np.arctan2(*prefit.sight_enu[:2]), atol=1e-5)


def test_the_ionospheres_lines_follow_its_model_to_a_millimetre_at_speed():
    road = replace(AT_REST, duration_s=100, route=[stand(40), straight(3_000, 30.0)])
    for signals, position_m in heard(road):
        epoch, lines, exact = signals.epoch, signals.broadcast.ionosphere, ionosphere.Ionosphere()
        exact.model = lines.model
        asked = epoch.time_gps_s, position_m, epoch.satellite[signals.rows], signals.orbits
        assert_allclose(lines.slant(*asked), exact.slant(*asked), atol=1e-3)
