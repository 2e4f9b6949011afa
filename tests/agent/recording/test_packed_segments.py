"""A drive recorded with the defaults: what it costs, what damage costs, and what comes out."""

import hashlib
import io
import os
import shutil
import struct
import subprocess
import sys
import zlib
from types import SimpleNamespace

import pytest
from pyubx2 import ERR_RAISE, UBX_PROTOCOL, UBXReader

from agent.cli import main
from agent.config.loading import config_from_values
from agent.recording.blocks import MAX_BYTES, Kind, encode_block, find_blocks
from agent.recording.events import Header
from agent.recording.reader import DAMAGED, Recording
from agent.recording.recorder import Recorder
from agent.recording.stored import find_segments, last_recorded_frame
from agent.state.files import decode_versioned
from drivers.errors import InputError
from drivers.simulated.scenario import Scenario
from estimator.fix import Quality
from estimator.gpstime import DAY_S
from tests.agent.live.rig import Rig, payloads, replayed
from tests.needs import ROOT, program, released_tree

STORED = ROOT / "tests/stored"
RATE_HZ, DURATION_S = 2, 60


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    scenario = Scenario(duration_s=100, rate_hz=RATE_HZ, satellites=16)
    heard, add_bytes = [], Recorder.add_bytes
    with pytest.MonkeyPatch.context() as patch, Rig(scenario, tmp_path_factory.mktemp("a")) as rig:
        patch.setattr(
            Recorder, "add_bytes", lambda *call: heard.append(call[1]) or add_bytes(*call)
        )
        rig.start().run(DURATION_S)
    (path,) = (rig.state / "recordings").iterdir()
    return SimpleNamespace(
        path=path, raw=b"".join(heard), fixes=payloads(one.fix for one in rig.sent)
    )


@pytest.fixture
def unpack(capsysbinary):
    def run(*words):
        status = main(["unpack", *map(str, words)])
        out, err = capsysbinary.readouterr()
        return SimpleNamespace(status=status, out=out, err=err.decode())

    return run


def spoiled(drive, folder, kind, index):
    """A copy with one bit wrong in one block."""
    data = bytearray(drive.path.read_bytes())
    data[[one for one in find_blocks(bytes(data)) if one.kind == kind][index].end - 5] ^= 1
    (path := folder / drive.path.name).write_bytes(data)
    return path


def test_a_day_of_30_satellites_on_both_bands_at_10_hz_is_under_450_mb(tmp_path, monkeypatch):
    syncs = []
    with Rig(Scenario(duration_s=60, satellites=30, wheel_rate_hz=100), tmp_path) as rig:
        rig.start().run(16)
        (path,) = (rig.state / "recordings").iterdir()
        before_bytes = path.stat().st_size
        monkeypatch.setattr(os, "fsync", lambda file: syncs.append(os.fstat(file).st_size))
        assert {one.fix.quality for one in rig.run(20.4)} == {Quality.PHASE}
        assert 300e6 < (path.stat().st_size - before_bytes) / 20.4 * DAY_S < 450e6
        assert [size % 4096 for size in syncs] == [0, 0]  # whole pages, and no state file


def started_from(rig):
    return decode_versioned(find_segments(rig.state)[-1].header_line(), "", Header, 1).frame


def test_a_killed_agent_goes_on_from_the_frame_in_its_recording(tmp_path):
    with Rig(Scenario(duration_s=100, rate_hz=1, satellites=16), tmp_path) as rig:
        rig.start().run_until(Quality.PHASE, 20)
        rig.run(6)
        filed = (rig.state / "frame.json").read_bytes()
        before = rig.run(40)[-1].fix
        rig.kill()
        assert (rig.state / "frame.json").read_bytes() == filed
        (rig.state / "recordings/000002.rec").touch()  # as a power cut can leave one
        frame = last_recorded_frame(rig.state / "recordings").frame
        assert 0 <= before.time_gps_s - frame.place.time_gps_s <= 6
        rig.start().run_until(Quality.PHASE, 5)
        assert rig.sent[-1].fix.frame == before.frame
        assert rig.step_m(before, rig.sent[-1].fix) < 0.05
        rig.run(6)
        rig.kill()
        assert started_from(rig) == frame
        (rig.state / "frame.json").unlink()  # to forget the position
        rig.start().run_until(Quality.PHASE, 10)
    assert started_from(rig) is None


