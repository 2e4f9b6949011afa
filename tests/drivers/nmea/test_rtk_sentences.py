"""What the sentences say with RTK on."""

import pytest
from pynmeagps import NMEAReader

from drivers.nmea.sentences import NmeaEncoder
from drivers.nmea.settings import NmeaSettings
from estimator.fix import Rtk, RtkState
from tests.drivers.nmea.fixes import make_fix


def gga(encoder, rtk, seconds=0.0, known=True):
    sentences = encoder.encode(make_fix(seconds, rtk=rtk, frame_known=known, frame_rtk=known))
    return next(NMEAReader.parse(line) for line in sentences if b"GGA" in line)


@pytest.mark.parametrize("state", RtkState)
def test_only_a_fix_that_was_taken_is_quality_4(state):
    assert gga(NmeaEncoder(NmeaSettings()), Rtk(state)).quality == 5 - (state is RtkState.FIXED)


@pytest.mark.parametrize(
    ("age_s", "station", "expected"),
    [(1.24, 41, (1.2, 41)), (86_400.0, None, (999.9, "")), (None, 41, ("", ""))],
)
def test_gga_carries_the_corrections_age_and_station(age_s, station, expected):
    rtk = Rtk(RtkState.NONE, correction_age_s=age_s, station=station)
    parsed = gga(NmeaEncoder(NmeaSettings()), rtk)
    assert (parsed.diffAge, parsed.diffStation) == expected


def test_the_users_limit_carries_quality_4_into_a_gap_without_a_break():
    encoder = NmeaEncoder(NmeaSettings(rtk_fixed_below_m=0.1))
    states = RtkState.FIXED, RtkState.OLD, RtkState.NONE, RtkState.JOINING, RtkState.FIXED
    assert {gga(encoder, Rtk(state), second).quality for second, state in enumerate(states)} == {4}


def test_the_limit_claims_nothing_before_the_bases_frame_is_found():
    encoder = NmeaEncoder(NmeaSettings(rtk_fixed_below_m=0.1))
    assert gga(encoder, Rtk(RtkState.FLOAT), known=False).quality == 5
