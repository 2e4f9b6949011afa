import tomllib

import pytest

from agent.calibration import drive, stretches
from agent.cli import main
from agent.config.loading import config_from_values, values_from_toml
from drivers.simulated.folder import write_folder
from drivers.simulated.route import stand, straight
from tests.agent.calibration.drives import ANTENNA_M, LOOPS, simulation
from tests.agent.live.rig import LATENCY_S, Rig
from tests.needs import recording


def test_a_simulated_drive_gives_configuration_that_loads(tmp_path, capsys):
    write_folder(simulation(), tmp_path, warm=True)
    words = ["calibrate", str(tmp_path / "gnss.ubx"), "--wheels", str(tmp_path / "wheels.log")]
    assert main([*words, "--set", "antenna.offset_m=[0, 0, 1]"]) == 0
    config = config_from_values(values_from_toml(capsys.readouterr().out, "the output"))
    assert config.wheels.distance_scale == pytest.approx(1 / 1.03, rel=0.007)
    assert config.wheels.turn_scale == pytest.approx(1 / 1.5, rel=0.05)
    assert config.wheels.time_offset_s == pytest.approx(-0.08, abs=0.03)
    assert config.antenna.offset_m == pytest.approx(ANTENNA_M, abs=0.1)


def test_a_flight_recording_s_own_settings_are_allowed_for(tmp_path, capsys):
    scenario = simulation().scenario
    with Rig(scenario, tmp_path, {"wheels.distance_scale": 1.25}) as rig:
        rig.start().run(scenario.duration_s - 2)
    assert main(["calibrate", str(rig.state)]) == 0
    wheels = tomllib.loads(capsys.readouterr().out)["wheels"]
    assert wheels["distance_scale"] == pytest.approx(1 / 1.03, rel=0.007)
    # Live, time is told by the epochs' arrival, so the wheels seem that much earlier.
    assert wheels["time_offset_s"] == pytest.approx(LATENCY_S - 0.08, abs=0.03)


def test_real_phase_with_wheels_of_known_errors(capsys):
    folder = recording("toronto-robot-a")
    words = [folder / "gnss.obs", "--nav", folder / "gnss.nav", "--wheels", folder / "wheels.log"]
    assert main(["calibrate", *map(str, words)]) == 0
    wheels = tomllib.loads(capsys.readouterr().out)["wheels"]
    assert wheels["distance_scale"] == pytest.approx(1.02, abs=0.005)
    assert wheels["turn_scale"] == pytest.approx(1 / 1.4, rel=0.04)
    assert wheels["time_offset_s"] == pytest.approx(-0.06, abs=0.04)


def test_a_gnss_file_needs_wheels(capsys):
    assert main(["calibrate", "drive.ubx"]) == 2
    assert "--wheels" in capsys.readouterr().err


def test_a_recording_s_newest_driving_is_used_and_its_standing_is_not_solved(
    tmp_path, capsys, monkeypatch
):
    """A shift of straight rows, a rest, and then the turns that calibration needs."""
    monkeypatch.setattr(stretches, "ENOUGH_MOVING_S", 70)
    monkeypatch.setattr(drive, "ENOUGH_MOVING_S", 70)
    scenario = simulation([stand(2), straight(80, 1), stand(90), *LOOPS * 2]).scenario
    with Rig(scenario, tmp_path, {"recorder.max_mb": 2}) as rig:
        rig.start().run(scenario.duration_s - 2)
    assert len(list((rig.state / "recordings").iterdir())) > 2
    solved_s, add_fix = [], drive.Drive.add_fix
    monkeypatch.setattr(
        drive.Drive,
        "add_fix",
        lambda self, fix: (solved_s.append(fix.time_gps_s), add_fix(self, fix)),
    )
    assert main(["calibrate", str(rig.state)]) == 0
    wheels = tomllib.loads(capsys.readouterr().out)["wheels"]
    assert wheels["turn_scale"] == pytest.approx(1 / 1.5, rel=0.05)
    assert min(solved_s) > scenario.start_gps_s + 130


def test_a_recording_of_a_robot_that_stood_says_to_drive(tmp_path, capsys):
    with Rig(simulation([stand(4)]).scenario, tmp_path) as rig:
        rig.start().run(4)
    assert main(["calibrate", str(rig.state)]) == 1
    assert "the wheels never turn" in capsys.readouterr().err
