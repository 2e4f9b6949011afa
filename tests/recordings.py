"""The real recordings: replayed, and scored by the scorer that comes with them."""

import importlib.util
import math
from functools import cache

import numpy as np

from agent.replay.fixes import merged
from drivers.gnss_log import GnssLog
from drivers.nmea.sentences import NmeaEncoder
from drivers.nmea.settings import NmeaSettings
from drivers.poses.settings import OdometrySettings
from drivers.poses.tum import read_poses
from drivers.wheels.log import read_wheels
from drivers.wheels.settings import WheelSettings
from estimator.core import Estimator
from estimator.frames import Geodetic, ecef_from_geodetic, enu_from_ecef
from estimator.gpstime import WEEK_S
from estimator.measurements import Epoch, Motion
from estimator.navigation import Navigation
from estimator.settings import Settings
from tests import needs

MOVING = (
    "toronto-robot-a",
    "toronto-robot-e",
    "umea-walk",
    "galway-park-walk",
    "colorado-walk",
    "tokyo-car",
)
STATIC = ("umea-static", "hongkong-static", "galway-hour-static")
HARD = ("poor-sky-static", "smartloc-berlin", "urbannav-tst-lidar")
SHIFTS = ("shifts/esbjerg", "shifts/svalbard", "shifts/santo-domingo")
POOR_START = "rtk/fuerteventura-walk"
TRUTH_FLOOR_M = 0.03  # the truth is no better


@cache
def gnss(name):
    return list(gnss_log(name))


def gnss_log(name):
    if name == POOR_START:
        return GnssLog(needs.recording(f"{name}.ubx.gz"))
    folder = needs.recording(name)
    (log,) = [file for kind in ("ubx", "obs", "crx.gz") for file in folder.glob(f"gnss.{kind}")]
    return GnssLog(log, list(folder.glob("gnss.nav*")))


def truth_file(name):
    return needs.recording(f"{name}{'.' if name == POOR_START else '/'}truth.csv")


@cache
def motions(name):
    folder = needs.recording(name)
    if (folder / "wheels.log").exists():
        return list(read_wheels(folder / "wheels.log", WheelSettings()))
    if (folder / "odometry.tum").exists():
        return list(read_poses(folder / "odometry.tum", OdometrySettings()))
    return []


def messages(name, odometry=True):
    return list(merged(gnss(name), motions(name) if odometry else []))


def feed(estimator, message):
    if isinstance(message, Epoch):
        return estimator.update(message)
    if isinstance(message, Motion):
        return estimator.add_motion(message)
    if not isinstance(message, Navigation):
        return estimator.add_rtk(message)
    return estimator.add_navigation(message)


def solve(items, **settings):
    estimator = Estimator(Settings(**settings))
    return [fix for item in items if (fix := feed(estimator, item))]


@cache
def _scorer():
    spec = importlib.util.spec_from_file_location("score", needs.shared("tools/score.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def score(name, fixes):
    """The scorer's figures for the NMEA that these fixes give. It shares no code with ours."""
    encoder = NmeaEncoder(NmeaSettings(accuracy="relative"))
    lines = [sentence.decode() for fix in fixes for sentence in encoder.encode(fix)]
    return _scorer().score(lines, truth_file(name))


def geometric_mean(lengths_m):
    return math.exp(np.mean(np.log(np.maximum(list(lengths_m), TRUTH_FLOOR_M))))


class Truth:
    def __init__(self, name):
        rows = np.loadtxt(truth_file(name), delimiter=",", skiprows=1)
        self.time_gps_s = rows[:, 0] * WEEK_S + rows[:, 1]
        self.start = Geodetic(*rows[0, 2:5])
        self._track_m = np.array([self.enu_m(Geodetic(*row[2:5])) for row in rows])

    def enu_m(self, point):
        moved_m = ecef_from_geodetic(point) - ecef_from_geodetic(self.start)
        return enu_from_ecef(self.start) @ moved_m

    def at_m(self, time_gps_s):
        return np.array([np.interp(time_gps_s, self.time_gps_s, x) for x in self._track_m.T])

    def error_m(self, fix):
        return self.enu_m(fix.solution.position) - self.at_m(fix.time_gps_s)

    def covers(self, start_gps_s, end_gps_s):
        times = self.time_gps_s
        inside = times[(start_gps_s < times) & (times < end_gps_s)]
        return np.diff([start_gps_s, *inside, end_gps_s]).max() < 1.1
