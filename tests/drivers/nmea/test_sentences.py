import json
import math
import subprocess
import sys
from dataclasses import astuple, replace
from datetime import date, time
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from drivers.nmea import sentences
from drivers.nmea.presets import PRESETS, Sentence
from drivers.nmea.sentences import NmeaEncoder
from drivers.nmea.settings import NmeaSettings
from estimator.fix import Quality, Rtk, RtkState, Satellites, SatelliteUse, Sigma
from estimator.frames import Geodetic
from estimator.gpstime import WEEK_S
from estimator.satellites import System, satellite_id
from tests import needs
from tests.drivers.nmea.fixes import NOON_GPS_S, make_fix, make_satellites


def split(lines):
    """The fields of each sentence, by its name."""
    return {line[3:6].decode(): line.decode().partition("*")[0].split(",") for line in lines}


def encoded(fix, **settings):
    return split(NmeaEncoder(NmeaSettings(**settings)).encode(fix))


def qualities(fixes, **settings):
    encoder = NmeaEncoder(NmeaSettings(**settings))
    return "".join(split(encoder.encode(fix))["GGA"][6] for fix in fixes)


def drifting(seconds, sigma_m):
    return make_fix(seconds, relative=Sigma(0.6 * sigma_m, 0.8 * sigma_m, 1.0))


def test_an_epoch_is_laid_out_for_every_consumer():
    assert NmeaEncoder(NmeaSettings()).encode(make_fix()) == [
        b"$GNGST,120000.00,,1.200,0.900,0.0,1.200,0.900,2.500*63\r\n",
        b"$GNGSA,A,3,01,02,03,04,05,06,301,302,303,304,305,306,1.00,0.60,0.80*13\r\n",
        b"$GNHDT,91.00,T*23\r\n",
        b"$GNVTG,90.00,T,,M,1.944,N,3.600,K,D*12\r\n",
        b"$GNGGA,120000.00,5316.8000000,N,00903.6000000,W,5,30,0.60,12.219,M,57.781,M,,*62\r\n",
        b"$GNRMC,120000.00,A,5316.8000000,N,00903.6000000,W,1.944,90.00,140625,,,F*56\r\n",
    ]


def test_minutes_and_midnight_carry():
    sent = encoded(make_fix(43_199.996, position=Geodetic(59.9999999999, 10.0, 0.0)))
    assert sent["GGA"][1:4] == ["000000.00", "6000.0000000", "N"]
    assert (sent["RMC"][1], sent["RMC"][9]) == ("000000.00", "150625")


def test_small_southern_and_western_angles_keep_their_sign():
    sent = encoded(make_fix(position=Geodetic(-0.5, -1.0017, 0.0)))
    assert sent["GGA"][2:6] == sent["RMC"][3:7] == ["0030.0000000", "S", "00100.1020000", "W"]


def test_speed_is_horizontal_and_the_course_holds_at_rest():
    moving = encoded(make_fix(velocity_enu_m_s=(1.0, 0.0, 0.2), speed_m_s=1.0, course_deg=90.0))
    assert moving["VTG"][1:9] == ["90.00", "T", "", "M", "1.944", "N", "3.600", "K"]
    assert moving["RMC"][7:9] == ["1.944", "90.00"]
    resting = encoded(make_fix(velocity_enu_m_s=(1e-3, -1e-3, 0), speed_m_s=0.0, course_deg=90.0))
    assert resting["VTG"][1:9] == ["90.00", "T", "", "M", "0.000", "N", "0.000", "K"]


def test_gst_says_which_error_and_rtk_fixed_is_never_the_default():
    fix = make_fix(relative=Sigma(0.0, 0.02, 0.03), absolute=Sigma(0.9, 1.2, 2.5))
    assert encoded(fix)["GST"][6:] == ["1.200", "0.900", "2.500"]
    assert encoded(fix, accuracy="relative")["GST"][6:] == ["0.020", "0.001", "0.030"]
    for preset in PRESETS.keys() - {"openmower"}:
        assert qualities([fix], preset=preset) == "5"


