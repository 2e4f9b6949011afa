from dataclasses import replace

import numpy as np
import pytest

from drivers.simulated.route import stand, turn
from drivers.simulated.scenario import ClockReset, GnssErrors, Outage, Scenario, Slip
from drivers.simulated.simulation import Simulation
from estimator.frames import ecef_from_geodetic
from estimator.gpstime import WEEK_S
from estimator.models.orbits import orbit_state
from estimator.models.tides import displacement_ecef_m
from estimator.navigation import Ephemeris
from estimator.satellites import LIGHT_M_S, System, system_of

CLEAN = Scenario(duration_s=40, errors=GnssErrors.only(), wheels=None)
FIRST = next(Simulation(CLEAN).epochs())
HIGHEST = int(FIRST.satellite[FIRST.cn0_dbhz.argmax()])


def series(scenario, name, satellite=HIGHEST):
    """NaN where the satellite is not tracked."""
    values = (getattr(e, name)[e.satellite == satellite] for e in Simulation(scenario).epochs())
    return np.array([value[0] if len(value) else np.nan for value in values])


def excess(scenario, name, **changes):
    return series(replace(scenario, **changes), name) - series(scenario, name)


def test_a_seed_gives_the_same_drive_whatever_its_length():
    short, long, other = (
        series(Scenario(duration_s, seed), "phase_cyc")
        for duration_s, seed in ((35, 0), (70, 0), (35, 1))
    )
    np.testing.assert_array_equal(short, long[:350])
    assert np.isfinite(short).sum() > 300
    assert not (short == other).any()


@pytest.mark.parametrize("count", [10, 30, 60])
def test_the_chosen_number_of_satellites_is_in_view(count):
    epoch = next(Simulation(replace(CLEAN, satellites=count)).epochs())
    assert len(epoch.satellite) == pytest.approx(count, abs=1)
    assert len({system_of(satellite) for satellite in epoch.satellite}) == 4


@pytest.mark.parametrize("rate_hz", [1, 7, 20])
def test_doppler_is_the_rate_of_the_phase(rate_hz):
    scenario = replace(CLEAN, rate_hz=rate_hz, route=[], errors=GnssErrors.only(ionosphere=1))
    doppler_hz = series(scenario, "doppler_hz")
    assert len(doppler_hz) == 40 * rate_hz
    rate_cyc_s = np.diff(series(scenario, "phase_cyc")) * rate_hz
    assert rate_cyc_s == pytest.approx(-(doppler_hz[1:] + doppler_hz[:-1]) / 2, abs=0.002)


def test_satellites_rise_and_set_and_their_sets_change_by_small_steps():
    errors = GnssErrors.only(ephemeris=1)
    start_gps_s = 2401.0 * WEEK_S - 300
    scenario = replace(CLEAN, duration_s=900, rate_hz=1, errors=errors, start_gps_s=start_gps_s)
    sets, jumps_m, skies = {}, {system: [] for system in scenario.systems}, []
    for step in Simulation(scenario).steps():
        skies.append(set(step.epoch.satellite))
        for new in (message for message in step.navigation if isinstance(message, Ephemeris)):
            if old := sets.get(new.satellite):
                a, b = (orbit_state(one, step.truth.time_gps_s, np.zeros(1)) for one in (old, new))
                jumps_m[system_of(new.satellite)].append(np.linalg.norm(a - b))
            sets[new.satellite] = new
        assert skies[-1] <= sets.keys() or step.elapsed_s % 1
    assert skies[0] - skies[-1]
    assert skies[-1] - skies[0]
    for system, jumps in jumps_m.items():
        least_m, most_m = (0.02, 0.1) if system is System.GALILEO else (0.2, 1.5)
        assert least_m < np.mean(jumps) < most_m, system


@pytest.mark.parametrize(
    ("error", "name", "least", "most"),
    [
        ("noise", "code_m", 0.1, 0.4),
        ("noise", "phase_cyc", 0.002, 0.008),
        ("noise", "doppler_hz", 0.02, 0.1),
        ("multipath", "code_m", 0.2, 1.0),
        ("multipath", "phase_cyc", 0.015, 0.04),
        ("code_bias", "code_m", 0.005, 0.5),
        ("range_drift", "phase_cyc", 0.005, 0.5),
        ("ionosphere", "phase_cyc", 0.0001, 0.5),
        ("troposphere", "phase_cyc", 0.0001, 0.05),
    ],
)
def test_each_error_varies_by_a_realistic_amount(error, name, least, most):
    scenario = replace(CLEAN, duration_s=200, rate_hz=1)
    assert least < excess(scenario, name, errors=GnssErrors.only(**{error: 1})).std() < most


def test_the_ionosphere_delays_code_and_advances_phase():
    errors = GnssErrors.only(ionosphere=1)
    code_m, phase_cyc = (excess(CLEAN, name, errors=errors) for name in ("code_m", "phase_cyc"))
    assert abs(code_m).min() > 0.01
    assert phase_cyc * LIGHT_M_S / series(CLEAN, "frequency_hz") == pytest.approx(-code_m, abs=1e-6)


