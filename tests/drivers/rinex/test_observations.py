import math
import re

import pytest

from drivers.errors import InputError
from estimator.satellites import B1I_HZ, L1_HZ
from tests.drivers.rinex.samples import (
    NOON_GPS_S,
    epoch,
    epochs_of,
    first_time,
    header,
    labelled,
    names,
    old_epoch,
    old_types,
    types,
    values,
)
from tests.drivers.ubx.messages import comparable

GPS = header(3.04, "O", types("G", "C1C L1C D1C S1C"))
G01 = "G01" + values(2e7, 1e8, -500.25, 45)


def test_every_field_of_an_epoch():
    [read] = epochs_of(
        GPS + epoch(1.5, G01, "G 7" + values(2.1e7, None, None, 30), "S20" + values(3e7))
    )
    assert read.time_gps_s == NOON_GPS_S + 1.5
    assert names(read) == ["G01", "G07"]
    assert read.frequency_hz.tolist() == [L1_HZ, L1_HZ]
    assert read.code_m.tolist() == [2e7, 2.1e7]
    assert read.phase_cyc.tolist() == [1e8, 0]
    assert read.doppler_hz.tolist() == [-500.25, 0]
    assert read.has_phase.tolist() == read.has_doppler.tolist() == [True, False]
    assert read.cn0_dbhz.tolist() == [45, 30]
    assert read.leap_s is None


@pytest.mark.parametrize("version", [2, 3])
def test_of_a_satellite_that_comes_twice_the_first_line_is_kept(version, caplog):
    first, later = values(2e7, 1e8), values(2.1e7, 8e7)
    lines = header(2.11, "O", old_types("C1 L1")) if version == 2 else GPS.copy()
    for second in (0, 1):
        old = old_epoch(second, ["G01", "G 1"], first, later)
        lines += old if version == 2 else epoch(second, "G01" + first, "G 1" + later)
    assert [read.phase_cyc.tolist() for read in epochs_of(lines)] == [[1e8], [1e8]]
    [warning] = caplog.messages
    assert "come twice in an epoch, so the later lines were skipped: 2" in warning


def test_doppler_and_strength_may_be_absent():
    [read] = epochs_of(header(4.0, "O", types("G", "L1C C1C")) + epoch(0, "G01" + values(1e8, 2e7)))
    assert (read.code_m[0], read.phase_cyc[0]) == (2e7, 1e8)
    assert (read.has_doppler[0], read.cn0_dbhz[0]) == (False, 0)


def test_zero_means_missing_and_an_epoch_may_be_empty():
    first, second = epochs_of(
        GPS + epoch(0, "G01" + values(0, 1e8), "G02" + values(2e7, 0)) + epoch(1)
    )
    assert (names(first), first.has_phase.tolist(), names(second)) == (["G02"], [False], [])


@pytest.mark.parametrize(
    ("digit", "lock_s", "half_cycle_known"),
    [(" ", math.inf, True), (1, 0, True), (2, math.inf, False), (3, 0, False), (4, math.inf, True)],
)
def test_loss_of_lock_bits(digit, lock_s, half_cycle_known):
    [read] = epochs_of(GPS + epoch(0, "G01" + values(2e7, (1e8, digit))))
    assert (read.lock_s[0], read.half_cycle_known[0]) == (lock_s, half_cycle_known)


def test_a_slip_flagged_without_phase_is_remembered():
    lines = (
        GPS
        + epoch(0, G01)
        + epoch(1, "G01" + values(2e7, (None, 1)))
        + epoch(2, G01)
        + epoch(3, G01)
    )
    assert [read.lock_s[0] for read in epochs_of(lines)] == [math.inf, 0, 0, math.inf]


def test_a_power_failure_breaks_every_lock():
    lines = GPS + epoch(0, G01) + epoch(1, G01, flag=1) + epoch(2, G01)
    assert [read.lock_s[0] for read in epochs_of(lines)] == [math.inf, 0, math.inf]


