import json
import shutil

import pytest

from tests.needs import ROOT


@pytest.fixture
def flight(tmp_path):
    return shutil.copytree(ROOT / "tests/stored/recording-1", tmp_path / "recordings")


def test_a_state_directory_its_folder_and_a_segment_replay_alike(replay, flight):
    first, *others = (replay(path) for path in (flight.parent, flight, flight / "000001.jsonl"))
    assert first.status == 0 and "carrier phase" in first.err
    assert [other.out for other in others] == [first.out] * 2


def test_settings_override_the_recorded_ones(replay, flight):
    done = replay(flight, "--method", "code")
    assert "code only" in done.err and "%  carrier phase" not in done.err


def test_a_recording_takes_no_other_inputs(replay, flight):
    done = replay(flight, "--wheels", "can.log")
    assert done.status == 2 and "holds its own" in done.err


@pytest.mark.parametrize("name", ["", "000001.jsonl"])
def test_a_recording_is_never_overwritten(replay, flight, name):
    before = (flight / "000001.ubx").read_bytes()
    assert replay(flight / name, "--tum", flight / "000001.ubx").status == 2
    assert (flight / "000001.ubx").read_bytes() == before


def test_any_other_folder_is_refused(replay, tmp_path):
    done = replay(tmp_path)
    assert done.status == 1 and "name a log file" in done.err


def test_a_refused_start_is_a_warning_as_the_live_agent_drove_on(replay, flight):
    fixes = map(json.loads, replay(flight, "--jsonl", "-").out.splitlines())
    first = next(fix for fix in fixes if fix["quality"])
    near, far = (
        replay(
            flight, "--start", f"{first['lat_deg'] + off},{first['lon_deg']},{first['height_m']}"
        )
        for off in (0, 1)
    )
    assert near.status == far.status == 0
    assert "the start was refused" in far.err and "the start was refused" not in near.err
