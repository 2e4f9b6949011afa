import itertools
import math

import numpy as np
import pytest

from drivers.simulated.route import arc, creep, stand, straight
from drivers.simulated.scenario import (
    PoseErrors,
    PoseJump,
    PoseRestart,
    Scenario,
    Spin,
    WheelErrors,
)
from drivers.simulated.simulation import Simulation

ROUTE = [stand(1), straight(10), arc(90, 4 / math.pi)]  # 12 m


def simulate(**more):
    return Simulation(Scenario(**{"duration_s": 20, "route": ROUTE, "hills_m": 0} | more))


def totals(simulation):
    motions = list(simulation.motions())
    return sum(m.forward_m for m in motions), math.degrees(sum(m.turn_rad for m in motions))


@pytest.mark.parametrize(
    ("errors", "distance_m", "turn_deg"),
    [
        ({}, 12, 90),
        ({"scale": 1.05, "turn_scale": 1.6}, 12.6, 144),
        ({"wiring": "swapped"}, 12, -90),
        ({"wiring": "both_flipped"}, -12, -90),
        ({"wiring": "left_flipped", "track_m": 1.0}, math.pi / 4, math.degrees(24)),
    ],
)
def test_what_the_wheels_claim(errors, distance_m, turn_deg):
    claimed = totals(simulate(wheels=WheelErrors.only(**errors)))
    assert claimed == pytest.approx((distance_m, turn_deg), abs=0.002)


def test_late_wheels():
    prompt, late = (
        [
            sample.speed_m_s
            for sample in simulate(wheels=WheelErrors.only(delay_s=s)).wheel_samples()
        ]
        for s in (0.0, 0.1)
    )
    assert late[5:] == pytest.approx(prompt[:-5])


def test_a_creep_hides_in_the_dead_band_and_a_spin_shows_at_rest():
    assert totals(simulate(route=[creep(15)], wheels=WheelErrors(noise_m_s=0))) == (0, 0)
    spinning = simulate(route=[], wheels=WheelErrors.only(), events=[Spin(2, 5, 0.5)])
    assert totals(spinning) == pytest.approx((2.5, 0))


def test_motions_join_up_and_end_before_their_epoch():
    steps = list(simulate().steps())
    motions = [motion for step in steps for motion in step.motions]
    assert len(motions) == 995
    assert all(a.end_gps_s == b.start_gps_s for a, b in itertools.pairwise(motions))
    assert all(step.motions[-1].end_gps_s == step.truth.time_gps_s for step in steps[1:])


def test_poses_follow_the_truth_in_a_frame_of_their_own():
    simulation = simulate(wheels=None, poses=PoseErrors.only(), heading_deg=0, hills_m=1.0)
    *_, last = simulation.poses()
    end = simulation.truth(last.time_gps_s)
    east_m, north_m, up_m = -end.error_enu_m(simulation.scenario.place)
    assert last.position_m == pytest.approx((north_m, -east_m, up_m), abs=1e-3)
    assert last.quaternion_xyzw == pytest.approx((0, 0, math.sqrt(0.5), math.sqrt(0.5)))


def test_poses_drift_jump_and_restart():
    events = [PoseJump(5, (1, 2, 0), turn_deg=0), PoseRestart(10)]
    errors = PoseErrors.only(yaw_drift_deg_s=1)
    poses = list(simulate(route=[], poses=errors, events=events).poses())
    assert [pose.xy_m for pose in poses] == [0] * 50 + [1 + 2j] * 50 + [0] * 100
    assert np.degrees([poses[99].yaw_rad, poses[100].yaw_rad]) == pytest.approx([10, 0])
