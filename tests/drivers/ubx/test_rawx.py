import io
import itertools
import math
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyubx2 import UBX_PROTOCOL, UBXReader

from drivers.ubx.decoder import UbxDecoder
from estimator.satellites import B1I_HZ, L1_HZ, satellite_name
from tests.drivers.ubx.messages import WEEK, rawx, signal
from tests.needs import recording

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
B1I, B1C = signal(3, 20, 0), signal(3, 20, 5, lock_ms=64_500)


def epoch_of(*signals, **header):
    (epoch,) = UbxDecoder().feed(rawx(signals=signals, **header))
    return epoch


def l1_signals(message, beidou_sig):
    """By name: the fields of each usable L1-band signal, as pyubx2 reads them."""
    names = "gnssId svId sigId freqId prMes cpMes doMes locktime cno cpStd"
    names += " prValid cpValid halfCyc subHalfCyc"
    for n in range(1, message.numMeas + 1):
        one = {name: getattr(message, f"{name}_{n:02d}") for name in names.split()}
        letter = {0: "G", 2: "E", 3: "C", 5: "J", 6: "R"}.get(one["gnssId"])
        wanted_sig = beidou_sig if letter == "C" else 0
        if letter and one["sigId"] == wanted_sig and one["prValid"] and one["svId"] != 255:
            yield f"{letter}{one['svId']:02d}", one


@pytest.mark.parametrize(
    ("name", "beidou_sig"),
    [("f9p-all-constellations.ubx", 0), ("m8t-10hz-gal9.ubx", 0), ("tripleband-4hz.ubx", 5)],
)
def test_real_epochs_agree_with_pyubx2(name, beidou_sig):
    stream = io.BytesIO(recording(f"formats/{name}").read_bytes())
    frames = (raw for raw, _ in UBXReader(stream, protfilter=UBX_PROTOCOL, parsing=False))
    decoder, compared = UbxDecoder(), 0
    for raw in itertools.islice((raw for raw in frames if raw[2:4] == b"\x02\x15"), 30):
        message, (epoch,) = UBXReader.parse(raw), decoder.feed(raw)
        theirs = dict(l1_signals(message, beidou_sig))
        assert epoch.time_gps_s == message.week * 604_800 + message.rcvTow
        assert epoch.leap_s == (message.leapS if message.leapSec else None)
        assert sorted(map(satellite_name, epoch.satellite)) == sorted(theirs)
        for row, satellite in enumerate(epoch.satellite):
            one = theirs[satellite_name(satellite)]
            has_phase = bool(one["cpValid"]) and one["cpStd"] != 15
            lock_s = one["locktime"] / 1000 if one["locktime"] < 64_500 else math.inf
            assert (epoch.code_m[row], epoch.doppler_hz[row]) == (one["prMes"], one["doMes"])
            assert (epoch.cn0_dbhz[row], epoch.lock_s[row]) == (one["cno"], lock_s)
            assert epoch.has_phase[row] == has_phase
            assert epoch.phase_cyc[row] == (one["cpMes"] if has_phase else 0)
            assert epoch.half_cycle_known[row] == one["halfCyc"]
            assert epoch.half_cycle_subtracted[row] == one["subHalfCyc"]
            compared += 1
    assert compared > 200


def test_a_qzss_satellite_that_sends_l1cb_is_used():
    epoch = epoch_of(signal(5, 2), signal(5, 4, 12))
    assert list(map(satellite_name, epoch.satellite)) == ["J02", "J04"]
    assert epoch.frequency_hz.tolist() == [L1_HZ, L1_HZ]


def test_each_system_has_its_name_and_frequency_and_other_bands_are_left_out():
    epoch = epoch_of(
        *(signal(6, 4, freq=0), signal(5, 2), signal(3, 62, 1), signal(2, 36), signal(0, 32)),
        *(signal(0, 3, 3), signal(1, 123), signal(6, 255), signal(5, 3, 1), signal(6, 5, freq=14)),
    )
    assert list(map(satellite_name, epoch.satellite)) == ["G32", "E36", "C62", "J02", "R04"]
    assert epoch.frequency_hz.tolist() == [L1_HZ, L1_HZ, B1I_HZ, L1_HZ, 1598.0625e6]


