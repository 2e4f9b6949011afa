import dataclasses
import fcntl
import json
import os
import pty
import re
import shutil
import struct
import subprocess
import sys
import termios

import numpy as np
import pytest

from agent.replay.fixes import replay_fixes
from drivers.simulated.simulation import Simulation
from drivers.simulated.stream import ubx_epochs
from estimator.frames import Geodetic
from tests.needs import ROOT

COMMAND = [sys.executable, "-m", "agent", "replay"]


def lines_of(text):
    return [json.loads(line) for line in text.splitlines()]


def errors_m(lines, simulations):
    truths = {round(t.time_gps_s): t for simulation in simulations for t in simulation.truths()}
    points = [
        (round(line["time_gps_s"]), Geodetic(line["lat_deg"], line["lon_deg"], line["height_m"]))
        for line in lines
        if line["quality"]
    ]
    return np.array([np.hypot(*truths[time_s].error_enu_m(point)[:2]) for time_s, point in points])


def start_of(drive):
    return next(drive.simulation.truths()).position


def test_every_output_holds_every_fix(replay, drive, tmp_path):
    tracks = [
        word for kind in ("jsonl", "geojson", "tum") for word in (f"--{kind}", tmp_path / kind)
    ]
    done = replay(drive.ubx, "--wheels", drive.wheels, *tracks)
    assert done.status == 0 and "warning" not in done.err
    assert re.search(r"Epochs +90 over 89.0 s.*% +carrier phase.*Odometry.*in use", done.err, re.S)
    lines = lines_of((tmp_path / "jsonl").read_text())
    assert done.out.count(b"GGA,") == len(lines) == 90
    assert [line["seq"] for line in lines] == list(range(90))
    assert len(lines[-1]["satellites"]) > 10
    assert json.loads((tmp_path / "geojson").read_text())["features"]
    rows = [row for row in (tmp_path / "tum").read_text().splitlines() if not row.startswith("#")]
    assert len(rows) == sum(line["quality"] > 0 for line in lines) > 80


def test_the_function_gives_the_commands_fixes(replay, drive):
    last = lines_of(replay(drive.ubx, "--jsonl", "-").out)[-1]
    *_, fix = replay_fixes(drive.ubx)
    assert fix.solution.position.lat_deg == pytest.approx(last["lat_deg"], abs=1e-9)


def test_another_process_reading_a_pipe_gives_the_same_bytes_and_a_bar(replay, drive):
    options = ["--wheels", str(drive.wheels), "--odometry", str(drive.poses)]
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("HHHH", 24, 80, 0, 0))
    with os.fdopen(screen, "rb") as shown, os.fdopen(terminal, "wb") as stderr:
        piped = subprocess.run(
            [*COMMAND, "-", *options],
            input=drive.ubx.read_bytes(),
            stdout=subprocess.PIPE,
            stderr=stderr,
            cwd=ROOT,
            check=True,
        )
        assert b"replay:" in shown.read1()
    done = replay(drive.ubx, *options)
    assert piped.stdout == done.out
    assert "replay:" not in done.err


def test_a_plain_replay_loads_nothing_that_other_options_need(drive):
    call = [sys.executable, "-X", "importtime", *COMMAND[1:], drive.ubx]
    loaded = subprocess.run(call, capture_output=True, text=True, cwd=ROOT, check=True).stderr
    unneeded = r"(agent\.recording|\S+\.trial\.run|\S+\.observations|drivers\.table|can|tqdm)"
    assert "estimator.core" in loaded and not re.findall(rf"(?m)\| +{unneeded}$", loaded)


def test_half_a_log_gives_half_the_output(replay, drive, tmp_path):
    data = drive.ubx.read_bytes()
    (tmp_path / "half").write_bytes(data[: len(data) // 2])
    half, whole = (
        replay(log, "--wheels", drive.wheels).out for log in (tmp_path / "half", drive.ubx)
    )
    assert len(half) > len(whole) / 4 and whole.startswith(half)


def test_a_known_start_makes_the_track_absolute(replay, drive):
    start = start_of(drive)
    typed = f"{abs(start.lat_deg)}° {'NS'[start.lat_deg < 0]} {start.lon_deg}° {start.height_m} m"
    lines = lines_of(replay(drive.ubx, "--start", typed, "--jsonl", "-").out)
    assert errors_m(lines, [drive.simulation])[-20:].max() < 0.15


def test_swapped_latitude_and_longitude_are_an_error(replay, drive):
    start = start_of(drive)
    done = replay(drive.ubx, "--start", f"{start.lon_deg},{start.lat_deg},{start.height_m}")
    assert done.status == 1 and "swapped" in done.err


def test_a_southern_start_is_not_taken_for_an_option(replay, drive):
    assert "is refused" in replay(drive.ubx, "--start", "-33.9,18.4,30").err


def test_method_and_settings_apply(replay, drive, tmp_path):
    (tmp_path / "a.toml").write_text('[nmea]\ntalker = "GP"\nsentences = ["rmc"]\n')
    settings = "--config", tmp_path / "a.toml", "--set", 'nmea.sentences=["gga"]'
    sentences = [
        s.split(b",") for s in replay(drive.ubx, "--method", "Code", *settings).out.split()
    ]
    assert {(fields[0], fields[6]) for fields in sentences[5:]} == {(b"$GPGGA", b"1")}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--start", "53.2,-9.1"], "height is missing"),
        (["--method", "best"], "estimator.method"),
        (["--method", "odometry"], "needs --wheels or --odometry"),
        (["--jsonl", "-", "--tum", "-"], "only one track"),
        (["--nav", "-", "--wheels", "-"], "only one file"),
    ],
)
def test_wrong_calls(replay, drive, words, message):
    done = replay(drive.ubx, *words)
    assert (done.status, done.out) == (2, b"") and message in done.err


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_never_overwritten(replay, drive, tmp_path, link):
    copy = shutil.copy(drive.wheels, tmp_path)
    link(copy, tmp_path / "other name")
    done = replay(drive.ubx, "--wheels", copy, "--tum", tmp_path / "other name")
    assert done.status == 2 and "would overwrite the input" in done.err
    assert (tmp_path / "other name").read_bytes() == drive.wheels.read_bytes()