def test_altitude_is_above_the_geoid(monkeypatch):
    monkeypatch.setattr(sentences, "geoid_separation_m", lambda *_: -28.3)
    sent = encoded(make_fix(position=Geodetic(37.0, -122.0, 63.4)))
    assert sent["GGA"][9:13] == ["91.700", "M", "-28.300", "M"]


@pytest.mark.parametrize(("covariance_m2", "bearing"), [(3.0, "45.0"), (-3.0, "135.0")])
def test_the_error_ellipse_follows_the_covariance(covariance_m2, bearing):
    sigma = Sigma(math.sqrt(6), math.sqrt(6), 1.0, covariance_m2)
    assert encoded(make_fix(absolute=sigma))["GST"][3:6] == ["3.000", "1.732", bearing]


def test_heading_is_sent_only_when_known_and_never_as_360():
    assert "HDT" not in encoded(make_fix(heading_deg=None))
    assert encoded(make_fix(heading_deg=359.999))["HDT"][1] == "0.00"


def test_gsa_lists_only_satellites_in_use():
    ids = [satellite_id(system, 2) for system in reversed(System)] + [7, 9]
    uses = [SatelliteUse.HOLD] * 5 + [SatelliteUse.LOW, SatelliteUse.OUTLIER]
    listed = encoded(make_fix(satellites=make_satellites(ids, uses)))["GSA"][3:15]
    assert listed == ["02", "302", "402", "194", "66"] + [""] * 7


@pytest.mark.parametrize(
    "fix",
    [
        make_fix(quality=Quality.NONE),
        make_fix(position=Geodetic(math.nan, 0.0, 0.0)),
        make_fix(position=Geodetic(0.0, 0.0, math.inf)),
        make_fix(absolute=Sigma(math.nan, 1.0, 1.0)),
        make_fix(heading_deg=math.nan),
    ],
)
def test_no_fix_is_said_with_the_time_and_no_position(fix):
    lines = NmeaEncoder(NmeaSettings()).encode(fix)
    gst, gsa, vtg, gga, rmc = map(NMEAReader.parse, lines)
    assert (gga.quality, gga.lat, gga.time) == (0, "", time(12))
    assert (rmc.status, rmc.date, gsa.navMode, vtg.posMode) == ("V", date(2025, 6, 14), 1, "N")
    assert gst.stdLat == ""
    assert [line.count(b",") for line in lines] == [8, 17, 9, 14, 12]


def test_an_unknown_time_is_left_empty_and_still_sent():
    encoder = NmeaEncoder(NmeaSettings(rate_hz=1))
    for _ in range(2):
        rmc = split(encoder.encode(make_fix(quality=Quality.NONE, time_gps_s=0.0)))["RMC"]
        assert (rmc[1], rmc[9]) == ("", "")


def test_each_quality_has_its_modes():
    for quality, expected in {Quality.CODE: "1AA", Quality.DEAD_RECKONING: "6EE"}.items():
        sent = encoded(make_fix(quality=quality), rtk_fixed_below_m=1.0)
        assert sent["GGA"][6] + sent["RMC"][12] + sent["VTG"][9] == expected
    assert encoded(make_fix(), rtk_fixed_below_m=1.0)["RMC"][12] == "R"


def test_rtk_fixed_falls_at_once_and_returns_after_a_steady_spell():
    sigmas_m = [0.05, 0.099, 0.101] + [0.05] * 7
    fixes = [drifting(second, sigma_m) for second, sigma_m in enumerate(sigmas_m)]
    assert qualities(fixes, rtk_fixed_below_m=0.1) == "4455555544"


def test_rtk_fixed_does_not_flap():
    about_the_limit = [drifting(n, 0.101 if n % 10 == 3 else 0.098) for n in range(40)]
    assert qualities(about_the_limit, rtk_fixed_below_m=0.1) == "444" + "5" * 37
    losing_phase = [make_fix(n, Quality.CODE if n % 4 == 1 else Quality.PHASE) for n in range(12)]
    assert qualities(losing_phase, rtk_fixed_below_m=0.1) == "415551555155"


