"""A simulation as files: gnss.ubx, truth.csv, and wheels.log or odometry.tum or both."""

import fcntl
import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from drivers.errors import InputError
from drivers.simulated.constellations import LEAP_S
from drivers.simulated.poses import Pose
from drivers.simulated.robot import Truth
from drivers.simulated.simulation import Simulation
from drivers.simulated.stream import ubx_epochs
from drivers.simulated.wheels import AGILEX_MOTION_ID, WheelSample
from estimator.gpstime import WEEK_S, unix_from_gps

TRUTH_HEADER = "gps_week,gps_tow,lat_deg,lon_deg,height_m,heading_deg\n"


def make_folder(folder: Path, *also_refused: str) -> None:
    """Never one that holds a log, which may be a real one."""
    folder.mkdir(parents=True, exist_ok=True)
    for pattern in ("gnss.*", "wheels.log", "odometry.tum", *also_refused):
        for found in folder.glob(pattern):
            raise InputError(
                f"{folder} holds {found.name} already: remove it, or name a new folder"
            )


def write_folder(simulation: Simulation, folder: Path, warm: bool = False) -> None:
    make_folder(folder, "truth.csv")
    with (folder / "gnss.ubx").open("wb") as file:
        file.writelines(data for _, data in ubx_epochs(simulation, warm))
    truths = map(simulation.in_base_frame, simulation.truths())
    _write(folder / "truth.csv", map(truth_line, truths), TRUTH_HEADER)
    if simulation.scenario.wheels:
        _write(folder / "wheels.log", map(_candump_line, simulation.wheel_samples()))
    if simulation.scenario.poses:
        _write(folder / "odometry.tum", map(_tum_line, simulation.poses()))


def unused_truth_path(folder: Path) -> Path:
    """truth.csv, or truth-2.csv and so on. A run that still plays keeps its own locked."""
    for number in itertools.count(1):
        path = folder / ("truth.csv" if number == 1 else f"truth-{number}.csv")
        if not path.exists():
            break
        with path.open("rb") as earlier:
            try:
                fcntl.flock(earlier, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"another simulator plays in {folder}: stop it, or name a new folder"
                ) from None
    return path


def open_truth(path: Path) -> TextIO:
    file = path.open("x", encoding="ascii", buffering=1)
    fcntl.flock(file, fcntl.LOCK_EX)
    file.write(TRUTH_HEADER)
    return file


def truth_line(truth: Truth) -> str:
    week, week_s = divmod(round(truth.time_gps_s, 3), WEEK_S)
    at = truth.position
    place = f"{at.lat_deg:.9f},{at.lon_deg:.9f},{at.height_m:.4f}"
    return f"{week:.0f},{week_s:.3f},{place},{truth.heading_deg:.3f}\n"


def _candump_line(sample: WheelSample) -> str:
    unix_s = unix_from_gps(sample.time_gps_s, LEAP_S)
    return f"({unix_s:.6f}) can0 {AGILEX_MOTION_ID:03X}#{sample.agilex().hex().upper()}\n"


def _tum_line(pose: Pose) -> str:
    numbers = unix_from_gps(pose.time_gps_s, LEAP_S), *pose.position_m, *pose.quaternion_xyzw
    return " ".join(f"{number:.6f}" for number in numbers) + "\n"


def _write(path: Path, lines: Iterable[str], header: str = "") -> None:
    with path.open("w", encoding="ascii") as file:
        file.write(header)
        file.writelines(lines)
