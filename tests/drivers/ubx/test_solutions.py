"""The receiver's own solution, from messages that pyubx2 and pynmeagps have built or read."""

import gzip
import io
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyubx2 import GET, UBXMessage, UBXReader

from drivers.nmea.fields import sentence
from drivers.ubx.decoder import UbxDecoder
from drivers.ubx.frames import Frame, Kind, encode_frame
from estimator.gpstime import WEEK_S
from estimator.measurements import RtkMode, RtkPosition
from tests import needs

WEEK, WEEK_SECOND = 2400, 3 * 86_400 + 12 * 3600 + 18  # noon UTC
NOON_GPS_S = WEEK * WEEK_S + WEEK_SECOND


def rawx(week_s=WEEK_SECOND):
    return UBXMessage("RXM", "RXM-RAWX", GET, rcvTow=float(week_s), week=WEEK).serialize()


def pvt(week_s=WEEK_SECOND, **changes):
    fields = {"iTOW": round(week_s * 1000), "fixType": 3, "gnssFixOk": 1, "carrSoln": 2}
    fields |= {"lat": -33.5, "lon": -70.25, "height": 512_345, "hAcc": 14, "vAcc": 21}
    return UBXMessage("NAV", "NAV-PVT", GET, **fields | changes).serialize()


def hpposllh():
    coarse = (-702_500_000, -335_000_000, 512_345, 0)
    payload = bytes(4) + (WEEK_SECOND * 1000).to_bytes(4, "little")
    payload += b"".join(each.to_bytes(4, "little", signed=True) for each in coarse)
    return encode_frame(1, 0x14, payload + bytes([256 - 37, 42, 4, 0]) + bytes([141, 0, 0, 0] * 2))


def gga(
    time="120000.00", quality=4, age="1.2", place="3330.0000000,S,07015.0000000,W", up="490.145"
):
    return sentence(f"GNGGA,{time},{place},{quality},12,0.62,{up},M,22.200,M,{age},0041")


def receipt(**changes):
    fields = {"msgUsed": 2, "refStation": 77, "msgType": 1077}
    return UBXMessage("RXM", "RXM-RTCM", GET, **fields | changes).serialize()


def solutions(*messages):
    found = UbxDecoder(rtk=True).feed(b"".join(messages))
    return [each for each in found if isinstance(each, RtkPosition)]


def test_a_decoder_gives_none_unless_it_is_asked():
    others = []
    assert len(UbxDecoder(others.append).feed(rawx() + pvt() + gga())) == 1
    assert [frame.kind for frame in others] == [Kind.NAV_PVT]
    assert all(isinstance(frame, Frame) for frame in others)


def test_nav_pvt_alone_is_a_solution_at_its_exact_time():
    (found,) = solutions(rawx(), pvt(nano=-442_572, numSV=21, pDOP=1.25))
    assert found.time_gps_s - NOON_GPS_S == pytest.approx(-442.572e-6, abs=1e-6)
    at = found.position
    assert (found.mode, at.lat_deg, at.lon_deg, at.height_m) == (
        RtkMode.FIXED,
        -33.5,
        -70.25,
        512.345,
    )
    assert (found.horizontal_sigma_m, found.vertical_sigma_m) == (0.014, 0.021)
    assert (found.satellites_used, found.dop, found.correction_age_s) == (21, 1.25, None)


@pytest.mark.parametrize("order", [(pvt, hpposllh, gga), (hpposllh, gga, pvt), (gga, hpposllh)])
def test_the_finest_position_counts_in_any_order(order):
    found = solutions(rawx(), *(make() for make in order))[-1]
    assert found.position.lat_deg == pytest.approx(-33.5 + 42e-9, abs=1e-11)
    assert found.position.lon_deg == pytest.approx(-70.25 - 37e-9, abs=1e-11)
    assert found.position.height_m == pytest.approx(512.3454)
    assert (found.mode, found.correction_age_s, found.station) == (RtkMode.FIXED, 1.2, 41)


def test_a_fine_position_without_a_mode_is_no_solution():
    assert solutions(rawx(), hpposllh()) == []


