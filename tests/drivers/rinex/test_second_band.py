"""The second band of an observation file."""

import itertools
import math

import pyrtklib5 as rtklib
import pytest

from drivers.gnss_log import GnssLog
from estimator.measurements import Epoch
from tests.drivers.rinex.samples import (
    epoch,
    epochs_of,
    header,
    labelled,
    names,
    old_epoch,
    old_types,
    types,
    values,
)
from tests.drivers.rinex.test_against_rtklib import gps_s, read_by_rtklib
from tests.needs import recording

L2_HZ, E5B_HZ, L5_HZ = 1227.6e6, 1207.14e6, 1176.45e6
GPS = header(3.04, "O", types("G", "C1C L1C C5Q L5Q C2L L2L"))
ALL = "G01" + values(2e7, 1e8, 2.5e7, 7e7, 2.2e7, 8e7)
NO_L2 = "G01" + values(2e7, 1e8, 2.5e7, 7e7)


def second_bands(*lines):
    read = epochs_of(GPS + [text for n, line in enumerate(lines) for text in epoch(n, line)])
    return [(b := each.second_band) and (b.frequency_hz[0], b.lock_s[0]) for each in read]


@pytest.mark.parametrize(
    ("name", "frequencies_hz"),
    [
        ("formats/rinex210.05o", {L2_HZ}),
        ("formats/rinex211.21o", {L2_HZ}),
        ("toronto-robot-a/gnss.obs", {L2_HZ}),
        ("hongkong-static/gnss.obs", {L2_HZ, E5B_HZ}),
        ("tokyo-car/gnss.obs", {L2_HZ, E5B_HZ, L5_HZ}),
    ],
)
def test_code_and_phase_agree_with_rtklib(name, frequencies_hz):
    """RTKLIB keeps one signal on each frequency: 2W, where we have 2L if there are both."""
    observations, navigation = read_by_rtklib(recording(name))
    theirs = {}
    for o in (observations.data[i] for i in range(observations.n)):
        for band in (1, 2):
            if o.P[band] and (hz := rtklib.sat2freq(o.sat, o.code[band], navigation)):
                theirs[round(gps_s(o.time), 3), o.sat, hz] = o.P[band], o.L[band]
    bands = [m.second_band for m in GnssLog(recording(name)) if isinstance(m, Epoch)]
    ours = {
        (round(b.time_gps_s, 3), rtklib.satid2no(each), b.frequency_hz[row]): (
            b.code_m[row],
            b.phase_cyc[row],
        )
        for b in filter(None, bands)
        for row, each in enumerate(names(b))
    }
    assert len(ours) > 900 and {hz for _, _, hz in ours} == frequencies_hz
    has_two_l2 = name.startswith("tokyo")
    for key, row in ours.items():
        if not (has_two_l2 and key[1] <= 32 and key[2] == L2_HZ):
            assert row == theirs[key]
    # What we lack is a signal that is waited for, or GLONASS's.
    rows = {key[:2] for key in theirs if key[2] in frequencies_hz}
    assert len(ours) > 0.98 * len(rows)


@pytest.mark.parametrize("name", ["esbjerg", "svalbard", "santo-domingo"])
def test_both_bands_of_a_shift_travel_alike(name):
    log = GnssLog(recording(f"shifts/{name}/gnss.crx.gz"))
    before, after = itertools.islice((m for m in log if isinstance(m, Epoch)), 10, 12)

    def travels_s(start, end):
        assert names(start) == names(end)
        travel_s = (end.phase_cyc - start.phase_cyc) / end.frequency_hz
        return dict(zip(names(end), travel_s, strict=True))

    first, second = travels_s(before, after), travels_s(before.second_band, after.second_band)
    assert len(second) > 10
    assert max(abs(first[each] - second[each]) for each in second) * 3e8 < 0.05


def test_every_field():
    lines = header(3.04, "O", types("E", "C1C L1C C7Q L7Q D7Q S7Q"))
    lines += epoch(0, "E01" + values(2e7, 1e8), "E02" + values(None, None, 2.1e7, 8e7, -5.5, 39))
    [read] = epochs_of(lines)
    band = read.second_band
    assert (names(read), names(band), band.time_gps_s) == (["E01"], ["E02"], read.time_gps_s)
    measured = band.code_m[0], band.phase_cyc[0], band.doppler_hz[0], band.cn0_dbhz[0]
    assert measured == (2.1e7, 8e7, -5.5, 39)


