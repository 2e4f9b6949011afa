import json
import math
import os
import shutil
import threading
from dataclasses import replace

import pytest

from agent.config.loading import config_from_values
from agent.recording.events import Header
from agent.recording.recorder import Recorder
from agent.recording.stored import find_segments
from agent.state import store as store_module
from agent.state.directory import claimed
from agent.state.files import decode_versioned, write_atomically
from agent.state.formats import FrameFile, PointsFile
from agent.state.store import Store
from agent.tracker import Checkpoint
from agent.worker import Worker
from drivers.errors import InputError
from drivers.gnss_log import GnssLog
from estimator.core import Estimator
from estimator.frames import Geodetic, ecef_from_geodetic
from estimator.measurements import Epoch
from estimator.satellites import SATELLITE_IDS
from tests.needs import ROOT
from tests.recordings import feed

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


def problems(store):
    return list(filter(None, [*store.unreadable, store.points_problem]))


def test_version_1_state_still_opens(state, disk):
    store = opened(state, disk)
    frame, calibrations, navigation = store.start
    assert (problems(store), store.restarts, list(store.points)) == ([], 1, ["dock"])
    assert (frame.counter, frame.wants_point) == (2, True)
    assert len(frame.place.signals) >= 8 and frame.place.second_signals == ()
    assert calibrations[0].source == "wheels"
    assert len({type(message) for message in navigation}) == 4


def test_a_frame_that_the_first_release_saved_goes_on_where_that_release_went(state, disk):
    # 0.1.0 saved the frame 12 s into this log, and without a restart it ended here.
    ended = Geodetic(51.98707472976, 5.66318220454, 56.8405)
    log = GnssLog(ROOT / "tests/stored/recording-1/000001.ubx")
    shutil.copy(ROOT / "tests/stored/frame-1-at-12s.json", state / "frame.json")
    frame = opened(state, disk).start.frame
    restarted_gps_s = frame.place.time_gps_s + 1.5
    later = [m for m in log if not isinstance(m, Epoch) or m.time_gps_s > restarted_gps_s]

    def resumed(frame):
        estimator = Estimator(frame=frame)
        fixes = [fix for message in later if (fix := feed(estimator, message))]
        return fixes, math.dist(*map(ecef_from_geodetic, (fixes[-1].solution.position, ended)))

    fixes, miss_m = resumed(frame)
    assert {(fix.quality, fix.frame, fix.frame_lost) for fix in fixes} == {(5, 1, False)}
    assert miss_m < 0.03 < 0.3 < resumed(None)[1]


def test_what_is_saved_comes_back_the_same(state, disk, tmp_path):
    checkpoint = opened(state, disk).start
    opened(tmp_path, disk).save(checkpoint, 1.0, urgent=True)
    again = opened(tmp_path, disk)
    assert (again.start, again.restarts) == (checkpoint, 1)


def with_a_full_sky(checkpoint, second_hz):
    place = checkpoint.frame.place
    first = tuple(replace(place.signals[0], satellite=n) for n in range(SATELLITE_IDS))
    second = tuple(replace(one, frequency_hz=second_hz) for one in first)
    place = replace(place, signals=first, second_signals=second)
    return checkpoint._replace(frame=replace(checkpoint.frame, place=place))


@pytest.mark.parametrize(
    "second_hz", [1227.6e6, 1248.625e6, 1207.14e6, 1176.45e6], ids=["L2", "G2", "E5b", "L5"]
)
def test_every_satellite_on_both_bands_comes_back(state, disk, tmp_path, second_hz):
    checkpoint = with_a_full_sky(opened(state, disk).start, second_hz)
    opened(tmp_path, disk).save(checkpoint, 1.0, urgent=True)
    assert opened(tmp_path, disk).start == checkpoint
    assert json.loads((tmp_path / "frame.json").read_text())["version"] == 1


