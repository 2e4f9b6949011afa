"""Converters that write phase or Doppler with another sign or unit."""

import numpy as np
import pytest

from drivers.gnss_log import GnssLog
from estimator.fix import Quality
from estimator.satellites import L1_HZ, L2_HZ, LIGHT_M_S
from tests import needs, recordings
from tests.drivers.rinex.samples import epoch, epochs_of, header, types, values

L1_M, L2_M = LIGHT_M_S / L1_HZ, LIGHT_M_S / L2_HZ
RATES_M_S = {"G01": -610, "G02": 340, "G03": 95, "G04": 720, "J01": -40}
RATES_M_S |= {"E01": 480, "E02": -220, "E03": -530}


def log(times=lambda name: (1, 1, 1, 1), step_s=1.0, count=12):
    """`times` gives a satellite's factors for phase and Doppler, on each band."""
    lines = header(3.04, "O", *(types(letter, "C1C L1C D1C C2L L2L D2L") for letter in "GEJ"))
    noise = np.random.default_rng(1)
    for second in np.arange(count) * step_s:
        rows = []
        for name, rate_m_s in RATES_M_S.items():
            range_m, rate_m_s = 2.2e7 + (rate_m_s + 150) * second, rate_m_s + 150
            code_m = range_m + noise.normal(0, 3) + 299_792.458 * (second > 0)  # a clock's reset
            true = range_m / L1_M, -rate_m_s / L1_M, range_m / L2_M, -rate_m_s / L2_M
            written = np.multiply(true, times(name))
            rows.append(name + values(code_m, *written[:2], code_m, *written[2:]))
        lines += epoch(second, *rows)
    return lines


def measurements(lines):
    bands = [band for read in epochs_of(lines) for band in (read, read.second_band)]
    return np.concatenate([[band.phase_cyc, band.doppler_hz] for band in bands], axis=1)


@pytest.mark.parametrize("step_s", [0.1, 1, 5])
@pytest.mark.parametrize(
    ("times", "words"),
    [
        ((1, -1, 1, 1), ["the Doppler is written with the opposite sign"]),
        ((-1, 1, 1, 1), ["the carrier phase is written with the opposite sign"]),
        ((1, -L1_M, 1, 1), ["the Doppler is written in metres and with the opposite sign"]),
        ((L1_M, 1, L2_M, 1), ["the carrier phase is written in metres", "second band's carrier"]),
    ],
)
def test_another_sign_or_unit_is_read_rightly_from_the_start_and_named(
    times, words, step_s, caplog
):
    clean = measurements(log(step_s=step_s))
    assert not caplog.messages
    assert measurements(log(lambda _: times, step_s)) == pytest.approx(clean, abs=0.01)
    assert all(part in text for part, text in zip(words, caplog.messages, strict=True))


def test_one_system_may_differ_from_the_others(caplog):
    lines = log(lambda name: (1, -1 if name[0] == "E" else 1, 1, 1))
    assert measurements(lines) == pytest.approx(measurements(log()), abs=0.01)
    [warning] = caplog.messages
    assert "the Doppler of Galileo is written with the opposite sign" in warning


def test_joined_files_each_keep_their_own_sign():
    flipped = log(lambda _: (1, -1, 1, 1), count=3)
    flipped[0] = flipped[0].replace("3.04", "3.03")
    assert measurements(flipped + log()) == pytest.approx(
        measurements(log(count=3) + log()), abs=0.01
    )


def test_a_phase_of_another_carrier_is_named(caplog):
    epochs_of(log(lambda name: (L1_M / L2_M if name[0] == "G" else 1, 1, 1, 1)))
    [warning] = caplog.messages
    assert "the carrier phase of many satellites does not follow their code" in warning


@pytest.mark.parametrize(("name", "warnings"), [("doppler-sign", 1), ("system-bias", 0)])
def test_a_walkers_log_from_an_odd_converter_gives_the_walk(name, warnings, caplog):
    logs = needs.shared("faults/logs")
    fixes = recordings.solve(GnssLog(logs / f"{name}.obs.gz", [logs / "walk.nav"]))
    truth = recordings.Truth("umea-walk")
    errors_m = np.array([truth.error_m(fix)[:2] for fix in fixes])
    assert {fix.quality for fix in fixes[1:]} == {Quality.PHASE}
    assert max(fix.solution.speed_m_s for fix in fixes) < 2
    assert abs(errors_m).max() < 2 and abs(errors_m[1:] - errors_m[1]).max() < 0.15
    assert len(caplog.messages) == warnings
