"""RTKLIB shares no code with the simulator, so it would not share its mistakes."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

from drivers.simulated.scenario import SYSTEMS, GnssErrors, Scenario
from drivers.simulated.simulation import Simulation
from drivers.simulated.stream import frame, ubx_epochs
from drivers.ubx.frames import Framer, Kind
from estimator.frames import Geodetic, ecef_from_geodetic, enu_from_ecef
from estimator.gpstime import WEEK_S
from estimator.models.tides import displacement_ecef_m
from estimator.satellites import System, satellite_name
from tests.needs import program

NAVSYS = {System.GPS: 1, System.GLONASS: 4, System.GALILEO: 8, System.BEIDOU: 32}
# The clock is left on: its offset, drift and ticks must mean to RTKLIB what they mean to us.
CLEAN = Scenario(duration_s=90, rate_hz=1, satellites=40, errors=GnssErrors.only(clock=1))


def with_ninth_galileo_word(data):
    """As older firmware sends it, which is all that RTKLIB 2.4.3 reads."""
    for kind, payload in Framer().feed(data):
        if kind == Kind.RXM_SFRBX and payload[0] == 2:
            payload = payload[:4] + b"\x09" + payload[5:] + bytes(4)
        yield frame(kind, payload)


def convert(simulation, stem, warm=True):
    data = b"".join(data for _, data in ubx_epochs(simulation, warm))
    ubx, obs, nav = (stem.with_suffix(suffix) for suffix in (".ubx", ".obs", ".nav"))
    ubx.write_bytes(b"".join(with_ninth_galileo_word(data)))
    command = [program("convbin", "rtklib"), "-r", "ubx", "-v", "3.03", "-od", "-os", "-oi"]
    command += ["-f", "5"]  # every band
    subprocess.run([*command, "-o", obs, "-n", nav, ubx], check=True, capture_output=True)
    return obs, nav


def solve(simulation, folder, files, systems=SYSTEMS, **more):
    """Errors of position and velocity in east, north and up, and each solution's quality."""
    options = {
        "pos1-navsys": sum(NAVSYS[system] for system in systems),
        "pos1-frequency": "l1",
        "pos1-elmask": 15,
        "pos1-ionoopt": "brdc",
        "pos1-tropopt": "saas",
        "out-solformat": "xyz",
        "out-timeform": "tow",
        "out-timendec": 6,
        "out-outvel": "on",
    } | {key.replace("_", "-", 1): value for key, value in more.items()}
    conf = folder / "rtklib.conf"
    conf.write_text("".join(f"{key}={value}\n" for key, value in options.items()))
    command = [program("rnx2rtkp", "rtklib"), "-k", conf, *files]
    text = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    rows = np.loadtxt(text.splitlines(), comments="%", ndmin=2)
    truths = [simulation.truth(week * WEEK_S + week_s) for week, week_s in rows[:, :2]]
    axes = enu_from_ecef(simulation.scenario.place)
    places_m = np.array([truth.ecef_m for truth in truths])
    if "pos1_posmode" not in more:  # a code solution keeps the tide in
        places_m += [displacement_ecef_m(truth.time_gps_s, truth.ecef_m) for truth in truths]
    position_m = (rows[:, 2:5] - places_m) @ axes.T
    velocity_m_s = rows[:, 15:18] @ axes.T - [truth.velocity_enu_m_s for truth in truths]
    return position_m, velocity_m_s, rows[:, 5]


@pytest.mark.parametrize("system", SYSTEMS, ids=lambda system: system.name)
def test_each_system_alone_solves_to_the_truth(system, tmp_path):
    simulation = Simulation(CLEAN)
    files = convert(simulation, tmp_path / "rover")
    position_m, velocity_m_s, _ = solve(simulation, tmp_path, files, [system])
    assert len(position_m) == 90
    # RTKLIB maps the troposphere by 1 / sin, which is 13 cm more at 15°.
    assert np.abs(position_m[:, :2]).max() < 0.02
    assert np.abs(position_m[:, 2]).max() < 0.15
    assert np.abs(velocity_m_s).max() < 0.02


