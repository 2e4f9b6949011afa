import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyubx2 import calc_checksum

from drivers.ubx.frames import MAX_PAYLOAD_BYTES, Frame, Framer, checksum, encode_frame
from tests.drivers.ubx.messages import rawx, signal

GOOD = rawx(signals=[signal(sv=sv) for sv in range(1, 9)])
GOOD_FRAME = Frame(0x0215, GOOD[6:-2])


def test_a_poll_has_the_documented_bytes():
    assert encode_frame(0x0A, 0x04) == bytes.fromhex("B5620A0400000E34")


@given(st.binary(min_size=4, max_size=600))
def test_the_checksum_is_pyubx2s(body):
    assert checksum(body) == calc_checksum(body)


def test_the_longest_frame_is_read():
    assert len(Framer().feed(rawx(signals=[signal()] * 255))[0].payload) == MAX_PAYLOAD_BYTES


@pytest.mark.parametrize("count", [0x88, 9, 7])
def test_a_rawx_that_miscounts_its_signals_is_dropped_and_counted(count):
    framer = Framer()
    assert framer.feed(rawx(signals=[signal()] * 8, count=count) + GOOD) == [GOOD_FRAME]
    assert framer.damaged_frames == 1


@pytest.mark.parametrize(
    "damage",
    [
        bytes.fromhex("B5620215FFFF"),
        bytes.fromhex("B5620107FFFF"),
        bytes.fromhex("B5620215F01F"),  # a possible length, which the count then contradicts
        GOOD[:-5],
        encode_frame(0x02, 0x15),
        encode_frame(0x02, 0x13),
    ],
    ids=["too long", "other too long", "long", "cut short", "empty RAWX", "empty SFRBX"],
)
def test_the_next_good_frame_comes_at_once_after_damage(damage):
    framer = Framer()
    assert framer.feed(damage + GOOD) == [GOOD_FRAME]
    assert (framer.damaged_frames, framer.other_bytes) == (1, len(damage))


def test_frames_behind_a_false_start_are_kept_at_the_end_of_a_file():
    framer = Framer()
    assert framer.feed(bytes.fromhex("B5620107000F") + GOOD + GOOD[:20]) == []
    assert framer.finish() == [GOOD_FRAME]


def test_endless_false_starts_hold_less_than_one_frame():
    framer, fed = Framer(), 0
    for _ in range(20):
        framer.feed(bytes.fromhex("B5620107000F") * 200)
        fed += 1_200
        assert fed - framer.other_bytes < MAX_PAYLOAD_BYTES


NOISE = st.binary(max_size=20) | st.sampled_from([b"\xb5", b"\xb5\x62", b"$GNGGA,", GOOD[:40]])


@given(st.lists(NOISE, min_size=1, max_size=8), st.integers(1, 300))
def test_every_frame_among_noise_is_found_however_the_stream_is_split(noises, size):
    stream = b"".join(noise + GOOD for noise in noises)
    framer = Framer()
    found = [f for at in range(0, len(stream), size) for f in framer.feed(stream[at : at + size])]
    assert found + framer.finish() == [GOOD_FRAME] * len(noises)
    assert framer.other_bytes == sum(map(len, noises))
    assert framer.nmea_sentences == noises.count(b"$GNGGA,")
