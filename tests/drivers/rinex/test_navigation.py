from collections import Counter

import pytest

from drivers.errors import InputError
from drivers.text import read_lines
from estimator.navigation import Ephemeris, Klobuchar, LeapSeconds
from estimator.satellites import satellite_name
from tests.drivers.rinex.samples import (
    NOON_GPS_S,
    broadcasts_of,
    glonass,
    glonass_numbers,
    header,
    kepler,
    labelled,
    record,
)
from tests.needs import recording

HEADER = header(3.04, "N")


def only(lines):
    [broadcast] = broadcasts_of(HEADER + lines)
    return broadcast


@pytest.mark.parametrize(("name", "ahead_s"), [("G01", 0), ("E01", 0), ("J02", 0), ("C20", 14)])
def test_times_are_full_gps_times(name, ahead_s):
    broadcast = only(kepler(name, sent_s=-600))
    assert broadcast.message.toe_gps_s == broadcast.message.toc_gps_s == NOON_GPS_S + ahead_s
    assert broadcast.sent_gps_s == NOON_GPS_S + ahead_s - 600


def test_an_ephemeris_for_the_next_week_gets_that_week():
    lines = [line.replace("02 07 12", "02 11 00") for line in kepler("G01")]
    lines[3] = f"    {0:19.12E}{lines[3][23:]}"
    lines[7] = f"    {597_612:19.12E}"
    assert only(lines).message.toe_gps_s == 2301 * 604_800 == only(lines).sent_gps_s + 7188


def test_an_unknown_transmission_time_is_the_usual_one():
    assert only(kepler("G01", sent_s=None)).sent_gps_s == NOON_GPS_S - 7200


@pytest.mark.parametrize(
    ("name", "fields", "healthy"),
    [
        ("G01", {"health": 1}, False),
        ("J01", {"health": 1}, True),
        ("J01", {"health": 16}, True),
        ("J01", {"health": 17}, False),
        ("J01", {"health": 33}, False),
        ("E01", {"health": 0b110_000_000}, True),
        ("E01", {"health": 0b010}, False),
        ("E01", {"health": 0b110_000, "sources": 258}, False),
        ("E01", {"health": 0b001}, False),
        ("E01", {"accuracy_m": -1}, False),
        ("E01", {"accuracy_m": 255}, False),
        ("E01", {"accuracy_m": 107}, True),
        ("C20", {"health": 1}, False),
        *((name, {"accuracy_m": 8192}, False) for name in ("G01", "J01", "C20")),
        ("G01", {"accuracy_m": 6144}, False),
    ],
)
def test_health_is_that_of_the_l1_signal(name, fields, healthy):
    assert only(kepler(name, **fields)).message.healthy is healthy


@pytest.mark.parametrize(
    ("bn", "flags", "healthy"),
    [(0, 3, True), (0, 0.999999999999e9, True), (0, 7, False), (1, 3, False)],
)
def test_glonass_is_judged_by_bn_and_ln(bn, flags, healthy):
    numbers = [*glonass_numbers(1), 179, 0, 2, flags]
    numbers[6] = bn
    assert only(record("R03", "2024 02 07 12 15 00", numbers)).message.healthy is healthy


def test_the_group_delay_goes_with_the_clock():
    assert only(kepler("E01", sources=517)).message.group_delay_s == 2e-9
    assert only(kepler("E01", sources=258)).message.group_delay_s == 1e-9
    assert only(kepler("C20", sources=0)).message.group_delay_s == 1e-9


def test_glonass_in_versions_2_and_3():
    old = record(" 3", "24  2  7 12 15  0.0", glonass_numbers(252), indent=3)
    [broadcast] = broadcasts_of(header(2.11, "G") + old)
    assert broadcast == only(glonass("R03", -4))
    assert broadcast.sent_gps_s == NOON_GPS_S + 18
    message = broadcast.message
    assert (message.toe_gps_s, message.channel, message.tau_s) == (NOON_GPS_S + 918, -4, -5e-5)
    assert message.position_ecef_m == (-11588e3, -11089e3, 19864e3)


def test_the_header_gives_the_ionosphere_and_a_coming_leap_second():
    top = header(
        3.04,
        "N",
        labelled("GPSA   1.0000D-08  2.0000D-08 -3.0000D-08 -4.0000D-07", "IONOSPHERIC CORR"),
        labelled("GPSB   8.0000D+04  9.0000D+04 -6.0000D+04 -5.0000D+05", "IONOSPHERIC CORR"),
        labelled("    18    19  2300     7", "LEAP SECONDS"),
    )
    assert [broadcast.message for broadcast in broadcasts_of(top + kepler("G01"))[1:]] == [
        Klobuchar((1e-8, 2e-8, -3e-8, -4e-7), (8e4, 9e4, -6e4, -5e5)),
        LeapSeconds(18, 19, 2301 * 604_800 + 19),
    ]


def test_damaged_records_are_skipped_and_joined_files_read_on(caplog):
    cut = [*kepler("G04")[:-1], kepler("G04")[-1][:15]]
    lines = HEADER + kepler("G01")[:5] + kepler("G02") + kepler("I01") + cut + header(4.0, "N")
    lines += ["> EPH G05 CNAV", *kepler("G05"), "> EPH G06 LNAV", *kepler("G06"), "> EPH G07 LNAV"]
    lines += ["> EPH G08 LNAV", *kepler("G08"), "> EPH S20 SBAS"]
    assert [broadcast.message.satellite for broadcast in broadcasts_of(lines)] == [2, 6, 8]
    [warning] = caplog.messages
    assert f"line {len(HEADER) + 1}: the record has too few or too many lines" in warning
    assert "skipped 3 bad records" in warning


@pytest.mark.parametrize("record", [kepler("G01"), glonass("R03", -4)])
def test_an_empty_cell_in_an_orbit_is_not_read_as_zero(record, caplog):
    holed = [record[0], record[1][:23] + " " * 19 + record[1][42:], *record[2:]]
    assert [each.message.satellite for each in broadcasts_of(HEADER + holed + kepler("G02"))] == [2]
    assert "a number of the orbit or the clock is missing" in caplog.text


def test_a_file_that_is_mostly_bad_is_refused_with_the_cause():
    with pytest.raises(InputError, match="out of its column; 2 of 3 records can't be read"):
        broadcasts_of(HEADER + kepler("G01") + 2 * [line[:-3] for line in kepler("G02")])


def test_an_observation_file_is_refused():
    with pytest.raises(InputError, match="arguments swapped"):
        broadcasts_of(header(3.04, "O"))


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("rinex210.05n", {"G": 162, Klobuchar: 1, LeapSeconds: 1}),
        ("rinex211.21n", {"G": 187, Klobuchar: 1}),
        (
            "rinex400-nav.rnx",
            {"G": 30, "E": 108, "C": 36, "R": 24, "J": 1, Klobuchar: 1, LeapSeconds: 1},
        ),
    ],
)
def test_real_files_give_every_record(name, counts, caplog):
    messages = [each.message for each in broadcasts_of(read_lines(recording(f"formats/{name}")))]
    kinds = [
        satellite_name(m.satellite)[0] if isinstance(m, Ephemeris) else type(m) for m in messages
    ]
    assert Counter(kinds) == counts
    assert not caplog.text


def test_old_files_have_glonass_channels_above_6():
    assert only(glonass("R03", 12)).message.channel == 12
