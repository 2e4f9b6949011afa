"""What each odd real log gives."""

import json

import numpy as np
import pytest

from estimator.frames import Geodetic, ecef_from_geodetic
from tests.needs import recording


def paths(words):
    return [word if word == "--nav" else recording(f"formats/{word}") for word in words.split()]


@pytest.mark.parametrize(
    ("words", "lack"),
    [
        ("f9p-nmea-only.log", "NMEA but no raw measurements"),
        ("f9p-sfrbx-no-rawx.log", "no raw measurements (RXM-RAWX)"),
        ("f9r-ubx-nmea-rtcm.log", "no raw measurements (RXM-RAWX)"),
        ("old-rxm-raw.ubx", "old RXM-RAW"),
        ("m8t-rawx-no-sfrbx.log", "no ephemerides (RXM-SFRBX)"),
        ("m8t-10hz-gal9.ubx", "too few satellites have a current ephemeris"),
        ("rinex210.05o", "give the RINEX navigation file with --nav"),
        ("rinex211.21o --nav rinex211.21n", "too few satellites have a current ephemeris"),
        ("rinex210.05o --nav rinex400-nav.rnx", "wrong day"),
        ("m8t-rawx-no-sfrbx.log --nav rinex210.05n", "wrong day"),
        ("rinex400-nav.rnx", "is a navigation file"),
        ("rinex210.05n --nav rinex210.05o", "swapped"),
        ("README.md", "neither UBX"),
    ],
)
def test_a_log_with_no_fix_says_what_it_lacks(replay, words, lack):
    done = replay(*paths(words))
    assert done.status == 1 and lack in done.err.splitlines()[-1]


@pytest.mark.parametrize(
    ("words", "place"),
    [
        ("f9p-all-constellations.ubx", Geodetic(34.44011, 132.41478, 0)),
        ("dualband-rawx-sfrbx-75s.ubx", Geodetic(53.45050, -2.24023, 0)),
        ("dualband-4hz-lossy-gal9.ubx", Geodetic(28.73419, -13.86688, 0)),
        ("tripleband-4hz.ubx", Geodetic(40.09666, -105.14715, 0)),
        ("rinex210.05o --nav rinex210.05n", Geodetic(35.16088, 139.61384, 0)),
    ],
)
def test_a_usable_log_ends_where_others_put_it(replay, words, place):
    """The places are the receivers' own last fixes, RTKLIB's code solution, or a survey."""
    done = replay(*paths(words), "--jsonl", "-")
    assert done.status == 0
    last = [line for line in map(json.loads, done.out.splitlines()) if line["quality"]][-1]
    ours = Geodetic(last["lat_deg"], last["lon_deg"], place.height_m)
    error_m = np.linalg.norm(ecef_from_geodetic(ours) - ecef_from_geodetic(place))
    assert error_m < min(5 + 2 * last["sigma_abs_m"], 100)


def test_half_a_rinex_file_gives_half_the_output(replay, tmp_path):
    whole, nav = paths("rinex210.05o rinex210.05n")
    (tmp_path / "half").write_bytes(whole.read_bytes().partition(b" 05  4  2  0 30")[0])
    half_out, whole_out = (replay(log, "--nav", nav).out for log in (tmp_path / "half", whole))
    assert (
        half_out.count(b"GGA,") >= 60 and whole_out.startswith(half_out) and half_out != whole_out
    )


def test_a_wrong_days_navigation_file_beside_a_logs_own_ephemerides_is_a_warning(replay):
    done = replay(*paths("dualband-rawx-sfrbx-75s.ubx --nav rinex210.05n"))
    assert done.status == 0 and "wrong day" in done.err
    assert done.out == replay(*paths("dualband-rawx-sfrbx-75s.ubx")).out
