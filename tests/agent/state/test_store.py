import shutil
import threading
from dataclasses import replace

import pytest

from agent.config.loading import config_from_values
from agent.state import store as store_module
from agent.state.directory import claimed
from agent.state.files import write_atomically
from agent.state.formats import PointsFile
from agent.state.store import Store
from agent.tracker import Checkpoint
from agent.worker import Worker
from drivers.errors import InputError
from tests.needs import ROOT

FILES = ["calibration.json", "ephemerides.json", "frame.json", "points.json", "runs.json"]


@pytest.fixture
def state(tmp_path):
    return shutil.copytree(ROOT / "tests/stored/state-1", tmp_path / "state")


@pytest.fixture
def disk():
    disk = Worker("disk", 100)
    yield disk
    disk.close(60)


def opened(state, disk, **values):
    assert disk.wait(60)
    return Store(config_from_values({"state.directory": str(state)} | values), disk, 0.0)


def test_version_1_state_still_opens(state, disk):
    store = opened(state, disk)
    frame, calibrations, navigation = store.start
    assert (store.unreadable, store.restarts, list(store.points)) == ([], 1, ["dock"])
    assert (frame.counter, frame.wants_point) == (2, True)
    assert len(frame.place.signals) >= 8
    assert calibrations[0].source == "wheels"
    assert len({type(message) for message in navigation}) == 4


def test_what_is_saved_comes_back_the_same(state, disk, tmp_path):
    checkpoint = opened(state, disk).start
    opened(tmp_path, disk).save(checkpoint, 1.0, urgent=True)
    again = opened(tmp_path, disk)
    assert (again.start, again.restarts) == (checkpoint, 1)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(
    "damage",
    [lambda data: data[: len(data) // 2], lambda data: b"", lambda data: b'{"version": 2}'],
    ids=["cut", "empty", "newer"],
)
def test_f50_a_bad_file_is_named_and_the_others_are_used(state, disk, name, damage):
    (state / name).write_bytes(damage((state / name).read_bytes()))
    store = opened(state, disk)
    frame, calibrations, navigation = store.start
    kept = [calibrations, navigation, frame.place, store.points, store.restarts]
    assert [file for file, value in zip(FILES, kept, strict=True) if not value] == [name]
    assert [problem.split()[0] for problem in store.unreadable] == [name]
    assert (frame.counter, frame.wants_point) == (2, True)
    assert (state / "points.unreadable").exists() == (name == "points.json")


def test_a_calibration_goes_with_the_wheel_settings_that_it_corrects(state, disk):
    assert opened(state, disk, **{"wheels.channel": "can1"}).start.calibrations
    assert not opened(state, disk, **{"wheels.distance_scale": 1.03}).start.calibrations


def test_only_the_frame_is_written_often(state, disk, monkeypatch):
    store, written = opened(state, disk), []
    assert disk.wait(60)
    monkeypatch.setattr(store_module, "write_atomically", lambda path, _: written.append(path.name))
    frame, (calibration,), (_, *navigation) = store.start
    for now_s in range(5, 601, 5):
        checkpoint = Checkpoint(
            replace(frame, place=replace(frame.place, time_gps_s=now_s)),
            (replace(calibration, delay_s=now_s / 1e4),),
            (replace(store.start.navigation[0], issue=1000 + now_s), *navigation),
        )
        store.save(checkpoint, now_s)
        store.save(checkpoint, now_s + 1)
        assert disk.wait(60)
    assert [written.count(name) for name in FILES] == [10, 5, 120, 0, 0]


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    write_atomically(tmp_path / "frame.json", b"old")
    (tmp_path / "frame.json.new").symlink_to("/dev/full")
    with pytest.raises(OSError, match="No space"):
        write_atomically(tmp_path / "frame.json", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_retry_never_puts_older_content_back(state, disk):
    store, held = opened(state, disk), threading.Event()
    (state / "points.json.new").symlink_to("/dev/full")
    store.write(PointsFile({}))
    assert disk.wait(60)
    assert "No space" in store.problem
    disk.submit(held.wait)
    store.write(PointsFile({"gate": store.points["dock"]}))
    store.retry()
    held.set()
    assert list(opened(state, disk).points) == ["gate"]
    assert store.problem is None


def test_one_agent_to_a_directory(tmp_path):
    with claimed(tmp_path), pytest.raises(InputError, match="another agent"), claimed(tmp_path):
        pass
    with claimed(tmp_path):
        assert list(tmp_path.iterdir()) == []