def test_a_drop_between_sent_fixes_still_counts():
    encoder = NmeaEncoder(NmeaSettings(rtk_fixed_below_m=0.1, rate_hz=1))
    sent = [encoder.encode(drifting(n / 10, 0.2 if n == 5 else 0.05)) for n in range(11)]
    assert [split(lines)["GGA"][6] for lines in sent if lines] == ["4", "5"]


@pytest.mark.parametrize("offset_s", [-0.01, 0.0, 0.01])
@pytest.mark.parametrize(("rate_hz", "step"), [(1, 10), (5, 2), (10, 1), (20, 1), (0.2, 50)])
def test_a_lower_rate_is_even(rate_hz, step, offset_s):
    encoder = NmeaEncoder(NmeaSettings(rate_hz=rate_hz))
    sent = [n for n in range(101) if encoder.encode(make_fix(n / 10 + offset_s))]
    assert sent == list(range(0, 101, step))


def test_sentences_and_talker_are_chosen_but_the_order_is_kept():
    settings = NmeaSettings(sentences=("rmc", "gga", "hdt"), talker="gp", preset="gpsd")
    assert [line[:6] for line in NmeaEncoder(settings).encode(make_fix())] == [
        b"$GPHDT",
        b"$GPGGA",
        b"$GPRMC",
    ]


def test_presets_claim_what_the_manual_says():
    reckoned = [make_fix(quality=Quality.DEAD_RECKONING)]
    claims = {name: qualities(reckoned, preset=name, rtk_fixed_below_m=0.1) for name in PRESETS}
    assert {name for name, claim in claims.items() if claim == "1"} == {"ardupilot", "px4", "ros"}
    ros = encoded(make_fix(heading_deg=0.001), preset="ros")
    assert (ros["GGA"][8], ros["HDT"][1]) == ("1.00", "360.00")
    assert "HDT" not in encoded(make_fix(), preset="gpsd")
    assert encoded(make_fix(), preset="openmower", rtk_fixed_below_m=0.1)["GSA"][2] == "3"


def test_ros_gets_a_velocity_at_quality_one_where_it_drops_vtg():
    for quality in (Quality.CODE, Quality.DEAD_RECKONING):
        sent = encoded(make_fix(quality=quality), preset="ros")
        assert (sent["GGA"][6], sent["RMC"][2], sent["RMC"][7:9]) == ("1", "A", ["1.944", "90.00"])


def test_px4_knows_the_time_of_this_epoch_when_gga_makes_it_publish():
    encoder = NmeaEncoder(NmeaSettings(preset="px4"))
    for seconds, day, utc in [(43_199.9, 14, time(23, 59, 59, 900_000)), (43_200, 15, time(0))]:
        sent = [NMEAReader.parse(line) for line in encoder.encode(make_fix(seconds))]
        names = [message.msgID for message in sent]
        zda = sent[names.index("ZDA")]
        assert names.index("ZDA") < names.index("GGA") < names.index("RMC")
        assert (zda.year, zda.month, zda.day, zda.time, len(zda.payload)) == (2025, 6, day, utc, 6)
    assert "ZDA" not in encoded(make_fix(quality=Quality.NONE, time_gps_s=0.0), preset="px4")


@pytest.mark.parametrize(
    ("preset", "released"),
    [
        ("gpsd", "gst gsa vtg gga rmc"),
        ("ardupilot", "hdt vtg gga rmc"),
        ("px4", "gst gsa hdt vtg gga rmc"),
        ("ros", "gst hdt vtg gga"),
        ("agopengps", "vtg gga"),
        ("openmower", "gst gsa gga rmc"),
    ],
)
def test_a_preset_still_sends_what_it_did_in_the_first_release(preset, released):
    settings = {"preset": preset, "rtk_fixed_below_m": 0.1}
    sent = iter(NmeaEncoder(NmeaSettings(**settings)).encode(make_fix()))
    before = NmeaEncoder(NmeaSettings(sentences=tuple(released.split()), **settings))
    assert all(line in sent for line in before.encode(make_fix()))