def test_a_file_cut_anywhere_gives_all_its_whole_blocks(drive, tmp_path):
    data, path = drive.path.read_bytes(), tmp_path / drive.path.name
    ends = [one.end for one in find_blocks(data) if one.kind == Kind.RECEIVER]
    blocks = list(find_segments(drive.path)[0].receiver_bytes())
    for size in range(0, len(data), 1_499):
        path.write_bytes(data[:size] + bytes(size % 2 * 4096))
        whole = sum(end <= size for end in ends)
        assert list(find_segments(path)[0].receiver_bytes()) == blocks[:whole]


def test_a_power_cut_in_mid_write_costs_the_last_seconds(drive, tmp_path):
    data = drive.path.read_bytes()
    cut = [one.end for one in find_blocks(data) if one.kind == Kind.RECEIVER][-1] - 100
    (tmp_path / drive.path.name).write_bytes(data[:cut])
    fixes = replayed(tmp_path)
    assert 0 < len(drive.fixes) - len(fixes) <= 5.5 * RATE_HZ
    assert fixes == drive.fixes[: len(fixes)]


@pytest.mark.parametrize("kind", [Kind.RECEIVER, Kind.EVENTS])
def test_a_damaged_block_costs_its_own_seconds_alone(drive, tmp_path, kind):
    recording = Recording(spoiled(drive, tmp_path, kind, 5))
    fixes = payloads(recording.fixes(config_from_values))
    assert 0 < len(drive.fixes) - len(fixes) <= 5.5 * RATE_HZ
    assert fixes[: 15 * RATE_HZ] == drive.fixes[: 15 * RATE_HZ]
    assert (fixes[-1].time, fixes[-1].quality) == (drive.fixes[-1].time, 5)
    assert fixes[-1].lat_deg == pytest.approx(drive.fixes[-1].lat_deg, abs=0.1 / 111e3)
    assert f"segment 1: {DAMAGED}" in recording.notes


def test_ephemerides_outlive_the_block_with_their_events(drive, tmp_path):
    blocks = [one for one in find_blocks(drive.path.read_bytes()) if one.kind == Kind.EVENTS]
    counts = [block.parts()[0].count(b'["navigation"') for block in blocks]
    assert max(counts) >= 16
    assert (
        replayed(spoiled(drive, tmp_path, Kind.EVENTS, counts.index(max(counts))))[-1].quality == 5
    )


def test_a_damaged_header_costs_no_fix(drive, tmp_path):
    assert replayed(spoiled(drive, tmp_path, Kind.HEADER, 0)) == drive.fixes


def test_a_segment_replays_under_any_name(drive, tmp_path):
    assert replayed(shutil.copy(drive.path, tmp_path / "north field.rec")) == drive.fixes


def test_a_newer_version_noise_and_a_huge_file_are_refused_by_name(tmp_path):
    path, checked = tmp_path / "000001.rec", struct.pack("<BcII", 2, b"H", 0, 0)
    path.write_bytes(b"PFXR" + struct.pack("<I", zlib.crc32(checked)) + checked)
    with pytest.raises(InputError, match=r"000001\.rec has version 2"):
        Recording(path)
    path.write_bytes(b"PFXR" * 100_000)
    with pytest.raises(InputError, match="it has no header"):
        Recording(path)
    os.truncate(path, 65_000_000)
    with pytest.raises(InputError, match="over 64 MB"):
        Recording(path)


def test_a_small_file_that_would_inflate_to_gigabytes_is_read_to_64_mb(tmp_path, unpack):
    block = encode_block(Kind.RECEIVER, 0, [bytes(MAX_BYTES)])
    (path := tmp_path / "000001.rec").write_bytes(block * 20)
    done = unpack(path, "-")
    assert len(done.out) == 64e6 and DAMAGED in done.err


def test_a_stored_packed_segment_still_opens_to_the_byte():
    (segment,) = find_segments(STORED / "recording-packed-1")
    content = b"".join([segment.header_line(), *segment.event_lines(), *segment.receiver_bytes()])
    assert hashlib.sha256(content).hexdigest()[:16] == "1c6b7e4fc247397e"
    assert segment.last_frame().frame.counter == 1 and not segment.damaged
    assert replayed(segment.path)[-1].quality == 5


