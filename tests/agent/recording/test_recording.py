import json
import shutil
import subprocess
import threading

import pytest

from agent.config.loading import config_from_values
from agent.control.protocol import AtName, Mark
from agent.recording.events import segment_sizes
from agent.recording.reader import Recording, is_recording
from agent.recording.recorder import Recorder
from agent.tracker import Checkpoint, Tracker
from agent.worker import Worker
from drivers.errors import InputError
from drivers.simulated.scenario import Scenario
from estimator.fix import Quality
from estimator.settings import Settings
from tests.agent.live.rig import Rig, payloads, replayed
from tests.needs import ROOT, program


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """Several segments, with a known point, damage, a stall, a silence and a restart."""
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
        rig.values["estimator.method"] = "paper"
        rig.start().run(5)
    return rig.state / "recordings", payloads(one.fix for one in rig.sent)


@pytest.fixture
def copy(flight, tmp_path):
    return shutil.copytree(flight[0], tmp_path / "copy")


def test_a_replay_gives_the_live_fixes_exactly(flight):
    folder, live = flight
    assert len(segment_sizes(folder)) >= 3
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
def test_a_power_cut_costs_only_the_tail(flight, copy, suffix):
    last = max(copy.glob(f"*{suffix}"))
    last.write_bytes(last.read_bytes()[:-3000] + bytes(4096))
    fixes = replayed(copy)
    assert 0 < len(flight[1]) - len(fixes) < 10
    assert fixes == flight[1][: len(fixes)]


def test_rtklib_reads_the_raw_file(flight, tmp_path):
    raw = flight[0] / "000001.ubx"
    command = [program("convbin", "rtklib"), "-r", "ubx", "-v", "3.03", "-d", tmp_path, raw]
    subprocess.run(command, check=True, capture_output=True)
    assert (tmp_path / "000001.obs").read_text().count("\n> ") > 20


def test_what_is_no_recording_or_a_newer_one_is_refused(flight, tmp_path):
    assert is_recording(flight[0].parent)
    assert is_recording(flight[0] / "000002.jsonl")
    assert not is_recording(flight[0] / "000002.ubx")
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


def test_the_cap_holds_and_no_login_is_recorded(tmp_path):
    disk = Worker("disk", 100)
    recorder, tracker = recorder_in(tmp_path, disk, **{"receiver.port": "socket://a:secret@b:1"})
    for second in range(200):
        recorder.add_bytes(bytes(20_000))
        recorder.poll(tracker, second)
        assert disk.wait(60)
        sizes = segment_sizes(tmp_path / "recordings")
        assert sum(sizes.values()) <= 1e6
    assert min(sizes) > 20
    assert sum(sizes.values()) > 0.6e6
    header = json.loads(max((tmp_path / "recordings").glob("*.jsonl")).read_text())
    assert header["configuration"]["receiver.port"] == "socket://b:1"


def test_a_stuck_disk_loses_data_not_time_and_the_gap_is_marked(tmp_path):
    disk, freed = Worker("disk", 5), threading.Event()
    recorder, tracker = recorder_in(tmp_path, disk)
    disk.submit(freed.wait)
    for second in range(40):
        if second == 20:
            assert "does not keep up" in recorder.problem
            freed.set()
        recorder.add_bytes(b"x")
        recorder.poll(tracker, second)
        assert second < 20 or disk.wait(60)
    assert recorder.problem is None
    assert json.loads((tmp_path / "recordings/000002.jsonl").read_text())["continues"] is False