def sky_of(fix, **settings):
    lines = NmeaEncoder(NmeaSettings(sentences=("gsv",), **settings)).encode(fix)
    return [line.decode().partition("*")[0] for line in lines]


def test_the_sky_is_told_with_or_without_a_fix():
    ids = [satellite_id(System.GLONASS, 3), satellite_id(System.BEIDOU, 31), 9, 7, 5, 3, 1]
    seen = make_satellites(ids)
    seen.elevation_deg[:] = [10.4, 0, 90, -0.8, math.nan, 45, 45]
    seen.azimuth_deg[:] = [359.7, 0, 5, -90, 1, 180, 0]
    seen.cn0_dbhz[:] = [41.6, 30, 250, 7, 40, math.nan, 40]
    for quality in (Quality.PHASE, Quality.NONE):
        assert sky_of(make_fix(quality=quality, satellites=seen)) == [
            "$GNGSV,2,1,07,01,45,000,40,03,45,180,,05,,,40,07,00,270,07",
            "$GNGSV,2,2,07,09,90,005,99,431,,,30,67,10,000,42",
        ]
    nothing = Satellites(*(column[:0] for column in astuple(seen)))
    assert sky_of(make_fix(quality=Quality.NONE, satellites=nothing)) == ["$GNGSV,1,1,00"]


def test_the_sky_comes_once_a_second_after_the_fix_and_with_every_satellite_in_use():
    encoder = NmeaEncoder(NmeaSettings(preset="gpsd"))
    sent = [[line[3:6] for line in encoder.encode(make_fix(n / 10))] for n in range(21)]
    assert sent[1] == [b"GST", b"GSA", b"VTG", b"GGA", b"RMC"]
    assert sent[0] == [b"GST", *[b"GSA"] * 3, b"VTG", b"GGA", b"RMC", *[b"GSV"] * 8]
    assert [n for n, names in enumerate(sent) if names != sent[1]] == [0, 10, 20]


@pytest.mark.parametrize(
    ("place", "age_s", "step_m", "station"),
    [
        (Geodetic(53.28, -9.06, 70.0), 1.2, 0.002, "4095"),
        (Geodetic(39.74, -104.99, 1600.0), 12.0, 0.002, ""),
        (Geodetic(6.8, 80.5, 2100.0), 1e5, 0.02, ""),
        (Geodetic(4.7, 78.8, -9e6), 1e5, 0.02, ""),
    ],
)
def test_a_strict_length_gives_up_only_what_it_must(place, age_s, step_m, station):
    at = Geodetic(place.lat_deg + 1.234567e-4, place.lon_deg + 7.654321e-4, place.height_m + 0.123)
    fix = make_fix(position=at, rtk=Rtk(RtkState.NONE, correction_age_s=age_s, station=4095))
    fix = replace(fix, solution=replace(fix.solution, hdop=99.9 if age_s > 99 else 0.6))
    assert max(map(len, NmeaEncoder(NmeaSettings()).encode(fix))) > 82
    (line,) = NmeaEncoder(NmeaSettings(strict_length=True, sentences=("gga",))).encode(fix)
    gga = NMEAReader.parse(line)
    assert len(line) <= 82
    assert (gga.lat, gga.lon) == pytest.approx((at.lat_deg, at.lon_deg), abs=step_m / 2 / 111e3)
    assert gga.alt + gga.sep == pytest.approx(at.height_m, abs=0.005 if at.height_m > 0 else 0.5)
    assert gga.payload[-2:] == [f"{min(age_s, 999):.0f}", station]


