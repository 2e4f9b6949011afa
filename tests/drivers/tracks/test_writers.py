import io
import json
from contextlib import closing

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from drivers.tracks.geojson import GeoJsonWriter
from drivers.tracks.tum import TumWriter
from estimator.fix import Quality
from estimator.frames import Geodetic
from tests.drivers.nmea.fixes import make_fix

METRE_DEG = 1 / 111_319.491  # along the equator
FIXES = [
    make_fix(0.0, Quality.NONE),
    make_fix(0.1, Quality.CODE, position=Geodetic(0, 180 - METRE_DEG, 5), heading_deg=None),
    make_fix(0.2, position=Geodetic(0, -180 + METRE_DEG, 5.5), heading_deg=0.0),
]


def written(writer, fixes):
    stream = io.StringIO()
    with closing(writer(stream)) as track:
        for fix in fixes:
            track.write(fix)
    return stream.getvalue()


def test_geojson_has_a_point_for_each_position_longitude_first():
    code, phase = json.loads(written(GeoJsonWriter, FIXES))["features"]
    assert code["geometry"] == {"type": "Point", "coordinates": [179.999991017, 0, 5]}
    assert (code["properties"]["quality"], code["properties"]["heading_deg"]) == (1, None)
    assert phase["properties"] == {
        "time": "2025-06-14T12:00:00.200Z",
        "quality": 5,
        "frame": 1,
        "sigma_rel_m": 0.05,
        "sigma_abs_m": 1.5,
        "speed_m_s": 1.0,
        "heading_deg": 0.0,
        "satellites_used": 30,
    }


def test_geojson_of_no_positions_is_still_a_document():
    empty = json.loads(written(GeoJsonWriter, FIXES[:1]))
    assert empty == {"type": "FeatureCollection", "features": []}


def test_tum_is_utc_and_east_north_up_with_x_along_the_heading():
    rows = np.loadtxt(io.StringIO(written(TumWriter, FIXES)), delimiter=" ")
    assert rows[:, 0].tolist() == [1_749_902_400.1, 1_749_902_400.2]
    assert rows[:, 1:4] == pytest.approx(np.array([[0, 0, 0], [2, 0, 0.5]]), abs=1e-4)
    noses = Rotation.from_quat(rows[:, 4:]).apply([1, 0, 0])
    assert noses == pytest.approx(
        np.array([[1, 0, 0], [0, 1, 0]]), abs=1e-5
    )  # course, then heading