def test_a_recording_starts_from_both_bands(state, disk):
    checkpoint = with_a_full_sky(opened(state, disk).start, 1227.6e6)
    recorder = Recorder(config_from_values({"state.directory": str(state)}), checkpoint, disk)
    recorder.add_bytes(b"x")
    recorder.close()
    assert disk.wait(60)
    (segment,) = find_segments(state)
    assert decode_versioned(segment.header_line(), "header", Header, 1).frame == checkpoint.frame


@pytest.mark.parametrize(
    "change",
    [{"satellite": 9999}, {"satellite": 1}, {"frequency_hz": 0}, {"cn0_dbhz": -1}],
    ids=["no such satellite", "twice", "frequency", "strength"],
)
def test_the_second_band_has_the_limits_of_the_first(state, disk, change):
    store = opened(state, disk)
    store.save(with_a_full_sky(store.start, 1227.6e6), 1.0, urgent=True)
    assert disk.wait(60)
    content = json.loads((state / "frame.json").read_text())
    content["frame"]["place"]["second_signals"][0] |= change
    (state / "frame.json").write_text(json.dumps(content))
    (problem,) = problems(opened(state, disk))
    assert problem.startswith("frame.json is damaged") and "second_signals" in problem


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(
    "damage",
    [lambda data: data[: len(data) // 2], lambda data: b"", lambda data: b'{"version": 2}'],
    ids=["cut", "empty", "newer"],
)
def test_a_bad_file_is_named_and_the_others_are_used(state, disk, name, damage):
    (state / name).write_bytes(damage((state / name).read_bytes()))
    store = opened(state, disk)
    frame, calibrations, navigation = store.start
    kept = [calibrations, navigation, frame.place, store.points, store.restarts]
    assert [file for file, value in zip(FILES, kept, strict=True) if not value] == [name]
    assert [problem.split()[0] for problem in problems(store)] == [name]
    assert (frame.counter, frame.wants_point) == (2, True)


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("frame.json", "frame.counter", -1),
        ("frame.json", "frame.place.position_ecef_m", [0, 0, 0]),
        ("frame.json", "frame.place.shift_ecef_m", [1e6, 0, 0]),
        ("frame.json", "frame.place.position_sigma_m", 0),
        ("frame.json", "frame.place.relative_sigma_enu_m", [0.1, -1, 0.1]),
        ("frame.json", "frame.place.point_sigma_m", 1e300),
        ("frame.json", "frame.place.signals.0.satellite", 9999),
        ("frame.json", "frame.place.signals.0.satellite", 2),
        ("frame.json", "frame.place.signals.0.frequency_hz", 0),
        ("ephemerides.json", "messages.kepler.0.satellite", -1),
        ("ephemerides.json", "messages.glonass.0.satellite", 9999),
        ("ephemerides.json", "messages.leap_seconds.0.next_leap_s", 10**12),
        ("calibration.json", "calibrations.0.distance_scale_sigma", 0),
        ("points.json", "points.dock.position.lat_deg", 128.013),
        ("points.json", "points.dock.sigma_m", 1e300),
        ("runs.json", "frame_counter", -1),
    ],
)
def test_a_value_that_cannot_be_true_counts_as_damage(state, disk, name, place, value):
    part = content = json.loads((state / name).read_text())
    *parents, last = (int(key) if key.isdigit() else key for key in place.split("."))
    for key in parents:
        part = part[key]
    part[last] = value
    (state / name).write_text(json.dumps(content))
    store = opened(state, disk)
    assert [problem.partition(":")[0] for problem in problems(store)] == [f"{name} is damaged"]
    assert (store.start.frame.counter, store.start.frame.was_lost) == (2, name == "frame.json")