@pytest.mark.parametrize(
    ("version", "code", "frequency_hz"),
    [
        (3.01, "2I", B1I_HZ),
        (3.02, "1I", B1I_HZ),
        (3.02, "1X", B1I_HZ),
        (3.04, "2I", B1I_HZ),
        (3.04, "1X", L1_HZ),
        (4.00, "1P", L1_HZ),
    ],
)
def test_beidou_bands_by_version(version, code, frequency_hz):
    lines = header(version, "O", types("C", f"C{code} L{code}")) + epoch(
        0, "C20" + values(2e7, 1e8)
    )
    assert epochs_of(lines)[0].frequency_hz[0] == frequency_hz


def test_b1i_comes_before_b1c_and_a_change_of_signal_is_a_slip():
    lines = header(3.04, "O", types("C", "C1P L1P C2I L2I"))
    lines += epoch(0, "C20" + values(2e7, 1e8, 2.1e7, 1.1e8)) + epoch(1, "C20" + values(2e7, 1e8))
    both, one = epochs_of(lines)
    assert (both.frequency_hz[0], both.code_m[0], both.lock_s[0]) == (B1I_HZ, 2.1e7, math.inf)
    assert (one.frequency_hz[0], one.code_m[0], one.lock_s[0]) == (L1_HZ, 2e7, 0)


def test_glonass_channel_from_header_then_ephemerides_else_no_phase():
    slots = labelled("  1 R01 -7", "GLONASS SLOT / FRQ #")
    lines = header(3.04, "O", types("R", "C1C L1C"), slots)
    lines += epoch(0, *(f"R0{number}" + values(2e7, 1e8) for number in (1, 2, 3)))
    [read] = epochs_of(lines, lambda satellite, _: {1: 0, 2: 6}.get(satellite % 64))
    assert read.frequency_hz[:2].tolist() == [1598.0625e6, 1605.375e6]
    assert read.has_phase.tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("system", "time_system", "ahead_s"),
    [
        ("M", "GPS", 0),
        ("M", "GAL", 0),
        ("M", "BDT", 14),
        ("M", "GLO", 18),
        ("R", "", 18),
        ("C", "", 14),
    ],
)
def test_time_systems_become_gps_time(system, time_system, ahead_s):
    lines = header(3.04, "O", types("G", "C1C"), first_time(time_system), system=system)
    assert epochs_of(lines + epoch(0))[0].time_gps_s == NOON_GPS_S + ahead_s


@pytest.mark.parametrize(
    ("text", "leap_s"),
    [("    18", 18), ("    19", 19), ("     0", None), (f"{4:6}{'':18}BDS", 18), ("     x", None)],
)
def test_leap_seconds_count_only_if_plausible(text, leap_s):
    lines = header(3.04, "O", types("G", "C1C"), labelled(text, "LEAP SECONDS")) + epoch(0)
    assert epochs_of(lines)[0].leap_s == leap_s


def test_scale_factors_are_undone():
    scale = labelled("G   10   1 L1C", "SYS / SCALE FACTOR")
    [read] = epochs_of(
        header(3.04, "O", types("G", "C1C L1C"), scale) + epoch(0, "G01" + values(2e7, 1e9))
    )
    assert (read.code_m[0], read.phase_cyc[0]) == (2e7, 1e8)


def test_events_are_not_epochs_and_may_change_the_columns(caplog):
    lines = header(3.04, "O", types("G", "C1C L1C"), types("E", "C1C L1C"))
    lines += epoch(0, flag=2) + epoch(0.5, flag=5) + epoch(1, G01, flag=6)
    lines += [f">{'':30}4  2", labelled("> moved", "COMMENT"), types("G", "L1C C1C")]
    [read] = epochs_of(lines + epoch(2, "G01" + values(1e8, 2e7), "E01" + values(2.5e7, 1.3e8)))
    assert read.code_m.tolist() == [2e7, 2.5e7]
    assert not caplog.text


