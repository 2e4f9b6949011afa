import gzip
import random

import numpy as np
import pytest

from agent.recording import event_lines, receiver_bytes
from agent.recording.blocks import MAX_BYTES, Kind, encode_block, find_blocks
from agent.recording.columns import pack_integers, unpack_integers
from agent.recording.layouts import Batch, Packed
from estimator.measurements import Motion
from tests.agent.recording import samples
from tests.needs import recording

pytestmark = pytest.mark.filterwarnings("error")


def stored(parts):
    (block,) = find_blocks(encode_block(Kind.RECEIVER, 0, parts))
    return block


def size_after_a_round_trip(codec, data):
    block = stored(codec.pack(data))
    assert codec.unpack(block.parts()) == data
    return block.end


def test_integers_of_every_length_come_back():
    values = [sign * 2**bits + off for bits in range(63) for sign in (1, -1) for off in (-1, 0)]
    values = np.array([*values, -(2**63), 2**63 - 1])
    parts = iter(stored(pack_integers(values)).parts())
    assert unpack_integers(parts, len(values)).tolist() == values.tolist()


def test_any_bytes_of_a_receiver_come_back_the_same():
    streams = [samples.wild_stream(random.Random(seed)) for seed in range(200)]
    assert sum(len(receiver_bytes.pack(data)) > 1 for data in streams) > 100
    for data in streams:
        size_after_a_round_trip(receiver_bytes, data)


def test_any_events_come_back_the_same():
    for seed in range(100):
        lines = samples.event_lines(random.Random(seed), seed % 20, wild=True)
        size_after_a_round_trip(event_lines, lines)


def test_a_measurement_takes_seven_bytes_of_its_32():
    data = b"".join(samples.sky(random.Random(1), epochs=50))
    assert size_after_a_round_trip(receiver_bytes, data) / (50 * 5 * len(samples.SIGNALS)) < 7


def test_a_motion_takes_eight_bytes():
    assert size_after_a_round_trip(event_lines, samples.event_lines(random.Random(1), 130)) < 1040


def test_rounding_moves_odometry_by_half_a_micrometre_at_most():
    motion = event_lines.rounded(Motion(1.0, 2.0, 0.123456789, -1e-9, 0.0, None, signed=False))
    assert motion == Motion(1.0, 2.0, motion.forward_m, 0.0, 0.0, None, signed=False)
    assert 0 < abs(motion.forward_m - 0.123456789) < 0.5e-6


@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("colorado-walk/gnss.ubx", 0.35),
        ("umea-walk/gnss.ubx", 0.35),
        ("formats/dualband-4hz-lossy-gal9.ubx", 0.5),
        ("formats/m8t-10hz-gal9.ubx", 0.4),
        ("rtk/oxford-float.ubx.gz", 0.4),
    ],
)
def test_real_logs_come_back_the_same(name, share):
    data = recording(name).read_bytes()
    data = gzip.decompress(data) if name.endswith(".gz") else data
    pieces = [data[start : start + 90_000] for start in range(0, len(data), 90_000)]
    assert sum(size_after_a_round_trip(receiver_bytes, one) for one in pieces) < share * len(data)


def test_noise_in_the_shape_of_measurements_does_not_grow():
    rng = random.Random(1)
    raw = b"".join(samples.rawx(0.0, [rng.randbytes(32) for _ in range(255)]) for _ in range(600))
    assert len(raw) > MAX_BYTES
    (data,) = Packed().add(Batch(raw, b"", None), syncs=False)
    assert len(data) < 1.001 * len(raw)
    assert b"".join(receiver_bytes.unpack(block.parts()) for block in find_blocks(data)) == raw


@pytest.mark.parametrize("parts", [[bytes(MAX_BYTES + 1)], [bytes(MAX_BYTES // 2 + 1)] * 2])
def test_a_block_that_inflates_too_far_is_refused(parts):
    with pytest.raises(ValueError, match="expands too far"):
        stored(parts).parts()


def test_parts_that_stand_for_too_much_are_refused():
    heads = np.zeros((16, 1000), np.uint8)
    heads[11, 0] = 255  # measurements, in this epoch and so in each
    with pytest.raises(ValueError, match="expands too far"):
        receiver_bytes.unpack([b"", bytes(4000), heads.tobytes()])
    with pytest.raises(ValueError, match="expands too far"):
        event_lines.unpack([b"\x01" * 30_000, b""])