def test_the_tide_moves_the_ranges_and_not_the_truth(monkeypatch):
    scenario = replace(CLEAN, route=[], rate_hz=1)
    last = list(Simulation(scenario).steps())[-1]
    assert last.truth.ecef_m == pytest.approx(ecef_from_geodetic(scenario.place), abs=1e-6, rel=0)
    tide_m = displacement_ecef_m(last.truth.time_gps_s, last.truth.ecef_m)
    assert np.linalg.norm(tide_m) > 0.05

    monkeypatch.setattr("drivers.simulated.sky.displacement_ecef_m", lambda *_: np.zeros(3))
    rigid, now_gps_s = Simulation(scenario), last.truth.time_gps_s
    sets = (rigid.sky.satellites[one].true_set(now_gps_s) for one in last.epoch.satellite)
    sight_m = [orbit_state(one, now_gps_s, np.zeros(1))[0, :3] for one in sets] - last.truth.ecef_m
    nearer_m = sight_m @ tide_m / np.linalg.norm(sight_m, axis=1)
    assert list(rigid.epochs())[-1].code_m - last.epoch.code_m == pytest.approx(nearer_m, abs=1e-4)


def test_a_left_turn_winds_the_phase_back_one_cycle():
    scenario = replace(CLEAN, route=[stand(1), turn(360)])
    wound_cyc = excess(scenario, "phase_cyc", errors=GnssErrors.only(wind_up=1))
    assert wound_cyc[-1] - wound_cyc[0] == pytest.approx(-1)


@pytest.mark.parametrize("flagged", [False, True])
def test_a_slip_moves_the_phase_and_shows_only_if_flagged(flagged):
    slipping = replace(CLEAN, events=[Slip(29.95, HIGHEST, -2.5, flagged)])
    assert excess(CLEAN, "phase_cyc", events=slipping.events) == pytest.approx(
        [0] * 300 + [-2.5] * 100
    )
    assert series(slipping, "lock_s")[300] == (0 if flagged else np.inf)
    told = {step.elapsed_s: step.slipped_cyc.sum() for step in Simulation(slipping).steps()}
    assert {at_s: cycles for at_s, cycles in told.items() if cycles} == {30.0: -2.5}


def test_an_outage_leaves_the_highest_and_without_relock_times_the_rest_return_at_once():
    errors = GnssErrors.only(half_cycle_s=4)
    scenario = replace(CLEAN, events=[Outage(28, 4, keep=3)], errors=errors)
    epochs, unbroken = list(Simulation(scenario).epochs()), list(Simulation(CLEAN).epochs())
    assert [len(epoch.satellite) == 3 for epoch in epochs] == [280 <= k < 320 for k in range(400)]
    back, settled = epochs[320], epochs[370]
    lost = ~np.isin(back.satellite, epochs[300].satellite)
    assert list(back.lock_s == 0) == list(lost) == list(~back.half_cycle_known)
    halves = np.round(2 * (back.phase_cyc - unbroken[320].phase_cyc)) % 2 == 1
    assert 5 < halves.sum() < 25
    assert list(settled.half_cycle_subtracted) == list(halves)
    assert settled.half_cycle_known.all()
    moved_cyc = settled.phase_cyc - unbroken[370].phase_cyc
    assert moved_cyc == pytest.approx(moved_cyc.round(), abs=1e-6)


def test_random_slips_come_at_about_their_rate():
    errors = GnssErrors.only(unflagged_slips_per_hour=60)
    steps = Simulation(replace(CLEAN, duration_s=300, rate_hz=1, errors=errors)).steps()
    slips = sum(np.count_nonzero(step.slipped_cyc) for step in steps)
    assert 150 < slips < 350  # 150 if all stood at 30°


def test_a_clock_reset_moves_code_and_phase_and_is_flagged():
    events = [ClockReset(10, step_ms=21)]
    assert excess(CLEAN, "code_m", events=events)[99:101] == pytest.approx([0, 0.021 * LIGHT_M_S])
    cycles = 0.021 * series(CLEAN, "frequency_hz")[0]
    assert excess(CLEAN, "phase_cyc", events=events)[-1] == pytest.approx(cycles)
    assert [e.clock_reset for e in Simulation(replace(CLEAN, events=events)).epochs()].index(
        True
    ) == 100


def test_a_fast_clock_ticks_without_a_jump_and_resets_when_far_off():
    scenario = replace(CLEAN, duration_s=400, rate_hz=1, errors=GnssErrors.only(clock=200))
    epochs = list(Simulation(scenario).epochs())
    ticks_ms = np.round(1000 * np.diff([epoch.time_gps_s for epoch in epochs])) - 1000
    jumped = abs(np.diff(series(scenario, "code_m"))) > 100e3
    assert list(jumped) == [epoch.clock_reset for epoch in epochs[1:]]
    assert jumped.any()
    assert set(abs(ticks_ms[~jumped])) == {0, 1}


@pytest.mark.parametrize(
    "bad",
    [
        {"duration_s": np.nan},
        {"rate_hz": 0},
        {"seed": -1},
        {"systems": [System.QZSS]},
        {"second_band": "L6"},
    ],
)
def test_an_impossible_scenario_is_refused(bad):
    with pytest.raises(ValueError, match="must"):
        Scenario(**bad)
