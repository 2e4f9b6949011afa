from dataclasses import astuple

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.coordinates import parse_point
from drivers.errors import InputError
from estimator.frames import Geodetic


@pytest.mark.parametrize(
    "text",
    [
        "53.2625,-9.0625,71.5",
        " 53.2625 , -9.0625 , 71.5 m ",
        "53.2625 -9.0625 71.5",
        "53.2625\t−9.0625\t+71.5",
        "(53.2625°, -9.0625°, 71.5m)",
        "[53.2625, 350.9375, 71.5]",
        "53,2625; -9,0625; 71,5",
        "53,2625 -9,0625 71,5",
        "53,2625, -9,0625, 71,5",
        "53.2625N 9.0625W 71.5",
        "53.2625° n, 9.0625° w, 71.5",
        "N53.2625 W9.0625 71.5",
        "N 53° 15.75' W 009° 03.75' 71.5",
        "N 53° 15.75 W 009° 03.75, 71.5",
        "9.0625W, 53.2625N, 71.5",
        "53°15'45\"N 9°03'45\"W 71.5",
        "53º 15\u2032 45\u2033 N, 9º 3\u2019 45\u201d W, 71.5",
        "53°15'45'', -9°3'45'', 71.5",
        "53 15 45 N 9 3 45 W 71.5",
        "53 15.75 N, 9 3.75 W, 71.5",
        "53:15:45N,9:03:45W,71.5",
    ],
)
def test_spellings_of_one_point(text):
    assert astuple(parse_point(text)) == pytest.approx((53.2625, -9.0625, 71.5), abs=1e-12)


def test_the_sign_covers_the_minutes_of_zero_degrees():
    assert parse_point("-0°30', 0°30'W, -5") == Geodetic(-0.5, -0.5, -5)


def test_whole_numbers_and_exponents():
    assert parse_point("53,9,71") == parse_point("53, 9, 71") == Geodetic(53, 9, 71)
    assert parse_point("51.5,1e-05,7") == Geodetic(51.5, 1e-5, 7)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("53.26,-9.06", "height is missing"),
        ("53°15'45\"N 9°03'45\"W", "height is missing"),
        ("139.7,35.6,40", "swapped"),
        ("53.26,400,40", "longitude is not between"),
        ("53.26,9.06,71500", "height is not between"),
        ("-53.26S,9.06,4", "both a minus sign and S"),
        ("53.26N,9.06N,4", "one of E and W"),
        ("53°75',9°3',4", "under 60"),
        ("53.5°15',9°3',4", "only the last has decimals"),
        ("53,26,9,06,71,5", "three numbers"),
        ("53° 15.75 9° 3.75", "three numbers"),
        ("nan,nan,nan", "three numbers"),
        ("53.26,9.06,71 ft", "three numbers"),
        ("", "three numbers"),
        ("1" * 10_000, "more than 200 characters"),
    ],
)
def test_a_doubtful_point_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        parse_point(text)


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-1000, 10_000))
def test_printed_numbers_come_back(lat, lon, height):
    assert parse_point(f"{lat},{lon},{height}") == Geodetic(lat, lon, height)