def test_version_2_wraps_names_and_values(caplog):
    satellites = [f"G{number:2}" for number in range(1, 13)] + [" 13"]
    rows = [values(None, None, None, 1e8, None), values(2e7, 40)] * 12 + ["", values(2.2e7)]
    lines = header(2.11, "O", old_types("L2 P2 C2 L1 P1 C1 S1"))
    lines += [f"{'':28}4  1", labelled("an event", "COMMENT"), *old_epoch(3, satellites, *rows)]
    [read] = epochs_of(lines)
    assert read.time_gps_s == NOON_GPS_S + 3
    assert names(read)[-2:] == ["G12", "G13"]
    assert read.code_m[-2:].tolist() == [2e7, 2.2e7]
    assert read.phase_cyc[-2:].tolist() == [1e8, 0]
    assert not caplog.text


def test_damage_costs_only_what_it_touches(caplog):
    lines = GPS + epoch(0, G01, G01)[:-1] + epoch(1, G01) + ["noise"]
    lines += epoch(2, G01, "G02" + values(2e7, 1e8)[1:], "G03" + values(2e7, 1e8)[:-5])
    read = epochs_of(lines + epoch(3, G01) + epoch(4, G01, G01)[:-1])
    assert [(each.time_gps_s - NOON_GPS_S, names(each)) for each in read] == [
        (1, ["G01"]),
        (2, ["G01"]),
        (3, ["G01"]),
    ]
    [warning] = caplog.messages
    assert "line 4: the epoch is cut short, with 1 of the 2 lines" in warning
    assert "skipped 5 bad records" in warning


def test_a_flaw_in_what_is_not_used_is_no_damage(caplog):
    scale = labelled("S  ???", "SYS / SCALE FACTOR")
    lines = header(3.04, "O", types("G", "C1C L1C D1C S1C C6X"), scale)
    [read] = epochs_of(lines + epoch(0, G01 + "  overflow", "S?? ******", "I01 1.2"))
    assert names(read) == ["G01"] and not caplog.text


def test_nan_is_a_missing_value(caplog):
    [read] = epochs_of(GPS + epoch(0, G01.replace("-500.250", "     NaN")))
    assert (read.has_phase[0], read.has_doppler[0], caplog.text) == (True, False, "")


@pytest.mark.parametrize(
    "saved",
    [
        lambda line: line.replace(".", ","),
        lambda line: line.replace(" ", "\xa0"),
        lambda line: "".join(re.sub("  +$", "\t", part) for part in re.findall(".{1,8}", line)),
    ],
    ids=["decimal commas", "no-break spaces", "tabs"],
)
def test_commas_and_other_blanks_read_the_same(saved, caplog):
    lines = GPS + epoch(1.5, G01)
    assert comparable(epochs_of(map(saved, lines))) == comparable(epochs_of(lines))
    assert not caplog.text


def test_joined_files_keep_their_own_columns_even_after_a_cut():
    second = header(2.11, "O", old_types("L1 C1")) + old_epoch(9, ["G01"], values(1e8, 2.1e7))
    second[0] = G01[:10] + second[0]
    read = epochs_of(["# a remark", *GPS, *epoch(0, G01), *epoch(1, G01)[:1], *second])
    assert [each.code_m[0] for each in read] == [2e7, 2.1e7]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (GPS[:-1], "no END OF HEADER"),
        (header(5.0, "O"), "version '5.00' is not read"),
        (header(3.04, "O"), "no observation types"),
        (header(3.04, "M"), "not observations"),
        (header(3.04, "O", types("G", "C5Q L5Q")) + epoch(0), "no L1-band code"),
        (header(3.04, "O", types("G", "C1C"), first_time("XYZ")) + epoch(0), "unknown time system"),
        (GPS + epoch(0, *[G01] * 256), "256 satellites in one epoch; at most 255"),
        (GPS + [""] * 20_001, "no RINEX record since line 3"),
        (GPS + ["prose"] * 10**6, "line 4: 'prose' is not part of an epoch; 10,001 of 10,001"),
        (
            GPS + epoch(0, *(f"G0{n} 20000000.0 1e8" for n in (1, 2))),
            "not a whole value in its col",
        ),
        ([" ".join(line.split()) for line in GPS], "does not keep RINEX's columns"),
        ([], "is empty"),
    ],
)
def test_refusals(lines, words):
    with pytest.raises(InputError, match=words):
        epochs_of(lines)
