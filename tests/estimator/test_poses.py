"""Visual or LiDAR odometry."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.poses.increments import Increments, Pose
from drivers.simulated.route import arc, stand, straight
from drivers.simulated.scenario import Outage, PoseErrors, PoseJump, PoseRestart, WheelErrors
from drivers.simulated.simulation import Simulation
from estimator.fix import OdometryState, Quality
from tests.drive import Drive
from tests.estimator.scenes import scene, shift_m, slips_seen

ROUTE = [stand(1), straight(12), arc(90, 3), straight(40)]


def with_poses(duration_s, **changes):
    return scene(duration_s, **{"route": ROUTE, "wheels": None, "poses": PoseErrors()} | changes)


def test_an_unknown_and_drifting_yaw_is_followed_and_bridges_an_outage():
    drifting = PoseErrors(yaw_drift_deg_s=0.2)
    drive = Drive(with_poses(50, heading_deg=230, poses=drifting, events=[Outage(40, 10)]))
    assert np.abs(drive.heading_error_deg[drive.between(10, 40)]).max() < 2
    assert set(drive.quality[drive.between(40, 50)]) == {Quality.DEAD_RECKONING}
    assert shift_m(drive, 39.5, 49.5) < 0.5


@pytest.mark.parametrize(
    "event", [PoseJump(10), PoseJump(10, (0.2, 0.1, 0.0), 1.0), PoseRestart(4), PoseRestart(19)]
)
def test_a_loop_closure_or_a_restart_does_not_move_the_track(event):
    # The simulator leaves the jump in, as a reader would that missed it.
    drive = Drive(with_poses(event.at_s + 8, rate_hz=5, events=[event]))
    assert drive.largest_step_m < 0.05
    assert shift_m(drive, event.at_s - 0.2, event.at_s + 8) < 0.03
    assert slips_seen(drive) == 0
    assert drive.fixes[-1].odometry is OdometryState.USED
    assert abs(drive.heading_error_deg[-1]) < 2


@pytest.mark.parametrize("event", [PoseJump(11), PoseRestart(11)])
def test_nor_in_an_outage_where_only_the_reader_can_notice_it(event):
    scenario, reader = with_poses(16, rate_hz=5, events=[Outage(10, 4), event]), Increments()
    poses = (Pose(p.time_gps_s, *p.position_m, p.yaw_rad) for p in Simulation(scenario).poses())
    kept_s = {motion.end_gps_s for pose in poses if (motion := reader.feed(pose))}

    def read(step):
        return replace(step, motions=[m for m in step.motions if m.end_gps_s in kept_s])

    drive = Drive(scenario, read)
    assert reader.jumps == 1
    assert drive.quality[drive.at(13.8)] == Quality.DEAD_RECKONING
    assert drive.worst_m < 0.5


def test_miswired_wheels_do_not_take_the_poses_out_of_the_window():
    def pausing(step):
        if step.elapsed_s < 15 or 53 <= step.elapsed_s < 54.5:
            return replace(step, motions=[m for m in step.motions if m.source == "wheels"])
        return step

    route = [stand(1), straight(20, 1.5), arc(90, 2), straight(15, 1.5), arc(-120, 6), straight(90)]
    wheels = WheelErrors(spins_per_hour=0, wiring="left_flipped")
    drive = Drive(
        with_poses(61, rate_hz=5, route=route, wheels=wheels, events=[Outage(40, 12)]), pausing
    )
    assert OdometryState.MISWIRED in drive.states(53, 55)
    assert shift_m(drive, 39, 61) < 0.2
    assert drive.relative_sigma_m[-1] < 0.6


def test_wheels_and_poses_together_are_no_worse():
    drive = Drive(scene(25, route=ROUTE, poses=PoseErrors(), events=[Outage(20, 2)]))
    assert drive.worst_m < 0.15


def test_the_jitter_of_poses_does_not_let_a_parked_robot_drift():
    alone, aided = (
        Drive(with_poses(400, rate_hz=1, satellites=12, route=[], poses=poses))
        for poses in (None, PoseErrors())
    )
    assert aided.worst_m < alone.worst_m + 0.03
