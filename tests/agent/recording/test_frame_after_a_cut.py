"""After a kill the newest frame is in the recording, and `frame.json` may be minutes behind it."""

import random
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from agent.config.loading import config_from_values
from agent.recording.events import FOLDER
from agent.recording.recorder import Recorder
from agent.recording.stored import last_recorded_frame
from agent.state.files import read_versioned
from agent.state.formats import FrameFile
from agent.state.store import Store
from agent.tracker import Checkpoint
from agent.worker import Worker
from estimator.frames import enu_from_ecef, geodetic_from_ecef
from tests.needs import ROOT

FIRST = read_versioned(ROOT / "tests/stored/state-1/frame.json", FrameFile, 1).frame
DOCK = geodetic_from_ecef(np.add(FIRST.place.position_ecef_m, FIRST.place.shift_ecef_m))


class Robot:
    """The store and the recorder as the loop joins them, with frames that the test makes up."""

    def __init__(self, state, disk, values=None):
        state.mkdir(exist_ok=True)
        self.state, self._disk, self._now_s = state, disk, 0
        config = config_from_values({"state.directory": str(state)} | (values or {}))
        self._store = Store(config, disk, 0.0, last_recorded_frame(state / FOLDER))
        self._recorder = Recorder(config, self._store.start, disk, self._store.run)
        self.checkpoint = self._store.start

    def snapshot(self):
        return self.checkpoint

    def drive(self, seconds, east_m_s=1.0):
        for _ in range(seconds // 5):
            place = (self.checkpoint.frame or FIRST).place
            there_m = place.position_ecef_m + 5 * east_m_s * enu_from_ecef(DOCK)[0]
            place = replace(place, time_gps_s=place.time_gps_s + 5, parked=not east_m_s)
            place = replace(place, position_ecef_m=tuple(there_m.tolist()))
            self.checkpoint = Checkpoint(replace(FIRST, place=place))
            self.wait(5)
        return self.checkpoint.frame

    def wait(self, seconds):
        """The receiver's bytes come, with no position."""
        for _ in range(seconds // 5):
            self._now_s += 5
            self._recorder.add_bytes(random.randbytes(20_000))
            self._store.save(self.checkpoint, self._now_s, recorded=self._recorder.keeps_frame)
            self._recorder.poll(self, self._now_s)
            assert self._disk.wait(60)

    @property
    def filed(self):
        return read_versioned(self.state / FrameFile.name, FrameFile, 1).frame


@pytest.fixture
def start(tmp_path):
    disk, robots = Worker("disk", 100), []

    def start(name="state", values=None):
        robots.append(Robot(tmp_path / name, disk, values))
        return robots[-1]

    yield start
    for robot in robots:
        robot._recorder.close()
    disk.close(60)


def test_a_robot_that_waited_under_a_roof_starts_from_where_it_last_saw_the_sky(start):
    robot = start()
    last = robot.drive(100)
    robot.wait(100)
    assert robot.filed != last == start().checkpoint.frame


def test_the_file_catches_up_with_a_frame_that_has_stopped_changing(start):
    robot = start()
    last = robot.drive(100)
    robot.wait(210)
    assert robot.filed == last


@pytest.mark.parametrize("enabled", [True, False])
def test_a_start_files_the_frame_that_it_found_in_the_recording(start, enabled):
    last = start().drive(100)
    for _ in range(3):
        (robot := start(values={"recorder.enabled": enabled})).wait(5)
        assert robot.filed == last


def test_the_file_catches_up_when_the_disk_fills_though_no_epoch_comes(start, monkeypatch):
    robot = start()
    last = robot.drive(100)
    usage = shutil.disk_usage(robot.state)._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    robot.wait(15)
    assert robot.filed == last


def test_another_robots_recording_gives_no_frame(start):
    robot, other = start(), start("other")
    robot.drive(20)
    other.drive(60, east_m_s=-1.0)
    shutil.copy(other.state / FOLDER / "000001.rec", robot.state / FOLDER / "000002.rec")
    assert start().checkpoint.frame == robot.filed


def test_a_segment_that_is_moved_away_while_open_is_followed_by_another(start, tmp_path):
    robot = start()
    robot.drive(20)
    (robot.state / FOLDER / "000001.rec").rename(tmp_path / "kept.rec")
    assert robot.drive(60) == start().checkpoint.frame


def test_recordings_on_another_file_system_are_not_trusted_with_the_frame(start):
    robot = start()
    with tempfile.TemporaryDirectory(dir="/dev/shm") as memory:
        assert Path(memory).stat().st_dev != robot.state.stat().st_dev
        (robot.state / FOLDER).symlink_to(memory)
        last = robot.drive(60)
    assert start().checkpoint.frame == last


def test_the_file_alone_never_says_parked_of_a_robot_that_has_left(start):
    robot = start()
    robot.drive(60, east_m_s=0.0)
    left = robot.drive(5)
    robot.drive(60)
    assert robot.filed == left


def test_the_file_alone_never_puts_a_robot_that_has_left_on_its_start(start):
    robot = start(values={"origin.start": [DOCK.lat_deg, DOCK.lon_deg, DOCK.height_m]})
    robot.drive(5, east_m_s=0.06)
    left = robot.drive(5)
    robot.drive(60)
    assert robot.filed == left