@pytest.mark.parametrize(
    ("letter", "signals", "frequency_hz"),
    [
        ("G", "2L 2X 2S 2W 2P 2Y 2D", L2_HZ),
        ("G", "5Q 5X 5I", L5_HZ),
        ("J", "2L 2X 2S", L2_HZ),
        ("J", "5Q 5X 5I", L5_HZ),
        ("E", "7Q 7X 7I", E5B_HZ),
        ("E", "5Q 5X 5I", L5_HZ),
        ("E", "6C 8Q", None),
        ("C", "7I 7X 7Q", E5B_HZ),
        ("C", "5P 5X 5D", L5_HZ),
        ("C", "2I 6I 7D", None),
        ("R", "2C 2P", None),
    ],
)
def test_signals_and_their_carriers(letter, signals, frequency_hz):
    for name in signals.split():
        lines = header(3.04, "O", types(letter, f"C1X C1C C{name} L{name}"))
        [read] = epochs_of(lines + epoch(0, f"{letter}02" + values(2e7, 2e7, 2.1e7, 8e7)))
        assert (read.second_band and read.second_band.frequency_hz[0]) == frequency_hz


def test_version_2_takes_c2_before_p2_and_knows_bands_5_and_7():
    lines = header(2.11, "O", old_types("C1 P2 C2 C5 C7"))
    rows = values(2e7, 2.1e7, 2.2e7), values(2e7, 2.1e7), values(2e7, None, None, 2.5e7)
    rows += values(2e7, None, None, 2.5e7, 2.7e7), values(2e7, 2.1e7)
    [read] = epochs_of(lines + old_epoch(0, ["G01", "G02", "G03", "E01", "R01"], *rows))
    assert read.second_band.code_m.tolist() == [2.2e7, 2.1e7, 2.5e7, 2.7e7]
    assert read.second_band.frequency_hz.tolist() == [L2_HZ, L2_HZ, L5_HZ, E5B_HZ]


def test_scale_factors_are_undone():
    lines = header(3.04, "O", GPS[1], labelled("G   10   1 L2L", "SYS / SCALE FACTOR"))
    [read] = epochs_of(lines + epoch(0, ALL))
    assert (read.phase_cyc[0], read.second_band.phase_cyc[0]) == (1e8, 8e6)


def test_a_slip_or_a_half_cycle_is_one_bands_but_a_power_failure_is_boths():
    lines = GPS + epoch(0, ALL) + epoch(1, "G01" + values(2e7, 1e8, None, None, 2.2e7, (8e7, 3)))
    lines += epoch(2, "G01" + values(2e7, (1e8, 1), None, None, 2.2e7, 8e7)) + epoch(3, ALL, flag=1)
    read = epochs_of(lines)[1:]
    locks_s = [(each.lock_s[0], each.second_band.lock_s[0]) for each in read]
    assert locks_s == [(math.inf, 0), (0, math.inf), (0, 0)]
    assert (read[0].half_cycle_known[0], read[0].second_band.half_cycle_known[0]) == (True, False)


def test_l2c_comes_before_l5_and_is_waited_for_through_a_short_loss():
    assert second_bands(ALL, NO_L2, ALL) == [(L2_HZ, math.inf), None, (L2_HZ, math.inf)]


def test_after_a_long_loss_l5_takes_over_with_a_slip_and_stays():
    assert second_bands(ALL, *[NO_L2] * 6, ALL)[5:] == [None, (L5_HZ, 0), (L5_HZ, math.inf)]


@pytest.mark.parametrize(
    "line",
    [ALL[:-5], ALL[:-20], ALL[:-8] + "x" + ALL[-7:], ALL + "?", ALL[:67] + " " + ALL[67:]],
    ids=["cut phase", "cut code", "a letter", "a bad flag", "shifted"],
)
def test_damage_on_the_second_band_costs_the_first_nothing(line, caplog):
    _, damaged, after = epochs_of(GPS + epoch(0, ALL) + epoch(1, line) + epoch(2, ALL))
    assert (damaged.code_m[0], damaged.phase_cyc[0], damaged.second_band) == (2e7, 1e8, None)
    assert damaged.lock_s[0] == after.lock_s[0] == math.inf
    assert "a.obs, line 7: " in caplog.text and "skipped this record" in caplog.text


@pytest.mark.parametrize("order", [1, -1])
def test_each_band_may_have_a_line_of_its_own(order, caplog):
    lines = ["G01" + values(2e7, 1e8), "G01" + values(None, None, None, None, 2.2e7, 8e7)]
    [read] = epochs_of(GPS + epoch(0, *lines[::order]))
    assert (read.phase_cyc.tolist(), read.second_band.phase_cyc.tolist()) == ([1e8], [8e7])
    assert not caplog.text


def test_a_repeat_does_not_stand_in_for_a_damaged_line():
    lines = ["G01" + values(2e7, 1e8)[:-2], "G01" + values(2e7, 8e7), "G02" + values(2e7, 1e8)]
    [read] = epochs_of(GPS + epoch(0, *lines))
    assert names(read) == ["G02"]
