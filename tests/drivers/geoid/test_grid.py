from pathlib import Path

import numpy as np
import pytest

from drivers.geoid.derive import coarse_grid, read_egm96_m
from drivers.geoid.grid import GRID_PATH, geoid_separation_m
from tests import needs

EGM96 = Path("/usr/share/proj/egm96_15.gtx")


@pytest.fixture(scope="module")
def egm96_m():
    if not EGM96.exists():
        needs.missing("needs the EGM96 grid: sudo apt-get install proj-data")
    return read_egm96_m(EGM96)


def test_the_stored_grid_is_what_the_script_makes(egm96_m):
    assert GRID_PATH.read_bytes() == coarse_grid(egm96_m)


def test_it_is_within_half_a_metre_rms_of_the_fine_grid(egm96_m):
    nodes = np.random.default_rng(1).integers(egm96_m.shape, size=(5000, 2))
    errors_m = [geoid_separation_m(r / 4 - 90, c / 4 - 180) - egm96_m[r, c] for r, c in nodes]
    assert np.sqrt(np.mean(np.square(errors_m))) < 0.5


def test_the_well_known_low_and_high():
    assert geoid_separation_m(4.7, 78.8) == pytest.approx(-106, abs=1.5)  # south of India
    assert geoid_separation_m(63.0, -19.0) == pytest.approx(63, abs=3)  # Iceland


@pytest.mark.parametrize("lat_deg", [-90, -17.3, 0, 90])
def test_there_is_no_step_at_the_date_line_or_the_poles(lat_deg):
    values_m = [geoid_separation_m(lat_deg, lon) for lon in (179.999999, 180, -180, -179.999999)]
    assert np.ptp(values_m) < 1e-4
