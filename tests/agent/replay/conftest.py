from types import SimpleNamespace

import pytest

from agent.cli import main
from drivers.simulated.folder import write_folder
from drivers.simulated.route import arc, stand, straight
from drivers.simulated.scenario import PoseErrors, Scenario
from drivers.simulated.simulation import Simulation


@pytest.fixture
def replay(capsysbinary):
    """Runs `phasefix replay` in this process."""

    def run(*words):
        status = main(["replay", *map(str, words)])
        out, err = capsysbinary.readouterr()
        return SimpleNamespace(status=status, out=out, err=err.decode())

    return run


@pytest.fixture(scope="session")
def drive(tmp_path_factory):
    """A simulated minute and a half at 1 Hz, as files."""
    route = [stand(8), straight(12, 1.2), arc(90, 4), stand(6), straight(9, 0.5), straight(30, 2)]
    scenario = Scenario(duration_s=90, rate_hz=1, satellites=16, route=route, poses=PoseErrors())
    simulation, folder = Simulation(scenario), tmp_path_factory.mktemp("drive")
    write_folder(simulation, folder, warm=True)
    return SimpleNamespace(
        simulation=simulation,
        ubx=folder / "gnss.ubx",
        wheels=folder / "wheels.log",
        poses=folder / "odometry.tum",
    )
