"""Geoid separation from a coarse grid, which `derive.py` makes.

EGM96 is by NASA's Goddard Space Flight Center and the US National Imagery and Mapping Agency,
and is in the public domain.
"""

import sys
from array import array
from functools import cache
from pathlib import Path

# Little-endian int16 centimetres at every whole degree, from 90° S and 180° W, west to east
# within a row. Both poles and both ends of each row are there, so no lookup wraps.
GRID_PATH = Path(__file__).with_name("egm96.bin")
ROWS, COLUMNS = 181, 361


@cache
def _grid_cm() -> "array[int]":
    grid_cm = array("h", GRID_PATH.read_bytes())
    if sys.byteorder == "big":
        grid_cm.byteswap()
    return grid_cm


def geoid_separation_m(lat_deg: float, lon_deg: float) -> float:
    """Ellipsoidal height less height above sea level. Bilinear, so a track has no steps."""
    from_south_deg, from_west_deg = lat_deg + 90, (lon_deg + 180) % 360
    row, column = min(int(from_south_deg), ROWS - 2), min(int(from_west_deg), COLUMNS - 2)
    north, east = from_south_deg - row, from_west_deg - column
    grid_cm, at = _grid_cm(), row * COLUMNS + column
    south_cm = grid_cm[at] * (1 - east) + grid_cm[at + 1] * east
    north_cm = grid_cm[at + COLUMNS] * (1 - east) + grid_cm[at + COLUMNS + 1] * east
    return (south_cm * (1 - north) + north_cm * north) / 100
