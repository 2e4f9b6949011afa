"""The manual's ROS 2 bridge, run against a stand-in for rclpy."""

import re
import socket
import sys
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest

from drivers.clocks import GnssClock
from drivers.poses.link import PoseDecoder
from drivers.poses.settings import OdometrySettings
from tests.needs import ROOT


def odometry(tenths):
    position = SimpleNamespace(x=0.0, y=tenths / 10, z=0.0)
    north = SimpleNamespace(x=0.0, y=0.0, z=0.5**0.5, w=0.5**0.5)
    return SimpleNamespace(
        header=SimpleNamespace(stamp=SimpleNamespace(sec=7, nanosec=tenths * 10**8)),
        pose=SimpleNamespace(pose=SimpleNamespace(position=position, orientation=north)),
    )


def test_the_bridge_sends_what_the_agent_reads(monkeypatch):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/odometry.md").read_text(), re.DOTALL)
    ros, clock = MagicMock(), GnssClock()
    clock.observe(1e9, 0.0)
    decoder = PoseDecoder(OdometrySettings(), clock)
    for name in ("rclpy", "rclpy.qos", "nav_msgs", "nav_msgs.msg"):
        monkeypatch.setitem(sys.modules, name, ros)
    with socket.socket(type=socket.SOCK_DGRAM) as port:
        port.bind(("127.0.0.1", 0))
        port.settimeout(30)
        names = {}
        assert "5680" in code
        exec(code.replace("5680", str(port.getsockname()[1])), names)
        with names["out"]:
            for tenths in range(2):
                ros.create_node().create_subscription.call_args.args[2](odometry(tenths))
                motion = decoder.feed(*port.recvfrom(4096), tenths * 0.15)
    assert (motion.forward_m, motion.left_m) == pytest.approx((0.1, 0.0))
    assert motion.end_gps_s - motion.start_gps_s == pytest.approx(0.1, abs=1e-5)