@pytest.mark.parametrize(
    ("fields", "has_phase"),
    [
        ({"phase_sigma": 14}, True),
        ({"phase_sigma": 0xF2}, True),
        ({"phase_sigma": 15}, False),
        ({"tracking": 5}, False),
        ({"phase": -0.5}, False),
        ({"phase": math.nan}, False),
    ],
)
def test_phase_is_kept_unless_the_receiver_disowns_it(fields, has_phase):
    epoch = epoch_of(signal(**fields))
    assert (epoch.has_phase[0], epoch.phase_cyc[0]) == (has_phase, 1.15e8 * has_phase)


def test_a_saturated_lock_time_is_older_than_anything():
    locks = [signal(sv=sv, lock_ms=ms) for sv, ms in enumerate([0, 64_499, 64_500], start=1)]
    assert epoch_of(*locks).lock_s.tolist() == [0.0, 64.499, math.inf]


def test_a_clock_reset_is_passed_on():
    assert epoch_of(flags=3).clock_reset
    assert not epoch_of(flags=1).clock_reset


def test_beidou_takes_b1i_and_does_not_hop_to_b1c_for_a_short_loss():
    decoder = UbxDecoder()
    skies = [[B1C, B1I], [B1C], [B1C], [B1I, B1C]]
    epochs = [decoder.feed(rawx(100 + n, sky))[0] for n, sky in enumerate(skies)]
    assert [epoch.frequency_hz.tolist() for epoch in epochs] == [[B1I_HZ], [], [], [B1I_HZ]]


def test_beidou_moves_to_b1c_after_a_long_loss_with_a_new_lock_and_stays():
    decoder = UbxDecoder()
    skies = [[B1C, B1I], *[[B1C]] * 7, [B1C, B1I]]
    epochs = [decoder.feed(rawx(100 + n, sky))[0] for n, sky in enumerate(skies)]
    assert [(e.frequency_hz[0], e.lock_s[0]) for e in epochs[6:]] == [(L1_HZ, n) for n in (0, 1, 2)]


def test_no_epoch_without_a_date_and_no_leap_seconds_until_confirmed():
    decoder = UbxDecoder()
    assert decoder.feed(b"".join(rawx(s, [signal()], week=0) for s in range(30))) == []
    assert "date" in decoder.counts.lack()
    unsure, sure = decoder.feed(rawx(30, leap_s=15, flags=0) + rawx(31))
    assert (unsure.time_gps_s, unsure.leap_s, sure.leap_s) == (WEEK * 604_800 + 30, None, 18)


@pytest.mark.parametrize("week_s", [math.nan, math.inf, -5.0, 7e5])
def test_an_impossible_time_gives_no_epoch(week_s):
    assert UbxDecoder().feed(rawx(week_s, [signal()])) == []


SIGNALLING_NANS = struct.pack("<QI", 0x7FF0000000000001, 0x7F800001)
WILD_SIGNALS = st.builds(
    signal,
    gnss=st.integers(0, 7),
    sv=st.integers(0, 3) | st.integers(0, 255),
    sig=st.sampled_from([0, 0, 0, 1, 3, 5, 7, 255]),
    freq=st.integers(0, 15),
    code=st.just(2e7) | st.floats(),
    phase=st.floats(),
    doppler=st.floats(width=32),
    lock_ms=st.integers(0, 65_535),
    tracking=st.integers(0, 255),
)
ANY_SIGNAL = (
    WILD_SIGNALS
    | st.binary(min_size=32, max_size=32)
    | st.just(signal()[:8] + SIGNALLING_NANS + signal()[20:])
)


@given(st.lists(st.lists(ANY_SIGNAL, max_size=12), min_size=1, max_size=4))
def test_wild_signals_give_finite_epochs_with_each_satellite_once(skies):
    epochs = UbxDecoder().feed(b"".join(rawx(100 + 4 * n, sky) for n, sky in enumerate(skies)))
    assert len(epochs) == len(skies)
    for epoch in epochs + [epoch.second_band for epoch in epochs if epoch.second_band]:
        assert np.isfinite([epoch.code_m, epoch.phase_cyc, epoch.doppler_hz]).all()
        assert (epoch.lock_s >= 0).all()
        assert (np.diff(epoch.satellite) > 0).all()
        assert not epoch.phase_cyc[~epoch.has_phase].any()
        assert not epoch.doppler_hz[~epoch.has_doppler].any()
