"""Make the one-degree geoid grid from EGM96's 15-minute grid, and print its error.

sudo apt-get install proj-data
python -m drivers.geoid.derive /usr/share/proj/egm96_15.gtx
"""

import struct
import sys
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.geoid.grid import GRID_PATH, geoid_separation_m
from estimator.arrays import Floats

NODES_PER_DEG = 4
# A GTX file starts with its south-west corner, both spacings and its size, all big-endian.
_HEADER = struct.pack(">4d2i", -90, -180, 0.25, 0.25, 721, 1440)


def read_egm96_m(path: Path) -> Floats:
    data = path.read_bytes()
    if not data.startswith(_HEADER):
        raise InputError(f"{path} is not the 15-minute world grid: give egm96_15.gtx of proj-data")
    return np.frombuffer(data, ">f4", offset=len(_HEADER)).reshape(721, 1440).astype(float)


def coarse_grid(fine_m: Floats) -> bytes:
    closed_m = np.column_stack([fine_m, fine_m[:, 0]])
    return bytes(np.round(closed_m[::NODES_PER_DEG, ::NODES_PER_DEG] * 100).astype("<i2"))


def errors_m(fine_m: Floats) -> Floats:
    """The stored grid less the fine one, at each fine node."""
    rows, columns = fine_m.shape
    coarse_m = [
        geoid_separation_m(row / NODES_PER_DEG - 90, column / NODES_PER_DEG - 180)
        for row in range(rows)
        for column in range(columns)
    ]
    return np.array(coarse_m, dtype=np.float64).reshape(rows, columns) - fine_m


if __name__ == "__main__":
    egm96_m = read_egm96_m(Path(sys.argv[1]))
    GRID_PATH.write_bytes(coarse_grid(egm96_m))
    size_m = np.abs(errors_m(egm96_m))
    print(
        f"RMS {np.sqrt(np.mean(size_m**2)):.2f} m, 99 % under {np.quantile(size_m, 0.99):.2f} m,"
        f" worst {size_m.max():.1f} m"
    )
