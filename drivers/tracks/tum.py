"""A track in the TUM format that evo reads, written as it comes."""

import math
from typing import TextIO

from estimator.arrays import Floats
from estimator.fix import Fix
from estimator.frames import ecef_from_geodetic, enu_from_ecef
from estimator.gpstime import unix_from_gps


class TumWriter:
    """UTC seconds, metres east, north and up from the first position, and a quaternion.

    The pose is level, with x along the heading, or along the course until the heading is known.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._origin: tuple[Floats, Floats] | None = None

    def write(self, fix: Fix) -> None:
        solution = fix.solution
        if solution is None:
            return
        at = solution.position
        if self._origin is None:
            self._origin = ecef_from_geodetic(at), enu_from_ecef(at)
            self._stream.write(
                f"# east, north, up from {at.lat_deg:.9f} {at.lon_deg:.9f} {at.height_m:.4f}\n"
                "# timestamp tx ty tz qx qy qz qw\n"
            )
        origin_ecef_m, rotation = self._origin
        east_m, north_m, up_m = rotation @ (ecef_from_geodetic(at) - origin_ecef_m)
        bearing_deg = solution.course_deg if solution.heading_deg is None else solution.heading_deg
        half_yaw_rad = math.radians(90 - bearing_deg) / 2
        self._stream.write(
            f"{unix_from_gps(fix.time_gps_s, fix.leap_s):.3f} {east_m:.4f} {north_m:.4f} {up_m:.4f}"
            f" 0 0 {math.sin(half_yaw_rad):.6f} {math.cos(half_yaw_rad):.6f}\n"
        )

    def close(self) -> None:
        """The format has no ending. Leaves the stream open."""
