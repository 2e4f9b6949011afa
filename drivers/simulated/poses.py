"""What visual or LiDAR odometry claims, ten times a second, in a level frame of its own."""

import cmath
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drivers.simulated.noise import generator
from drivers.simulated.receiver import block_times_s
from drivers.simulated.robot import Robot
from drivers.simulated.scenario import PoseErrors, PoseJump, PoseRestart, Scenario
from estimator.measurements import Motion, MotionSource

_RATE_HZ = 10
_AFTER_EPOCH_S = 0.03  # a camera is not in step with the receiver


class Pose(NamedTuple):
    time_gps_s: float
    xy_m: complex
    z_m: float
    yaw_rad: float

    @property
    def position_m(self) -> tuple[float, float, float]:
        return self.xy_m.real, self.xy_m.imag, self.z_m

    @property
    def quaternion_xyzw(self) -> tuple[float, float, float, float]:
        return 0.0, 0.0, math.sin(self.yaw_rad / 2), math.cos(self.yaw_rad / 2)


def poses(scenario: Scenario, robot: Robot) -> Iterator[Pose]:
    """Without end, or none if the robot has no such odometry."""
    if scenario.poses is None:
        return
    events = [event for event in scenario.events if isinstance(event, PoseJump | PoseRestart)]
    xy_m, z_m, yaw_rad, last_s = 0j, 0.0, 0.0, -math.inf
    for elapsed_s, ahead_m, up_m, turn_rad in _steps(scenario, scenario.poses, robot):
        xy_m += ahead_m * cmath.exp(1j * yaw_rad)
        z_m, yaw_rad = z_m + up_m, yaw_rad + turn_rad
        for event in events:
            if not last_s < event.at_s <= elapsed_s:
                continue
            if isinstance(event, PoseRestart):
                xy_m, z_m, yaw_rad = 0j, 0.0, 0.0
            else:
                xy_m, z_m = xy_m + complex(*event.shift_m[:2]), z_m + event.shift_m[2]
                yaw_rad += math.radians(event.turn_deg)
        last_s = elapsed_s
        yield Pose(scenario.start_gps_s + elapsed_s, xy_m, z_m, yaw_rad)


def pose_motions(claimed: Iterator[Pose]) -> Iterator[Motion]:
    """Plain differences, with any jump or restart left in."""
    for before, after in itertools.pairwise(claimed):
        ahead_m = (after.xy_m - before.xy_m) * cmath.exp(-1j * before.yaw_rad)
        yield Motion(
            before.time_gps_s,
            after.time_gps_s,
            forward_m=ahead_m.real,
            left_m=ahead_m.imag,
            up_m=after.z_m - before.z_m,
            turn_rad=math.remainder(after.yaw_rad - before.yaw_rad, math.tau),
            source=MotionSource.POSES,
        )


def _steps(
    scenario: Scenario, errors: PoseErrors, robot: Robot
) -> Iterator[tuple[float, complex, float, float]]:
    """Each instant, with the travel, rise and turn since the last, in the robot's own axes."""
    random = generator(scenario.seed, "poses")
    for grid_s in block_times_s(_RATE_HZ):
        elapsed_s = grid_s + _AFTER_EPOCH_S
        place_m, yaw_rad = robot.path.pose(np.append(elapsed_s[0] - 1 / _RATE_HZ, elapsed_s))
        walk_m = random.normal(0, errors.walk_m_sqrt_s / math.sqrt(_RATE_HZ), (3, len(grid_s)))
        ahead_m = errors.scale * np.diff(place_m) * np.exp(-1j * yaw_rad[:-1])
        up_m = errors.scale * np.diff(robot.ground(place_m)[0]) + walk_m[2]
        turn_rad = np.diff(yaw_rad) + math.radians(errors.yaw_drift_deg_s) / _RATE_HZ
        columns = elapsed_s, ahead_m + walk_m[0] + 1j * walk_m[1], up_m, turn_rad
        yield from zip(*(column.tolist() for column in columns), strict=True)
