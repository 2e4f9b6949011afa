import math

import numpy as np
import pytest

from drivers.simulated.route import (
    arc,
    creep,
    duration_s,
    field,
    reverse,
    road,
    stand,
    straight,
    turn,
)
from drivers.simulated.scenario import Scenario
from drivers.simulated.simulation import Simulation
from estimator.frames import Geodetic, ecef_from_geodetic, enu_from_ecef


def drive(route, **more):
    scenario = Scenario(duration_s(route) + 12, route=route, heading_deg=0, **{"hills_m": 0} | more)
    return Simulation(scenario)


def enu_m(simulation, truth):
    place = simulation.scenario.place
    return enu_from_ecef(place) @ (truth.ecef_m - ecef_from_geodetic(place))


def at(simulation, elapsed_s):
    return simulation.truth(simulation.scenario.start_gps_s + elapsed_s)


@pytest.mark.parametrize(
    ("leg", "east_m", "north_m", "heading_deg"),
    [
        (stand(3), 0, 0, 0),
        (straight(10, 2.0), 0, 10, 0),
        (reverse(5), 0, -5, 0),
        (creep(60), 0, 1.2, 0),
        (arc(90, 3.0), -3, 3, 270),
        (arc(-180, 2.0), 4, 0, 180),
        (turn(3645), 0, 0, 315),
    ],
)
def test_a_leg_ends_where_it_says(leg, east_m, north_m, heading_deg):
    simulation = drive([leg])
    end = at(simulation, simulation.scenario.duration_s)
    assert enu_m(simulation, end) == pytest.approx([east_m, north_m, 0], abs=1e-4)
    assert math.remainder(end.heading_deg - heading_deg, 360) == pytest.approx(0, abs=1e-3)
    assert not end.velocity_enu_m_s.any()


def test_speed_changes_gently_and_velocity_matches_the_track():
    simulation = drive([straight(100, 10.0), arc(90, 100.0, 10.0), reverse(10)], hills_m=1.0)
    truths = list(simulation.truths())
    velocity_m_s = np.array([truth.velocity_enu_m_s for truth in truths])
    steps_m = np.diff([enu_m(simulation, truth) for truth in truths], axis=0)
    assert np.linalg.norm(np.diff(velocity_m_s, axis=0), axis=1).max() / 0.1 < 2.0
    assert steps_m == pytest.approx((velocity_m_s[1:] + velocity_m_s[:-1]) * 0.05, abs=0.003)


def test_the_field_is_worked_in_laps_that_close():
    lap_s = duration_s(field(1))
    simulation = Simulation(Scenario(duration_s=86_400))
    assert enu_m(simulation, at(simulation, 300 * lap_s + 3)) == pytest.approx([0] * 3, abs=0.1)


def test_turning_on_the_spot_swings_the_antenna():
    simulation = drive([turn(90)], antenna_offset_m=(0.5, 0.2, 1.0))
    assert enu_m(simulation, at(simulation, 0)) == pytest.approx([-0.2, 0.5, 1.0], abs=1e-5)
    assert enu_m(simulation, at(simulation, 9)) == pytest.approx([-0.5, -0.2, 1.0], abs=1e-5)


def test_the_mast_sways_by_the_stated_rms():
    simulation = drive([stand(200)], sway_m=0.02)
    track_m = np.array([enu_m(simulation, truth) for truth in simulation.truths()])
    assert np.sqrt(np.mean(np.sum(track_m**2, axis=1))) == pytest.approx(0.02, rel=0.2)


@pytest.mark.parametrize("place", [Geodetic(0, 179.99, 20), Geodetic(89.8, -40, 900)])
def test_a_long_drive_follows_the_earth(place):
    simulation = drive(road(50_000), place=place)
    moving = at(simulation, 3320)
    assert 49_000 < np.linalg.norm(enu_m(simulation, moving)) < 50_000
    assert moving.position.height_m == pytest.approx(place.height_m, abs=1e-3)
    east_m_s, north_m_s, _ = moving.velocity_enu_m_s
    assert math.hypot(east_m_s, north_m_s) == pytest.approx(15, rel=2e-4)
    course_deg = math.degrees(math.atan2(east_m_s, north_m_s))
    assert math.remainder(course_deg - moving.heading_deg, 360) == pytest.approx(0, abs=0.01)
