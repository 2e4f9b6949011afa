import io

import numpy as np
import pytest
from pyubx2 import ERR_RAISE, UBXReader

from drivers.simulated.scenario import ClockReset, Outage, Scenario
from drivers.simulated.simulation import Simulation
from drivers.simulated.sky import KLOBUCHAR
from drivers.simulated.stream import rawx, ubx_epochs
from drivers.ubx.decoder import UbxDecoder
from estimator.gpstime import WEEK_S
from estimator.measurements import Epoch
from estimator.models.orbits import orbit_state
from estimator.navigation import Ephemeris


def decoded(scenario, warm=False):
    """Each message, with the seconds since the start."""
    decoder = UbxDecoder()
    for time_gps_s, data in ubx_epochs(Simulation(scenario), warm):
        yield from ((time_gps_s - scenario.start_gps_s, item) for item in decoder.feed(data))


def assert_same(got, sent):
    for name in set(Epoch.__slots__) - {"second_band"}:
        assert np.allclose(getattr(got, name), getattr(sent, name), rtol=0, atol=5e-4), name
    assert (got.second_band is None) == (sent.second_band is None)
    if sent.second_band:
        assert_same(got.second_band, sent.second_band)


@pytest.mark.parametrize("second_band", ["L2", "L5", None])
def test_epochs_come_back_from_their_bytes(second_band):
    scenario = Scenario(12, second_band=second_band, events=[Outage(2, 1), ClockReset(5)])
    epochs = [item for _, item in decoded(scenario) if isinstance(item, Epoch)]
    for got, sent in zip(epochs, Simulation(scenario).epochs(), strict=True):
        assert_same(got, sent)


def test_pyubx2_reads_the_same_rawx():
    epoch = next(Simulation(Scenario()).epochs())
    _, message = UBXReader(io.BytesIO(rawx(epoch)), quitonerror=ERR_RAISE).read()
    signals = len(epoch.satellite) + len(epoch.second_band.satellite)
    assert (message.week, message.leapS, message.numMeas) == (2400, 18, signals)
    assert (message.prMes_01, message.cpMes_01) == (epoch.code_m[0], epoch.phase_cyc[0])
    assert (message.cno_01, message.cpValid_01, message.halfCyc_01) == (epoch.cn0_dbhz[0], 1, 1)


def test_a_cold_start_waits_for_the_real_broadcast():
    scenario = Scenario(560, rate_hz=1, satellites=12, start_gps_s=2400.0 * WEEK_S + 7500).perfect()
    first_s = {}
    for elapsed_s, item in decoded(scenario):
        if isinstance(item, Ephemeris):
            first_s.setdefault(item.satellite // 64, elapsed_s)
        elif item == KLOBUCHAR:
            first_s["ionosphere"] = elapsed_s
    assert first_s == {0: 18, 1: 27, 2: 26, 4: 26, "ionosphere": 534}


@pytest.mark.parametrize(
    "start_gps_s", [Scenario().start_gps_s, 2401.0 * WEEK_S - 40, 2401.0 * WEEK_S + 20]
)
def test_a_warm_start_brings_every_set_with_the_first_epoch(start_gps_s):
    scenario = Scenario(0.1, start_gps_s=start_gps_s).perfect()
    items = [item for _, item in decoded(scenario, warm=True)]
    got = {item.satellite: item for item in items if isinstance(item, Ephemeris)}
    assert KLOBUCHAR in items
    assert list(got) == list(items[0].satellite)
    sky = Simulation(scenario).sky
    for satellite, ephemeris in got.items():
        true = sky.satellites[satellite].true_set(start_gps_s)
        states = [orbit_state(one, start_gps_s, np.zeros(1)) for one in (ephemeris, true)]
        assert states[0] == pytest.approx(states[1], abs=0.3)
