import itertools
import signal
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from agent.cli import main
from drivers.gnss_log import GnssLog
from drivers.poses.settings import OdometrySettings
from drivers.poses.tum import read_poses
from drivers.simulated.folder import write_folder
from drivers.simulated.live import LiveRobot
from drivers.simulated.route import errands
from drivers.simulated.scenario import PoseErrors, Scenario
from drivers.simulated.simulation import Simulation
from drivers.wheels.log import read_wheels
from drivers.wheels.settings import WheelSettings
from estimator.frames import Geodetic, ecef_from_geodetic
from estimator.gpstime import WEEK_S
from estimator.measurements import Epoch, RtkPosition


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_it_writes_the_same_folder_each_time(tmp_path):
    for name in "ab":
        words = ["--duration", "10", "--seed", "4", "--start", "-33.9,151.2,40"]
        assert main(["simulate", str(tmp_path / name), *words]) == 0
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert contents(tmp_path / "a").keys() == {"gnss.ubx", "wheels.log", "truth.csv"}
    truth = np.loadtxt(tmp_path / "a/truth.csv", delimiter=",", skiprows=1)
    assert list(truth[0, 2:]) == [-33.9, 151.2, 40, 60]
    times_gps_s = [m.time_gps_s for m in GnssLog(tmp_path / "a/gnss.ubx") if isinstance(m, Epoch)]
    assert times_gps_s == pytest.approx(truth[:, 0] * WEEK_S + truth[:, 1], abs=0.012, rel=0)


def test_with_rtk_it_shows_each_trouble_against_truth_in_the_bases_frame(tmp_path):
    assert main(["simulate", str(tmp_path), "--rtk"]) == 0
    truth = np.loadtxt(tmp_path / "truth.csv", delimiter=",", skiprows=1)[::2]
    log = GnssLog(tmp_path / "gnss.ubx", rtk=True)
    finest = {round(one.time_gps_s, 1): one for one in log if isinstance(one, RtkPosition)}

    def kind(solution, row):
        if solution.mode != "fixed":
            return solution.mode
        off_m = ecef_from_geodetic(solution.position) - ecef_from_geodetic(Geodetic(*row[2:5]))
        if np.linalg.norm(off_m) > 0.2:
            return "false"
        return "old" if solution.correction_age_s > 5 else "good"

    kinds = itertools.starmap(kind, zip(finest.values(), truth, strict=True))
    spells = [(name, len(list(same)) / 5) for name, same in itertools.groupby(kinds)]
    assert spells[:2] == [("good", 100), ("false", 15)]
    assert [name for name, _ in spells[-4:]] == ["old", "none", "float", "good"]
    assert ("float", 20) in spells


def test_the_odometry_files_read_back_to_the_drive(tmp_path):
    simulation = Simulation(Scenario(15, poses=PoseErrors()).perfect())
    write_folder(simulation, tmp_path)
    for motions in (
        list(read_wheels(tmp_path / "wheels.log", WheelSettings())),
        list(read_poses(tmp_path / "odometry.tum", OdometrySettings())),
    ):
        driven_m = simulation.truth(motions[-1].end_gps_s).error_enu_m(simulation.scenario.place)
        assert sum(m.forward_m for m in motions) == pytest.approx(
            np.linalg.norm(driven_m), abs=0.03
        )


def test_a_real_log_is_never_overwritten(tmp_path, capsys):
    (tmp_path / "gnss.obs").write_text("mine")
    assert main(["simulate", str(tmp_path)]) == main(["simulate", str(tmp_path), "--live"]) == 1
    assert "holds gnss.obs" in capsys.readouterr().err
    assert contents(tmp_path) == {"gnss.obs": b"mine"}


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        ("--duration nan", 2, "duration"),
        ("--duration 1e12", 2, "duration"),
        ("--seed -1", 2, "seed"),
        ("--wheel-rate 0", 2, "wheel rate"),
        ("--start here", 2, "here"),
        ("--time-scale 2", 2, "needs --live"),
        ("--live --time-scale 0", 2, "above 0"),
        ("--live --can vcan0", 2, "INTERFACE:CHANNEL"),
        ("--live --can nonesuch:0", 1, "cannot open the CAN bus"),
    ],
)
def test_a_wrong_call_is_explained(tmp_path, capsys, words, status, said):
    assert main(["simulate", str(tmp_path), *words.split()]) == status
    assert said in capsys.readouterr().err
    assert contents(tmp_path) == {}


def test_a_truth_is_never_overwritten_and_a_playing_simulator_keeps_its_ports(tmp_path, capsys):
    live = ["simulate", str(tmp_path), "--live", "--duration", "1", "--time-scale", "50"]
    (tmp_path / "truth.csv").write_text("mine")
    assert main(live[:2]) == 1
    with closing(LiveRobot(Scenario(), tmp_path)):
        port = (tmp_path / "gnss").readlink()
        assert main(live) == 1
        assert "another simulator" in capsys.readouterr().err
        assert (tmp_path / "gnss").readlink() == port
    before = contents(tmp_path)
    done = subprocess.run([sys.executable, "-m", "agent", *live], capture_output=True, text=True)
    assert (done.returncode, f"truth in {tmp_path}/truth-3.csv" in done.stderr) == (0, True)
    after = contents(tmp_path)
    assert len(after.pop("truth-3.csv").splitlines()) == 11
    assert after == before and before["truth.csv"] == b"mine"


def test_with_dock_it_comes_back_to_the_same_spot_and_stands_there(tmp_path):
    assert main(["simulate", str(tmp_path), "--dock", "--duration", "100"]) == 0
    poses = np.loadtxt(tmp_path / "truth.csv", delimiter=",", skiprows=1)[:, 2:]
    is_docked = np.all(np.abs(poses - poses[0]) < [2e-8, 2e-8, 0.002, 0.01], axis=1)
    assert is_docked[:500].all() and not is_docked[510:900].any() and is_docked[910:].all()
    last = Simulation(Scenario(86_400, route=errands(86_400)))
    start_gps_s = last.scenario.start_gps_s
    miss_m = last.truth(start_gps_s + 86_330).ecef_m - last.truth(start_gps_s).ecef_m
    assert np.linalg.norm(miss_m) < 0.002


def test_a_dash_is_no_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "-"]) == 2
    assert contents(tmp_path) == {}


def test_live_it_ends_cleanly_on_sigterm(tmp_path):
    command = [sys.executable, "-m", "agent", "simulate", tmp_path, "--live"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert f"receiver on {tmp_path}/gnss" in process.stderr.readline()
            assert (tmp_path / "can").is_char_device()
        finally:
            process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 0
    assert contents(tmp_path).keys() == {"truth.csv"}
