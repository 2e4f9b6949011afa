"""Fuzz targets for packed recordings."""

import functools
import tempfile
from pathlib import Path

from agent.recording import event_lines, receiver_bytes
from agent.recording.blocks import Kind, encode_block, find_blocks
from agent.recording.reader import Recording
from agent.recording.stored import find_segments
from drivers.errors import InputError
from tests.agent.recording import samples
from tests.benchmarks.fuzz_tools import damaged
from tests.needs import ROOT


@functools.cache
def sample():
    return (ROOT / "tests/stored/recording-packed-1/000001.rec").read_bytes()


def packing(rng):
    """Whatever a receiver sends comes back to the byte."""
    for codec, data in (
        (receiver_bytes, damaged(samples.wild_stream(rng), rng)),
        (event_lines, samples.event_lines(rng, rng.randrange(5), wild=True)),
    ):
        (block,) = find_blocks(encode_block(Kind.RECEIVER, 0, codec.pack(data)))
        assert codec.unpack(block.parts()) == data


def packed_segments(rng):
    """Damage to the file, or to a block's parts behind a checksum that holds."""
    data, blocks = sample(), list(find_blocks(sample()))
    if rng.random() < 0.3:
        data = damaged(data, rng)
    else:
        block = rng.choice(blocks)
        parts, at = block.parts(), rng.randrange(len(block.parts()))
        noise = bytes(rng.choice((byte, rng.randrange(256))) for byte in parts[at][:50])
        changed = [damaged(parts[at], rng)], [noise + parts[at][50:]], [], [b"", b""]
        parts[at : rng.choice((at + 1, at + 1, None))] = rng.choice(changed)
        kind = rng.choice([Kind(block.kind)] * 9 + list(Kind))
        data = encode_block(kind, 0, parts) + data[: blocks[0].end]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "000001.rec")).write_bytes(data)
        (segment,) = find_segments(path)
        segment.last_frame()
        assert sum(map(len, (*segment.receiver_bytes(), *segment.event_lines()))) < 10_000_000
        try:
            Recording(path)
        except InputError as error:
            assert "000001.rec" in str(error) or "segment 1" in str(error)


TARGETS = {target.__name__: target for target in (packing, packed_segments)}
