"""Where the robot is, as a network of bases wants to hear it."""

import time

from drivers.clocks import GnssClock
from drivers.geoid.grid import geoid_separation_m
from drivers.nmea import fields
from drivers.nmea.reading import gga_position, sentences_in
from drivers.ubx.frames import Frame, Framer, Kind
from drivers.ubx.solutions import SolutionReader
from estimator.fix import Fix
from estimator.frames import Geodetic
from estimator.gpstime import assumed_leap_s, gps_from_unix


class Whereabouts:
    """Our own position, or else the receiver's, which comes sooner. The last one is kept."""

    def __init__(self, clock: GnssClock) -> None:
        self._clock = clock
        self._framer = Framer(with_gga=True)
        self._position: Geodetic | None = None
        self._satellites = 0

    def observe(self, fix: Fix | None, from_receiver: bytes) -> None:
        if fix is not None and (solution := fix.solution) is not None:
            self._position, self._satellites = solution.position, solution.satellites_used
            return
        for frame in self._framer.feed(from_receiver):
            if found := _receivers_position(frame):
                self._position, self._satellites = found

    def gga(self, now_mono_s: float) -> bytes | None:
        """Plain, and within the 82 characters that strict parsers take."""
        if (at := self._position) is None:
            return None
        now_gps_s = self._clock.gps_s(now_mono_s) or gps_from_unix(time.time())
        utc, _ = fields.time_and_date(now_gps_s, assumed_leap_s(now_gps_s))
        place, satellites = fields.place(at.lat_deg, at.lon_deg), min(self._satellites, 12)
        separation_m = geoid_separation_m(at.lat_deg, at.lon_deg)
        heights = f"{at.height_m - separation_m:.1f},M,{separation_m:.1f},M"
        return fields.sentence(f"GPGGA,{utc},{place},1,{satellites:02d},1.0,{heights},,")


def _receivers_position(frame: Frame) -> tuple[Geodetic, int] | None:
    """With its count of satellites. The decoder tells none before a RAWX, nor a plain GGA's."""
    if frame.kind == Kind.NAV_PVT:
        for solution in SolutionReader().read(frame, near_gps_s=0.0, leap_s=None):
            return (solution.position, solution.satellites_used) if solution.position else None
    elif frame.kind == Kind.NMEA_GGA:
        try:
            (gga,) = sentences_in(frame.payload.decode("latin-1"))
            return (gga_position(gga), abs(int(gga[7]))) if int(gga[6]) else None
        except (ValueError, IndexError):
            pass
    return None