def test_two_tracks_cannot_share_a_file(replay, drive, tmp_path):
    done = replay(drive.ubx, "--tum", tmp_path / "a", "--jsonl", f"{tmp_path}/./a")
    assert done.status == 2 and not (tmp_path / "a").exists()


def test_too_few_satellites_are_named(replay, drive, tmp_path):
    done = replay(joined(tmp_path, later(drive, 0, satellites=3)))
    assert done.status == 1 and "too few satellites: at most 3" in done.err
    assert done.out.count(b"GGA,") == 30


def test_an_earlier_track_outlives_a_bad_input(replay, tmp_path):
    (tmp_path / "track").write_text("earlier")
    done = replay(tmp_path / "missing.ubx", "--jsonl", tmp_path / "track")
    assert done.status == 1 and "No such file" in done.err
    assert (tmp_path / "track").read_text() == "earlier"


@pytest.mark.parametrize(
    ("ahead_s", "cause"), [(18, "leap seconds"), (-18_000, "time zone of -5 h")]
)
def test_a_wrong_clock_is_found_and_the_advice_mends_it(replay, drive, tmp_path, ahead_s, cause):
    text = re.sub(r"(?m)^\((\d+)", lambda m: f"({int(m[1]) + ahead_s}", drive.wheels.read_text())
    (tmp_path / "can.log").write_text(text)
    call = drive.ubx, "--wheels", tmp_path / "can.log"
    warning = replay(*call).err
    assert cause in warning
    mended = replay(*call, *warning.split()[-2:])
    assert "warning" not in mended.err
    assert mended.out == replay(drive.ubx, "--wheels", drive.wheels).out


def later(drive, by_s, **changes):
    scenario = drive.simulation.scenario
    start_gps_s = scenario.start_gps_s + by_s
    return Simulation(
        dataclasses.replace(scenario, start_gps_s=start_gps_s, duration_s=30, **changes)
    )


def joined(tmp_path, *simulations):
    parts = (data for each in simulations for _, data in ubx_epochs(each, warm=True))
    (tmp_path / "joined").write_bytes(b"".join(parts))
    return tmp_path / "joined"


@pytest.mark.parametrize("gap_s", [300, 30 * 86_400])
def test_logs_joined_with_a_gap_give_both_tracks(replay, drive, tmp_path, gap_s):
    place = start_of(drive)
    moved = dataclasses.replace(place, lat_deg=place.lat_deg + 0.01)
    parts = later(drive, 0), later(drive, gap_s, place=moved)
    done = replay(joined(tmp_path, *parts), "--jsonl", "-")
    assert done.status == 0 and "Gaps" in done.err
    error_m = errors_m(lines_of(done.out), parts)
    assert len(error_m) > 50 and error_m.max() < 10


def test_logs_joined_in_the_wrong_order_end_the_track_with_an_error(replay, drive, tmp_path):
    first, second = later(drive, 86_400), later(drive, 0)
    done = replay(joined(tmp_path, first, second))
    assert done.status == 1 and "goes back in time by 1 day" in done.err
    assert "join the logs in time order" in done.err
    assert done.out == replay(joined(tmp_path, first)).out


@pytest.mark.parametrize(("end", "start"), [(90, 0), (60, 35), (60, 59)])
def test_logs_that_overlap_give_the_clean_logs_track(replay, drive, tmp_path, end, start):
    parts = [data for _, data in ubx_epochs(drive.simulation, warm=True)]
    (tmp_path / "joined").write_bytes(b"".join(parts[:end] + parts[start:]))
    done = replay(tmp_path / "joined", "--wheels", drive.wheels)
    assert done.status == 0 and f"keep the track in order: {end - start}\n" in done.err
    assert done.out == replay(drive.ubx, "--wheels", drive.wheels).out


def test_a_track_that_cannot_be_written_is_named(replay, drive, tmp_path):
    done = replay(drive.ubx, "--jsonl", tmp_path)
    assert (done.status, done.err) == (1, f"phasefix: {tmp_path}: Is a directory\n")


def test_a_closed_standard_input_is_an_empty_one(replay, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "-").mkdir()  # which is not what - means
    monkeypatch.setattr(sys, "stdin", None)
    assert "standard input is empty" in replay("-").err
    sys.stdin.close()
