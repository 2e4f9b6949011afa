import random
from collections import Counter

import pytest

from drivers.ubx.decoder import UbxDecoder
from drivers.ubx.frames import encode_frame
from estimator.measurements import Epoch
from estimator.navigation import Ephemeris, KeplerEphemeris
from estimator.satellites import satellite_name
from tests.drivers.navigation.broadcast import galileo_set, gps_set
from tests.drivers.ubx.messages import comparable, rawx, signal
from tests.needs import recording


def decode(data, size=1 << 30):
    decoder, messages = UbxDecoder(), []
    for at in range(0, len(data), size):
        messages += decoder.feed(data[at : at + size]) + decoder.feed(b"")
    return messages + decoder.finish(), decoder.counts


@pytest.mark.parametrize("size", [1, 16, 4096])
def test_the_same_messages_however_the_stream_is_read(size):
    frames = [rawx(100_000 + n, [signal(sv=1), signal(sv=n + 2)]) for n in range(8)]
    frames[1:1] = gps_set() + galileo_set()
    between = [b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n", encode_frame(0x77, 1, b"\xb5\x62"), b"\xd3"]
    choose = random.Random(5).choice
    mixed = b"".join(choose(between) + frame for frame in frames)
    messages, counts = decode(mixed, size)
    assert len(messages) == 10
    assert comparable(messages) == comparable(decode(b"".join(frames))[0])
    assert counts == decode(mixed)[1]


def test_pages_sent_before_the_date_was_known_come_ahead_of_the_first_epoch():
    first, *others = gps_set()
    messages, _ = decode(first + rawx(week=0) + b"".join(others) + rawx(100_020))
    assert [type(message) for message in messages] == [KeplerEphemeris, Epoch]


def test_an_ephemeris_comes_once_and_again_when_a_joined_log_goes_back_in_time():
    log = rawx(100_000) + b"".join(gps_set()) + rawx(100_030) + b"".join(gps_set())
    assert decode(log)[1].ephemerides == 1
    assert decode(log + log)[1].ephemerides == 2


# Epochs, and satellites with an ephemeris: for GPS, BeiDou and QZSS no fewer than convbin finds.
@pytest.mark.parametrize(
    ("name", "epochs", "satellites"),
    [
        ("f9p-all-constellations.ubx", 36, {"G": 9, "R": 9, "E": 7, "C": 8, "J": 4}),
        ("dualband-rawx-sfrbx-75s.ubx", 75, {"G": 3, "R": 8, "E": 5, "C": 4}),
        ("m8t-10hz-gal9.ubx", 584, {"G": 2, "R": 1, "E": 1}),
        ("dualband-4hz-lossy-gal9.ubx", 100, {"G": 5, "R": 5, "E": 6, "C": 2}),
        ("tripleband-4hz.ubx", 240, {"G": 3, "E": 6, "C": 8}),
    ],
)
def test_real_logs_give_all_their_epochs_and_ephemerides(name, epochs, satellites):
    messages, counts = decode(recording(f"formats/{name}").read_bytes(), 1_000)
    names = {satellite_name(m.satellite) for m in messages if isinstance(m, Ephemeris)}
    assert sum(isinstance(message, Epoch) for message in messages) == epochs
    assert Counter(name[0] for name in names) == satellites
    assert counts.damaged_frames == (205 if "lossy" in name else 0)
    assert counts.lack() is None


@pytest.mark.parametrize(
    ("name", "lack"),
    [
        ("m8t-rawx-no-sfrbx.log", "no ephemerides (RXM-SFRBX)"),
        ("f9p-sfrbx-no-rawx.log", "UBX messages but no raw measurements"),
        ("f9r-ubx-nmea-rtcm.log", "UBX messages but no raw measurements"),
        ("f9p-nmea-only.log", "NMEA but no raw measurements"),
        ("old-rxm-raw.ubx", "old RXM-RAW"),
    ],
)
def test_real_logs_that_can_give_no_fix_say_what_they_lack(name, lack):
    assert lack in decode(recording(f"formats/{name}").read_bytes())[1].lack()
