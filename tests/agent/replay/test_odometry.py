import random
import re

import pytest

from agent.replay.odometry import OdometryLog
from drivers.simulated.stream import ubx_epochs
from estimator.gpstime import gps_from_unix, unix_from_gps
from estimator.measurements import Motion
from tests.drivers.nmea.fixes import NOON_GPS_S, make_fix

LEG_SPEEDS_M_S = [random.Random(leg).uniform(0, 2) for leg in range(500)]


def wandering(time_s):
    leg, part = divmod(time_s / 7, 1)
    return LEG_SPEEDS_M_S[int(leg)] * (1 - part) + LEG_SPEEDS_M_S[int(leg) + 1] * part


def rows(time_s):
    return 1.5 if time_s % 40 < 30 else 0.4


def complaint(ahead_s, speed=wandering, odometry_s=(0, 300), gnss_s=(0, 300), setting_s=0.0):
    """The odometry's clock is `ahead_s` ahead, and its distances are 10 % long."""
    times_s = [step / 5 for step in range(5 * odometry_s[0], 5 * odometry_s[1])]
    start_gps_s = gps_from_unix(unix_from_gps(NOON_GPS_S, 18) + ahead_s)
    motions = (
        Motion(start_gps_s + t, start_gps_s + t + 0.2, 1.1 * 0.2 * speed(t + 0.1)) for t in times_s
    )
    log = OdometryLog("can.log", motions, "wheels", setting_s)
    noise = random.Random(0)
    fixes = [make_fix(t, speed_m_s=abs(noise.gauss(speed(t), 0.05))) for t in range(*gnss_s)]
    for fix in fixes:
        log.see(fix)
    return log.complaint(fixes[0], fixes[-1])


@pytest.mark.parametrize("speed", [wandering, rows, lambda _: 0.0, lambda _: 1.0])
@pytest.mark.parametrize("ahead_s", [0, 0.3])
def test_clocks_that_agree_draw_no_complaint(speed, ahead_s):
    assert complaint(ahead_s, speed) is None
    assert complaint(ahead_s, speed, odometry_s=(0, 900), gnss_s=(400, 500)) is None


@pytest.mark.parametrize(
    ("ahead_s", "words"),
    [
        (
            18,
            "18 s ahead (the leap seconds: "
            "stamps in GPS time, not UTC): add --set wheels.time_offset_s=-18",
        ),
        (37, "stamps in TAI, not UTC): add --set wheels.time_offset_s=-37"),
        (-18.2, "18 s behind (the leap seconds): add --set wheels.time_offset_s=18"),
        (7200.1, "(a time zone of +2 h): add --set wheels.time_offset_s=-7200"),
        (
            -12_582,
            "-3.5 h and the leap seconds: "
            "stamps in GPS time, not UTC): add --set wheels.time_offset_s=12582",
        ),
    ],
)
def test_usual_offsets_are_named(ahead_s, words):
    assert complaint(ahead_s).endswith(words)


@pytest.mark.parametrize("ahead_s", [2.5, -61.3, -1_749_902_400.4])
def test_any_offset_is_found_and_added_to_the_present_setting(ahead_s):
    words = complaint(ahead_s, odometry_s=(0, 2000), gnss_s=(1500, 1700), setting_s=10)
    assert float(words.rpartition("=")[2]) == pytest.approx(10 - ahead_s, abs=0.2)


def test_repeating_rows_do_not_hide_the_leap_seconds():
    assert complaint(18, rows, odometry_s=(0, 900), gnss_s=(400, 500)).endswith("=-18")


def test_without_a_match_the_starts_are_compared():
    words = complaint(86_400, speed=lambda _: 0.0)
    assert "does not overlap" in words and "2025-06-15 12:00:00 UTC" in words
    assert words.endswith("if both began together, add --set wheels.time_offset_s=-86400")


@pytest.mark.parametrize("epochs", [15, 90])  # too few for the speeds to match, and enough
@pytest.mark.parametrize("option", ["--wheels", "--odometry"])
def test_the_advice_for_a_log_that_counts_from_zero_mends_it(
    replay, drive, tmp_path, option, epochs
):
    start_unix_s = round(unix_from_gps(drive.simulation.scenario.start_gps_s, 18))
    text = (drive.wheels if option == "--wheels" else drive.poses).read_text()
    text = re.sub(r"(?m)^(\(?)(\d{10})", lambda m: f"{m[1]}{int(m[2]) - start_unix_s}", text)
    (tmp_path / "odometry").write_text(text)
    parts = [data for _, data in ubx_epochs(drive.simulation, warm=True)]
    (tmp_path / "ubx").write_bytes(b"".join(parts[:epochs]))
    advice = replay(tmp_path / "ubx", option, tmp_path / "odometry").err.split()[-1]
    assert float(advice.partition("=")[2]) == pytest.approx(start_unix_s, abs=0.25)


def test_odometry_that_goes_back_in_time_is_named():
    ends_gps_s = [NOON_GPS_S + second for second in (0, 1, 400_000, 2, 3)]
    log = OdometryLog("can.log", [Motion(end - 1, end, 1.0) for end in ends_gps_s], "wheels", 0.0)
    words = log.complaint(make_fix(0), make_fix(3))
    assert "goes back in time from 2025-06-19 03:06:40 UTC to 2025-06-14 12:00:02 UTC" in words


def test_wheels_wired_backwards_are_named_with_their_setting(replay, drive):
    done = replay(drive.ubx, "--wheels", drive.wheels, "--set", "wheels.distance_scale=-1")
    assert (done.status, "change the sign of wheels.distance_scale" in done.err) == (0, True)
