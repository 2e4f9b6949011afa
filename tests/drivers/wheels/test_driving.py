import numpy as np
import pytest

from tests.benchmarks.wheels import outage_drive, profile_errors_m


@pytest.fixture(scope="module")
def drive():
    simulation = outage_drive(duration_s=40, rate_hz=1)
    return simulation, profile_errors_m(simulation, "agilex")


@pytest.mark.parametrize("vehicle", ["odrive", "vesc", "canopen", "isobus", "dbc steering"])
def test_each_profile_drives_a_row_and_an_outage_as_well_as_agilex(drive, vehicle):
    simulation, agilex_m = drive
    errors_m = profile_errors_m(simulation, vehicle)
    assert len(errors_m) == len(agilex_m) > 30
    assert np.sqrt(np.mean(errors_m**2)) < np.sqrt(np.mean(agilex_m**2)) + 0.05 < 0.2


def test_speed_alone_drives_as_well_up_to_the_outage(drive):
    simulation, agilex_m = drive
    assert profile_errors_m(simulation, "j1939")[:18] == pytest.approx(agilex_m[:18], abs=0.02)