@pytest.mark.parametrize(
    ("changes", "mode"),
    [
        ({"carrSoln": 1}, RtkMode.FLOAT),
        ({"carrSoln": 0}, RtkMode.NONE),
        ({"gnssFixOk": 0}, RtkMode.NONE),
        ({"fixType": 1}, RtkMode.NONE),  # dead reckoning alone
        ({"invalidLlh": 1}, RtkMode.NONE),
        ({"lat": 91.0}, RtkMode.NONE),
    ],
)
def test_only_a_valid_fix_is_fixed(changes, mode):
    assert [each.mode for each in solutions(rawx(), pvt(**changes))] == [mode]


@pytest.mark.parametrize(
    ("bracket", "least_s", "most_s"), [(1, 0, 1), (5, 10.1, 15), (12, 120, 999)]
)
def test_the_age_lies_in_nav_pvts_bracket(bracket, least_s, most_s):
    (found,) = solutions(rawx(), pvt(lastCorrectionAge=bracket))
    assert least_s <= found.correction_age_s <= most_s


def test_old_firmware_gets_its_age_from_the_receipts_of_observations():
    later = rawx(WEEK_SECOND + 25)
    ignored = receipt(msgType=1005), receipt(crcFailed=1), receipt(msgUsed=1)
    (found,) = solutions(rawx(), receipt(), later, *ignored, pvt(WEEK_SECOND + 25))
    assert (found.correction_age_s, found.station) == (25.0, 77)


def test_rxm_cor_tells_the_station_as_well():
    fields = {"protocol": 1, "errStatus": 1, "msgUsed": 2, "correctionId": 9, "msgType": 1074}
    (found,) = solutions(rawx(), UBXMessage("RXM", "RXM-COR", GET, **fields).serialize(), pvt())
    assert (found.correction_age_s, found.station) == (0.0, 9)


def test_gga_alone_is_a_solution_and_as_coarse_as_its_digits():
    (fine,) = solutions(rawx(), gga())
    (coarse,) = solutions(rawx(), gga(place="3330.00000,S,07015.00000,W", up="490.1"))
    assert fine.time_gps_s == NOON_GPS_S and fine.position.height_m == pytest.approx(512.345)
    assert fine.vertical_sigma_m < 0.021 < 0.04 < coarse.vertical_sigma_m


@pytest.mark.parametrize("damaged", [gga(age="x"), gga(age="nan"), gga().replace(b"3330", b"3331")])
def test_a_damaged_gga_is_no_fix(damaged):
    assert solutions(rawx(), damaged) == []


def test_solutions_are_dated_across_the_end_of_the_week_and_the_day():
    found = solutions(rawx(WEEK_S - 0.1), pvt(0.1), rawx(17.9), gga("235959.90"))
    assert found[0].time_gps_s == pytest.approx((WEEK + 1) * WEEK_S + 0.1, abs=1e-6)
    assert found[1].time_gps_s == pytest.approx(WEEK * WEEK_S + 17.9, abs=1e-6)


@given(st.lists(st.integers(0, 400)))
def test_how_the_stream_is_split_does_not_matter(cuts):
    data = rawx() + gga() + b"$GNGGA,12" + pvt() + hpposllh() + gga("120000.20") + b"$"
    ends, decoder = [0, *sorted(cuts), len(data)], UbxDecoder(rtk=True)
    pieces = (data[start:end] for start, end in zip(ends, ends[1:], strict=False))  # noqa: RUF007
    found = [each for piece in pieces for each in decoder.feed(piece)][1:]
    assert found == solutions(data) and len(found) == 4


def test_a_real_log_is_read_as_pyubx2_reads_it():
    data = gzip.decompress(needs.recording("rtk/colorado-walk.ubx.gz").read_bytes())[:400_000]
    data = data[: data.rindex(b"\xb5\x62\x02\x15")]
    ours = {round(each.time_gps_s % WEEK_S * 1000): each for each in solutions(data)}
    reader = UBXReader(io.BytesIO(data), protfilter=2)
    theirs = [each for _, each in reader if each and each.identity == "NAV-PVT"]
    assert Counter(each.carrSoln for each in theirs).keys() == {1, 2}
    for message in theirs:
        found = ours[message.iTOW]
        assert found.mode is (RtkMode.FIXED if message.carrSoln == 2 else RtkMode.FLOAT)
        assert found.position.lat_deg == pytest.approx(message.lat, abs=1e-10)
        assert found.position.height_m == pytest.approx(message.height / 1000)