@given(
    st.builds(Geodetic, st.floats(-90, 90), st.floats(-180, 180), st.floats(-1e6, 1e6)),
    st.builds(Sigma, *[st.floats(0, 1e6)] * 3),
    st.floats(0, 1e4),
    st.floats(0, 99.9),
)
def test_a_strict_length_holds_for_every_sentence_of_any_fix(point, sigma, speed_m_s, dop):
    beidou = make_satellites([satellite_id(System.BEIDOU, number) for number in range(1, 64)])
    solution = {"absolute": sigma, "speed_m_s": speed_m_s, "hdop": dop, "vdop": dop}
    rtk = Rtk(RtkState.NONE, correction_age_s=speed_m_s, station=4095)
    fix = make_fix(position=point, course_deg=359.0, satellites=beidou, rtk=rtk, **solution)
    lines = NmeaEncoder(NmeaSettings(strict_length=True, sentences=get_args(Sentence))).encode(fix)
    assert max(map(len, lines)) <= 82
    sent = split(lines)
    assert len(sent) == 8
    assert sent["GGA"][2:6] == sent["RMC"][3:7]


def test_agopengps_gets_ten_fixes_a_second_and_two_fit_its_buffer():
    encoder = NmeaEncoder(NmeaSettings(preset="agopengps"))
    sent = [b"".join(encoder.encode(make_fix(n / 20))) for n in range(20)]
    assert sum(map(bool, sent)) == 10
    assert 2 * max(map(len, sent)) <= 301


@given(
    st.builds(Geodetic, st.floats(-90, 90), st.floats(-180, 180), st.floats(-500, 9000)),
    st.builds(Sigma, *[st.floats(0, 1e6)] * 3),
    st.floats(0, 100),
    st.floats(0, 360),
    st.sampled_from([Quality.CODE, Quality.PHASE, Quality.DEAD_RECKONING]),
)
def test_pynmeagps_reads_back_any_fix(point, sigma, speed_m_s, bearing_deg, quality):
    motion = {"speed_m_s": speed_m_s, "course_deg": bearing_deg, "heading_deg": bearing_deg}
    fix = make_fix(0.37, quality, position=point, absolute=sigma, hdop=99.9, vdop=99.9, **motion)
    fix = replace(fix, rtk=Rtk(RtkState.NONE, correction_age_s=1e5, station=4095))
    lines = NmeaEncoder(NmeaSettings()).encode(fix)
    assert max(map(len, lines)) <= 102  # gpsd 3.22 drops longer ones
    gst, gsa, hdt, vtg, gga, rmc = map(NMEAReader.parse, lines)
    assert (gga.lat, gga.lon) == pytest.approx((point.lat_deg, point.lon_deg), abs=2e-9)
    assert (rmc.lat, rmc.lon, gga.quality, gsa.navMode) == (gga.lat, gga.lon, quality, 3)
    assert gga.alt + gga.sep == pytest.approx(point.height_m, abs=0.000501)
    assert gst.time == gga.time == rmc.time == time(12, 0, 0, 370_000)
    assert vtg.sogk == pytest.approx(speed_m_s * 3.6, abs=0.001)
    assert 0 <= hdt.headingT == vtg.cogt == rmc.cog < 360
    assert min(gst.stdLat, gst.stdLong, gst.stdAlt, gst.stdMinor) > 0


def test_the_scoring_tool_finds_no_error_in_the_truth_itself(tmp_path):
    encoder = NmeaEncoder(NmeaSettings())
    track, truth = [], ["gps_week,gps_tow,lat_deg,lon_deg,height_m"]
    for n in range(30):
        seconds = 43_185 + n  # across midnight, and across a cell of the geoid grid
        at = Geodetic(-33.9999 - n * 1e-5, 151.2 + n * 1e-5, 40 + n / 7)
        track += encoder.encode(make_fix(seconds, position=at))
        week, tow_s = divmod(NOON_GPS_S + seconds, WEEK_S)
        truth.append(f"{week:.0f},{tow_s},{at.lat_deg},{at.lon_deg},{at.height_m}")
    (tmp_path / "track").write_bytes(b"".join(track))
    (tmp_path / "truth").write_text("\n".join(truth))
    command = [sys.executable, needs.shared("tools/score.py"), "track", "truth"]
    figures = json.loads(subprocess.check_output(command, cwd=tmp_path))
    assert (figures["coverage"], figures["phase_share"], figures["claimed"]) == (1, 1, 1.5)
    assert max(figures["spatial"], figures["absolute"]) < 0.001