def test_the_first_releases_segments_and_packed_ones_replay_and_unpack_as_one(
    drive, tmp_path, unpack
):
    folder = shutil.copytree(STORED / "recording-1", tmp_path / "recordings")
    old = replayed(folder)
    shutil.copy(drive.path, folder / "000002.rec")
    assert replayed(folder) == old + drive.fixes
    assert unpack(tmp_path, "-").out == (folder / "000001.ubx").read_bytes() + drive.raw


def test_a_segment_that_the_first_release_numbered_again_is_named(drive, tmp_path, unpack):
    folder = shutil.copytree(STORED / "recording-1", tmp_path / "recordings")
    shutil.copy(drive.path, folder)
    (note,) = Recording(folder).notes
    assert "000001.jsonl has this number too" in note and note in unpack(folder, "-").err
    assert unpack(folder / "000001.jsonl", "-").out == (folder / "000001.ubx").read_bytes()


def test_unpack_gives_what_the_receiver_sent_and_other_programs_read_it(drive, tmp_path, unpack):
    done = unpack(drive.path.parent.parent, tmp_path / "drive.ubx")
    assert (done.status, done.err, (tmp_path / "drive.ubx").read_bytes()) == (0, "", drive.raw)
    reader = UBXReader(io.BytesIO(drive.raw), protfilter=UBX_PROTOCOL, quitonerror=ERR_RAISE)
    epochs = sum(message.identity == "RXM-RAWX" for _, message in reader)
    assert epochs > (DURATION_S - 5) * RATE_HZ
    command = [program("convbin", "rtklib"), "-r", "ubx", "-v", "3.03", tmp_path / "drive.ubx"]
    subprocess.run(command, check=True, capture_output=True)
    assert (tmp_path / "drive.obs").read_text().count("\n> ") == epochs


def test_unpacked_segments_replay_alike_and_in_the_first_release(drive, tmp_path, unpack):
    assert unpack(drive.path, tmp_path / "plain", "--segments").status == 0
    assert (tmp_path / "plain/000001.ubx").read_bytes() == drive.raw
    assert replayed(tmp_path / "plain") == drive.fixes
    call = [sys.executable, "-m", "agent", "replay", tmp_path / "plain"]
    done = subprocess.run(call, cwd=released_tree(tmp_path), capture_output=True, check=True)
    assert done.stdout.count(b"GGA") == len(drive.fixes)


def test_unpack_skips_a_damaged_block_and_says_so(drive, tmp_path, unpack):
    blocks = list(find_segments(drive.path)[0].receiver_bytes())
    done = unpack(spoiled(drive, tmp_path, Kind.RECEIVER, 5), "-")
    assert (done.status, done.out) == (0, b"".join(blocks[:5] + blocks[6:]))
    assert done.err == f"phasefix: warning: segment 1: {DAMAGED}\n"


def test_unpack_tells_of_an_end_that_became_zeros_and_of_a_missing_segment(drive, tmp_path, unpack):
    data = drive.path.read_bytes()
    end = list(find_blocks(data))[5].end
    (tmp_path / "000001.rec").write_bytes(data[:end].ljust(len(data), b"\0"))
    (tmp_path / "000003.rec").write_bytes(data)
    assert unpack(tmp_path, "-").err.splitlines() == [
        f"phasefix: warning: segment 1: {DAMAGED}",
        "phasefix: warning: segment 3: what came between segment 1 and it is gone",
    ]


def test_unpack_refuses_with_the_cause_and_overwrites_nothing(drive, tmp_path, unpack):
    (tmp_path / "000007.rec").write_bytes(b"noise")
    (kept := tmp_path / "kept.ubx").write_bytes(b"kept")
    for words, status, cause in (
        ([drive.path, kept], 2, "exists already"),
        ([drive.path, drive.path.with_name("000002.ubx")], 2, "would pass for a segment"),
        ([drive.path, "-", "--segments"], 2, "name a folder"),
        ([kept, "-"], 1, "is no flight recording"),
        ([tmp_path / "absent", "-"], 1, "No such file"),
        ([tmp_path, tmp_path / "new.ubx"], 1, "no bytes of the receiver"),
        ([tmp_path, tmp_path / "new", "--segments"], 1, "no segment can be read"),
    ):
        done = unpack(*words)
        assert (done.status, cause in done.err) == (status, True), done.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["000007.rec", "kept.ubx"]
    assert kept.read_bytes() == b"kept"
