"""Poses in, `Motion` out, on whatever time scale the poses are stamped in."""

import math
from typing import NamedTuple

from drivers.poses.settings import OdometrySettings
from estimator.measurements import Motion, MotionSource

LONGEST_GAP_S = 2.5
_SHORTEST_MOTION_S = 0.015
_FARTHEST_M = 1e9

# What a vehicle can do. A step beyond it is a restart or a loop closure of the odometry.
_TOP_SPEED_M_S = 70.0
_TOP_ACCELERATION_M_S2 = 10.0
_TOP_TURN_RAD_S = 10.0
_TOP_TURN_ACCELERATION_RAD_S2 = 10.0
_STAMP_JITTER_S = 0.05
_SLACK_M = 0.2
_SLACK_RAD = 0.1


class Pose(NamedTuple):
    """In the odometry's own frame, with z up."""

    time_s: float
    x_m: float
    y_m: float
    z_m: float
    yaw_rad: float


def levelled_pose(time_s: float, values: list[float], settings: OdometrySettings) -> Pose:
    """From x, y, z, qx, qy, qz, qw. Raises `ValueError` if those are no pose."""
    x, y, z, qx, qy, qz, qw = values
    if not abs(math.hypot(qx, qy, qz, qw) - 1) < 0.05:
        raise ValueError("qx, qy, qz and qw are not a unit quaternion")
    if not math.hypot(x, y, z) < _FARTHEST_M:
        raise ValueError("x, y and z are not a position in metres")
    if settings.axes == "camera":
        x, y, z, qx, qy, qz = z, -x, -y, qz, -qx, -qy
    # The direction of the body's x axis, seen from above.
    yaw_rad = math.atan2(2 * (qw * qz + qx * qy), qw * qw + qx * qx - qy * qy - qz * qz)
    return Pose(time_s, x, y, z, yaw_rad)


class Increments:
    def __init__(self) -> None:
        self.jumps = 0
        self._pose: Pose | None = None
        self._accepted: Motion | None = None
        self._refused: Motion | None = None

    def restart(self) -> None:
        """Forget the past: the travel up to the next pose is unknown."""
        self._pose = self._accepted = self._refused = None

    def feed(self, pose: Pose) -> Motion | None:
        if self._pose and abs(pose.time_s - self._pose.time_s) > LONGEST_GAP_S:
            self.restart()
        before = self._pose
        if before and pose.time_s - before.time_s < _SHORTEST_MOTION_S:
            return None
        self._pose = pose
        if before is None:
            return None
        motion = _between(before, pose)
        # Two steps in a row at a new speed are no jump.
        if _follows(motion, self._accepted) or (self._refused and _follows(motion, self._refused)):
            self._accepted, self._refused = motion, None
            return motion
        self._refused = motion
        self.jumps += 1
        return None


def _between(start: Pose, end: Pose) -> Motion:
    x_m, y_m = end.x_m - start.x_m, end.y_m - start.y_m
    cos, sin = math.cos(start.yaw_rad), math.sin(start.yaw_rad)
    return Motion(
        start.time_s,
        end.time_s,
        forward_m=cos * x_m + sin * y_m,
        left_m=cos * y_m - sin * x_m,
        up_m=end.z_m - start.z_m,
        turn_rad=math.remainder(end.yaw_rad - start.yaw_rad, math.tau),
        source=MotionSource.POSES,
    )


def _follows(motion: Motion, earlier: Motion | None) -> bool:
    interval_s = motion.end_gps_s - motion.start_gps_s
    step_m, turn_rad = (motion.forward_m, motion.left_m, motion.up_m), motion.turn_rad or 0.0
    if math.hypot(*step_m) > _TOP_SPEED_M_S * interval_s + _SLACK_M:
        return False
    if abs(turn_rad) > _TOP_TURN_RAD_S * interval_s + _SLACK_RAD:
        return False
    if earlier is None:
        return True
    ratio = interval_s / (earlier.end_gps_s - earlier.start_gps_s)
    expected_m = [ratio * part for part in (earlier.forward_m, earlier.left_m, earlier.up_m)]
    expected_rad = ratio * (earlier.turn_rad or 0.0)
    jitter = min(_STAMP_JITTER_S / interval_s, 1.0)
    room_m = _SLACK_M + jitter * math.hypot(*expected_m) + _TOP_ACCELERATION_M_S2 * interval_s**2
    room_rad = _SLACK_RAD + jitter * abs(expected_rad)
    room_rad += _TOP_TURN_ACCELERATION_RAD_S2 * interval_s**2
    return math.dist(step_m, expected_m) <= room_m and abs(turn_rad - expected_rad) <= room_rad
