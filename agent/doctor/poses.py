"""Whether poses arrive, by a short listen of our own."""

import time
from contextlib import closing

from agent.doctor.findings import Finding, judged
from drivers.clocks import GnssClock
from drivers.poses.link import Poses
from drivers.poses.settings import OdometrySettings

_LISTEN_S, _POLL_S = 2.0, 0.1


def try_poses(settings: OdometrySettings) -> Finding:
    end_mono_s = time.monotonic() + _LISTEN_S
    with closing(Poses(settings, GnssClock())) as poses:
        while True:
            poses.poll(now_mono_s := time.monotonic())
            status = poses.status(now_mono_s)
            if status.flowing or now_mono_s >= end_mono_s:
                return judged("poses", status.problem, f"arrive on UDP port {settings.port}")
            time.sleep(_POLL_S)