@pytest.mark.parametrize(
    ("second_band", "codes"),
    [("L2", {"G": "C2L", "E": "C7Q", "C": "C7I"}), (None, {})],
)
def test_convbin_reads_the_second_band(second_band, codes, tmp_path):
    simulation = Simulation(Scenario(3, rate_hz=1, satellites=60, second_band=second_band))
    obs, _ = convert(simulation, tmp_path / "rover")
    lines = obs.read_text().splitlines()
    kinds = {line[0]: line[7:60].split() for line in lines if "OBS TYPES" in line}
    assert {letter: names[4] for letter, names in kinds.items() if len(names) > 4} == codes

    last = max(at for at, line in enumerate(lines) if line.startswith(">"))
    # Code, phase, Doppler and strength take 16 columns each.
    read = {
        line[:3].replace(" ", "0"): [float(line[at : at + 14]) for at in range(67, 131, 16)]
        for line in lines[last + 1 :]
        if line[67:].strip()
    }
    band = list(simulation.epochs())[-1].second_band
    assert read.keys() == set(map(satellite_name, band.satellite if band else []))
    if band:
        sent = np.column_stack([band.code_m, band.phase_cyc, band.doppler_hz, band.cn0_dbhz])
        got = np.array([read[satellite_name(satellite)] for satellite in band.satellite])
        assert got == pytest.approx(sent, abs=1e-3, rel=0)


@pytest.mark.parametrize("system", [System.GPS, System.GALILEO], ids=lambda system: system.name)
def test_two_bands_take_out_a_storm_that_puts_one_band_metres_off(system, tmp_path):
    simulation = Simulation(replace(CLEAN, errors=GnssErrors.only(clock=1, ionosphere=10)))
    files = convert(simulation, tmp_path / "rover")
    one_m, _, _ = solve(simulation, tmp_path, files, [system])
    two_m, _, _ = solve(
        simulation, tmp_path, files, [system], pos1_frequency="l1+2", pos1_ionoopt="dual-freq"
    )
    assert np.linalg.norm(one_m, axis=1).min() > 2.0
    assert len(two_m) == 90
    assert np.abs(two_m[:, :2]).max() < 0.03
    assert np.abs(two_m[:, 2]).max() < 0.15


def test_new_ephemerides_and_a_new_week_far_north_at_the_date_line(tmp_path):
    place = Geodetic(78.0, 179.9999, 10.0)
    scenario = replace(CLEAN, place=place, start_gps_s=2401.0 * WEEK_S - 60, duration_s=180)
    simulation = Simulation(scenario)
    obs, nav = convert(simulation, tmp_path / "rover")
    position_m, _, _ = solve(simulation, tmp_path, [obs, nav])
    assert len(position_m) == 180
    assert np.abs(position_m[:, :2]).max() < 0.25  # a later set is rounded to its broadcast bits
    for letter in "GECR":
        names = [line[:3] for line in nav.read_text().splitlines() if line.startswith(letter)]
        assert len(names) > len(set(names)) >= 8


def test_a_cold_start_with_every_error_gives_an_ordinary_code_solution(tmp_path):
    simulation = Simulation(Scenario(duration_s=90, rate_hz=1))
    position_m, _, _ = solve(simulation, tmp_path, convert(simulation, tmp_path / "a", warm=False))
    assert len(position_m) >= 80
    assert 0.2 < np.sqrt(np.mean(position_m[:, :2] ** 2)) < 3.0


@pytest.mark.parametrize("system", SYSTEMS, ids=lambda system: system.name)
def test_rtk_against_a_simulated_base_follows_the_phase(system, tmp_path):
    """RTKLIB weighs phase 10,000 times more than code."""
    rover = Simulation(CLEAN)
    base = Simulation(replace(CLEAN, route=[]))
    (rover_obs, nav), (base_obs, _) = convert(rover, tmp_path / "r"), convert(base, tmp_path / "b")
    at = dict(
        zip(("ant2_pos1", "ant2_pos2", "ant2_pos3"), ecef_from_geodetic(CLEAN.place), strict=True)
    )
    position_m, _, quality = solve(
        rover,
        tmp_path,
        [rover_obs, base_obs, nav],
        [system],
        pos1_posmode="kinematic",
        pos2_armode="off",
        ant2_postype="xyz",
        **at,
    )
    assert list(quality) == [2] * 90
    assert np.abs(position_m - position_m[0]).max() < 0.005
