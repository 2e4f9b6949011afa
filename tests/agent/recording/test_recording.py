import json
import random
import shutil
import threading

import pytest

from agent.config.loading import config_from_values
from agent.control.protocol import AtName, Mark
from agent.recording.events import segment_sizes
from agent.recording.reader import Recording, is_recording
from agent.recording.recorder import Recorder
from agent.recording.stored import find_segments
from agent.tracker import Checkpoint, Tracker
from agent.worker import Worker
from drivers.errors import InputError
from drivers.simulated.scenario import Scenario
from estimator.fix import Quality
from estimator.settings import Settings
from tests.agent.live.rig import Rig, payloads, replayed
from tests.needs import ROOT


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """Several segments, with a known point, damage, a stall, a silence and a restart.

    They are packed before the restart, and plain after it.
    """
    scenario = Scenario(duration_s=100, rate_hz=5, satellites=20)
    with Rig(scenario, tmp_path_factory.mktemp("flight"), {"recorder.max_mb": 1.0}) as rig:
        rig.start().run_until(Quality.PHASE, 15)
        rig.ask(Mark("dock"))
        rig.run(0.4)
        rig.ask(AtName("dock"))
        for fault in (rig.cable.damage, rig.cable.stall, rig.cable.silence):
            rig.run(6)
            fault()
            rig.run(3)
            rig.cable.mend()
        rig.run(8)
        rig.stop()
        rig.values |= {"estimator.method": "paper", "recorder.compress": False}
        rig.start().run(5)
    return rig.state / "recordings", payloads(one.fix for one in rig.sent)


@pytest.fixture
def copy(flight, tmp_path):
    return shutil.copytree(flight[0], tmp_path / "copy")


def test_a_replay_gives_the_live_fixes_exactly(flight):
    folder, live = flight
    assert len(list(folder.glob("*.rec"))) >= 3 and any(folder.glob("*.jsonl"))
    assert {fix.quality for fix in live} >= {0, 5}
    assert replayed(folder) == live


def test_any_segment_replays_without_those_before_it(flight, copy):
    for path in copy.glob("000001.*"):
        path.unlink()
    recording = Recording(copy)
    live = {fix.time: fix for fix in flight[1]}
    tracked = [fix for fix in payloads(recording.fixes(config_from_values)) if fix.quality == 5]
    assert len(tracked) > 50
    for fix in tracked:
        assert fix.frame == live[fix.time].frame
        assert fix.lat_deg == pytest.approx(live[fix.time].lat_deg, abs=0.05 / 111e3)
    assert "may differ" in recording.notes[0]


@pytest.mark.parametrize("suffix", [".ubx", ".jsonl"])
def test_a_power_cut_costs_only_the_tail_of_a_plain_segment(flight, copy, suffix):
    last = max(copy.glob(f"*{suffix}"))
    last.write_bytes(last.read_bytes()[:-3000] + bytes(4096))
    fixes = replayed(copy)
    assert 0 < len(flight[1]) - len(fixes) < 10
    assert fixes == flight[1][: len(fixes)]


def test_what_is_no_recording_or_a_newer_one_is_refused(flight, tmp_path):
    assert is_recording(flight[0].parent)
    assert is_recording(flight[0] / "000002.rec")
    assert is_recording(max(flight[0].glob("*.jsonl")))
    assert not is_recording(max(flight[0].glob("*.ubx")))
    assert not is_recording(tmp_path)
    (tmp_path / "000001.ubx").touch()
    (tmp_path / "000001.jsonl").write_text('{"version": 2}\n')
    with pytest.raises(InputError, match="has version 2"):
        Recording(tmp_path)


def test_a_version_1_recording_still_opens():
    fixes = replayed(ROOT / "tests/stored/recording-1")
    assert {fix.quality for fix in fixes} >= {0, 5}
    assert fixes[-1].frame_known
    assert fixes[-2].lat_deg is None


def recorder_in(folder, disk, **values):
    values = {"state.directory": str(folder), "recorder.max_mb": 1.0} | values
    return Recorder(config_from_values(values), Checkpoint(), disk), Tracker(Settings())


@pytest.mark.parametrize("compress", [True, False])
def test_the_cap_holds_over_both_kinds_and_no_login_is_recorded(tmp_path, compress):
    folder, disk, rng = tmp_path / "recordings", Worker("disk", 100), random.Random(1)
    shutil.copytree(ROOT / "tests/stored/recording-1", folder)
    (folder / "000002.rec").write_bytes(bytes(300_000))
    values = {"receiver.port": "socket://a:secret@b:1", "recorder.compress": compress}
    recorder, tracker = recorder_in(tmp_path, disk, **values)
    for second in range(200):
        recorder.add_bytes(rng.randbytes(20_000))
        recorder.poll(tracker, second)
        assert disk.wait(60)
        sizes = segment_sizes(folder)
        assert sum(sizes.values()) <= 1e6
    assert min(sizes) > 20
    assert sum(sizes.values()) > 0.6e6
    header = json.loads(find_segments(folder)[-1].header_line())
    assert header["configuration"]["receiver.port"] == "socket://b:1"


@pytest.mark.parametrize("queue", [5, 1000])
def test_a_stuck_disk_loses_data_not_time_or_memory_and_the_gap_is_marked(tmp_path, queue):
    disk, freed = Worker("disk", queue), threading.Event()
    recorder, tracker = recorder_in(tmp_path, disk, **{"recorder.max_mb": 500.0})
    disk.submit(freed.wait)
    for second in range(150):
        if second == 120:
            assert "does not keep up" in recorder.problem and not recorder.keeps_frame
            freed.set()
        recorder.add_bytes(b"x")
        recorder.poll(tracker, second)
        assert second < 120 or disk.wait(60)
    assert recorder.problem is None
    assert json.loads(find_segments(tmp_path)[1].header_line())["continues"] is False


def test_a_segment_that_is_deleted_while_open_is_followed_by_another(tmp_path):
    disk = Worker("disk", 100)
    recorder, tracker = recorder_in(tmp_path, disk)
    for second in range(40):
        if second == 12:
            shutil.rmtree(tmp_path / "recordings")
        recorder.add_bytes(b"x")
        recorder.poll(tracker, second)
        assert disk.wait(60)
    assert recorder.problem is None
    assert b"".join(find_segments(tmp_path)[-1].receiver_bytes())
