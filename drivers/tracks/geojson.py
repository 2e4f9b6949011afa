"""A track as GeoJSON (RFC 7946), written as it comes."""

import json
from datetime import UTC, datetime
from typing import TextIO

from estimator.fix import Fix
from estimator.gpstime import unix_from_gps


class GeoJsonWriter:
    """One point for each fix that has a position, so that a map can colour and filter them."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._separator = "\n"
        stream.write('{"type":"FeatureCollection","features":[')

    def write(self, fix: Fix) -> None:
        solution = fix.solution
        if solution is None:
            return
        at, heading_deg = solution.position, solution.heading_deg
        utc = datetime.fromtimestamp(round(unix_from_gps(fix.time_gps_s, fix.leap_s), 3), UTC)
        feature = {
            "type": "Feature",
            "geometry": {
                "type": "Point",
                "coordinates": [round(at.lon_deg, 9), round(at.lat_deg, 9), round(at.height_m, 3)],
            },
            "properties": {
                "time": utc.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
                "quality": int(fix.quality),
                "frame": fix.frame,
                "sigma_rel_m": round(solution.relative.horizontal_m, 3),
                "sigma_abs_m": round(solution.absolute.horizontal_m, 3),
                "speed_m_s": round(solution.speed_m_s, 3),
                "heading_deg": None if heading_deg is None else round(heading_deg, 2),
                "satellites_used": int(solution.satellites_used),
            },
        }
        self._stream.write(self._separator)
        self._stream.write(json.dumps(feature, separators=(",", ":"), allow_nan=False))
        self._separator = ",\n"

    def close(self) -> None:
        """Ends the document, and leaves the stream open."""
        self._stream.write("\n]}\n")