def test_points_that_were_not_read_are_never_overwritten(state, disk):
    path, dock = state / "points.json", opened(state, disk).points["dock"]
    backup, newer = path.read_bytes(), b'{"version": 2}'
    path.write_bytes(newer)
    store = opened(state, disk)
    assert path.read_bytes() == newer  # for the release that can read it
    for name in ("gate", "shed"):
        store.write(PointsFile({name: dock}))
        assert disk.wait(60)
    path.write_bytes(backup)
    store.write(PointsFile({"well": dock}))
    assert list(opened(state, disk).points) == ["well"]
    assert [kept.read_bytes() for kept in sorted(state.glob("points.json.*"))] == [newer, backup]
    assert problems(store) == []


def test_a_full_disk_leaves_points_with_a_bad_one_among_them_in_place(state, disk):
    stored = json.loads((path := state / "points.json").read_text())
    path.write_text(json.dumps(stored | {"points": stored["points"] | {"typo": {}}}))
    store = opened(state, disk)
    (state / "points.json.new").symlink_to("/dev/full")
    store.write(PointsFile({}))
    assert disk.wait(60)
    assert "No space" in store.problem
    assert list(opened(state, disk).points) == ["dock"]


def test_a_point_is_confirmed_only_when_its_name_is_on_the_disk_too(state, disk, monkeypatch):
    store, steps = opened(state, disk), []
    assert disk.wait(60)
    monkeypatch.setattr(os, "fsync", lambda descriptor: steps.append(os.fstat(descriptor).st_ino))
    store.write(PointsFile({}), steps.append)
    assert disk.wait(60)
    assert steps == [(state / "points.json").stat().st_ino, state.stat().st_ino, None]


def test_a_point_that_found_the_queue_full_is_still_saved(state, disk):
    store, held = opened(state, disk), threading.Event()
    disk.submit(held.wait)
    store.write(PointsFile({}))
    while disk.submit(held.wait):
        pass
    store.write(PointsFile({"gate": store.points["dock"]}))
    assert "does not keep up" in store.problem
    held.set()
    assert list(opened(state, disk).points) == ["gate"]


def test_a_calibration_goes_with_the_wheel_settings_that_it_corrects(state, disk):
    assert opened(state, disk, **{"wheels.channel": "can1"}).start.calibrations
    assert not opened(state, disk, **{"wheels.distance_scale": 1.03}).start.calibrations


@pytest.mark.parametrize(("recorded", "frames"), [(False, 120), (True, 2)])
def test_only_a_frame_that_is_not_recorded_is_written_often(
    state, disk, monkeypatch, recorded, frames
):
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
        store.save(checkpoint, now_s, recorded=recorded)
        store.save(checkpoint, now_s + 1, recorded=recorded)
        assert disk.wait(60)
    assert [written.count(name) for name in FILES] == [3, 5, frames, 0, 0]


def later(frame, by_s, **changes):
    place = replace(frame.place, time_gps_s=frame.place.time_gps_s + by_s)
    return replace(frame, place=place, **changes)


@pytest.mark.parametrize(
    ("by_s", "changes", "taken"),
    [
        (5, {}, True),
        (305, {}, True),
        (0, {"was_lost": True}, False),
        (-5, {}, False),
        (5, {"counter": 1}, False),
        (5, {"wants_point": False}, False),
    ],
)
def test_a_recorded_frame_counts_only_as_the_files_own_later_on(state, disk, by_s, changes, taken):
    filed = opened(state, disk).start.frame
    recorded = later(filed, by_s, **changes)
    config = config_from_values({"state.directory": str(state)})
    store = Store(config, disk, 0.0, FrameFile(recorded))
    assert store.start.frame == (recorded if taken else filed)


def test_a_new_frame_is_filed_at_once_though_it_is_recorded(state, disk):
    store = opened(state, disk)
    store.save(store.start._replace(frame=later(store.start.frame, 1)), 0.0, recorded=True)
    shifted = later(store.start.frame, 2, counter=3)
    store.save(store.start._replace(frame=shifted), 1.0, recorded=True)
    assert opened(state, disk).start.frame == shifted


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
