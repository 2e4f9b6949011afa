from dataclasses import replace

import numpy as np
import pytest

from drivers.simulated.route import stand, turn
from drivers.simulated.scenario import GnssErrors, Outage, Scenario, Slip
from drivers.simulated.simulation import Simulation
from estimator.measurements import Epoch
from estimator.satellites import E5B_HZ, IDS_PER_SYSTEM, L2_HZ, L5_HZ, LIGHT_M_S, System

CLEAN = Scenario(40, rate_hz=1, satellites=60, errors=GnssErrors.only(), wheels=None)
FIRST = next(Simulation(CLEAN).epochs())
HIGH = FIRST.second_band.satellite[FIRST.second_band.cn0_dbhz > 35]
SYSTEM = HIGH // IDS_PER_SYSTEM


def both(name, scenario=CLEAN):
    """By band, epoch and satellite, for those that stay in view on both bands."""
    epochs = list(Simulation(scenario).epochs())
    return np.array(
        [
            [getattr(band, name)[np.isin(band.satellite, HIGH)] for band in bands]
            for bands in (epochs, [epoch.second_band for epoch in epochs])
        ]
    )


def caused(name, scenario=CLEAN, **errors):
    return both(name, replace(scenario, errors=GnssErrors.only(**errors))) - both(name, scenario)


WAVELENGTH_M = LIGHT_M_S / both("frequency_hz")
DISPERSION = (WAVELENGTH_M[1] / WAVELENGTH_M[0]) ** 2


@pytest.mark.parametrize(
    ("second_band", "shares", "frequencies_hz"),
    [
        ("L2", [0.75, 1, 0.2, 0], [L2_HZ, E5B_HZ, E5B_HZ]),
        ("L5", [0.5, 1, 0.8, 0], [L5_HZ] * 3),
    ],
)
def test_only_some_satellites_send_it(second_band, shares, frequencies_hz):
    epoch = next(Simulation(replace(CLEAN, second_band=second_band)).epochs())
    band = epoch.second_band
    first, second = (
        np.bincount(one.satellite // IDS_PER_SYSTEM, minlength=5)[list(CLEAN.systems)]
        for one in (epoch, band)
    )
    assert second / first == pytest.approx(shares, abs=0.15)
    assert list(band.frequency_hz) == [frequencies_hz[s // IDS_PER_SYSTEM] for s in band.satellite]


def test_glonass_alone_has_none():
    scenario = replace(CLEAN, systems=[System.GLONASS], satellites=8)
    assert next(Simulation(scenario).epochs()).second_band is None


@pytest.mark.parametrize("second_band", ["L2", "L5"])
def test_the_first_band_is_the_same_without_it(second_band):
    scenario = Scenario(70, rate_hz=1, second_band=second_band, events=[Outage(20, 3, keep=4)])
    alone = Simulation(replace(scenario, second_band=None)).epochs()
    for one, two in zip(alone, Simulation(scenario).epochs(), strict=True):
        assert one.second_band is None
        for name in set(Epoch.__slots__) - {"second_band"}:
            assert np.array_equal(getattr(one, name), getattr(two, name)), name


def test_the_ionosphere_goes_by_the_square_of_the_wavelength():
    code_m = caused("code_m", ionosphere=1)
    assert code_m[0].std() > 0.3
    assert code_m[1] == pytest.approx(DISPERSION * code_m[0], abs=1e-6)
    assert caused("phase_cyc", ionosphere=1) * WAVELENGTH_M == pytest.approx(-code_m, abs=1e-6)


def test_the_doppler_is_the_rate_of_its_phase():
    scenario = replace(CLEAN, route=[], errors=GnssErrors.only(ionosphere=1))
    doppler_hz, phase_cyc = both("doppler_hz", scenario)[1], both("phase_cyc", scenario)[1]
    mean_hz = (doppler_hz[1:] + doppler_hz[:-1]) / 2
    assert np.diff(phase_cyc, axis=0) == pytest.approx(-mean_hz, abs=0.004)


@pytest.mark.parametrize("error", ["range_drift", "troposphere", "clock"])
def test_the_range_is_shared_by_code_and_phase_on_both_bands(error):
    code_m = caused("code_m", **{error: 1})
    assert np.abs(code_m).mean() > 0.01
    assert code_m[1] == pytest.approx(code_m[0], abs=1e-3, rel=0)
    phase_m = caused("phase_cyc", **{error: 1}) * WAVELENGTH_M
    assert phase_m == pytest.approx(code_m, abs=1e-3, rel=0)


def test_wind_up_is_the_same_in_cycles():
    wound_cyc = caused("phase_cyc", replace(CLEAN, route=[stand(1), turn(360)]), wind_up=1)
    assert wound_cyc[:, -1] - wound_cyc[:, 0] == pytest.approx(-1)


@pytest.mark.parametrize("name", ["code_m", "phase_cyc", "doppler_hz"])
def test_its_noise_and_multipath_are_its_own(name):
    first, second = np.diff(caused(name, noise=1, multipath=1), axis=1).reshape(2, -1)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.15
    assert 0.6 < second.std() / first.std() < 1.7


def test_it_is_two_to_four_decibels_weaker():
    first_dbhz, second_dbhz = both("cn0_dbhz")
    assert set((first_dbhz - second_dbhz).ravel()) == {2, 3, 4}


def test_the_code_bias_between_the_bands_is_metres_for_a_system_and_steady():
    first_m, second_m = caused("code_m", code_bias=1)
    between_m = second_m - first_m
    assert 0 < np.ptp(between_m, axis=0).max() < 0.002
    gps_m, galileo_m, beidou_m = (between_m[0, system == SYSTEM] for system in CLEAN.systems[:3])
    assert 1.7 < abs(gps_m.mean()) < 6.3
    assert 1.7 < abs(galileo_m.mean()) < 6.3
    assert (gps_m.std(), galileo_m.std()) == pytest.approx((0.3, 0.1), rel=0.5)
    assert np.ptp(beidou_m) > 1


@pytest.mark.parametrize("on_second_band", [False, True])
def test_a_slip_is_on_one_band(on_second_band):
    slipping = replace(CLEAN, events=[Slip(39, int(HIGH[0]), 3, True, on_second_band)])
    moved_cyc = (both("phase_cyc", slipping) - both("phase_cyc"))[:, -1, 0]
    assert moved_cyc == pytest.approx([0, 3] if on_second_band else [3, 0])
    assert list(both("lock_s", slipping)[:, -1, 0] == 0) == [not on_second_band, on_second_band]


def test_random_slips_are_its_own():
    first, second = np.diff(caused("phase_cyc", unflagged_slips_per_hour=200), axis=1).round() != 0
    assert min(first.sum(), second.sum()) > 20
    assert (first & second).sum() < first.sum() / 3


def test_an_outage_takes_both_bands():
    events = [Outage(10, 2, keep=8), Outage(20, 2)]
    epochs = list(Simulation(replace(CLEAN, events=events)).epochs())
    kept = set(epochs[10].satellite) & set(FIRST.second_band.satellite)
    assert set(epochs[10].second_band.satellite) == kept != set()
    assert epochs[20].second_band is None
    assert not epochs[22].second_band.lock_s.any()
