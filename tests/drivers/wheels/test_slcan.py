import pytest

from drivers.wheels.profiles import wheel_layout
from drivers.wheels.settings import WheelSettings
from drivers.wheels.signals import EXTENDED
from drivers.wheels.slcan import SlcanDecoder

STREAM = (
    b"\r\aV1013\rz\rr2218\r"  # replies, and a remote frame
    b"t2212ABCD\rT18FEF1001ff\rx000002211EE\r\nt2212ABCD12F0\r"
    b"d2219" + b"01" * 12 + b"\rt1000\r"
)
FRAMES = [
    (0x221, b"\xab\xcd"),
    (EXTENDED | 0x18FEF100, b"\xff"),
    (EXTENDED | 0x221, b"\xee"),
    (0x221, b"\xab\xcd"),
    (0x221, b"\1" * 12),
    (0x100, b""),
]


@pytest.mark.parametrize("size", [1, 7, 999])
def test_each_kind_of_line_however_the_bytes_come(size):
    decoder = SlcanDecoder()
    pieces = (STREAM[at : at + size] for at in range(0, len(STREAM), size))
    assert [frame[1:3] for piece in pieces for frame in decoder.feed(piece, 0.0)] == FRAMES
    assert decoder.garbled == 0


def test_only_the_wheels_frames_are_kept():
    decoder = SlcanDecoder(wheel_layout(WheelSettings(profile="j1939")).signals)
    assert [frame[1:3] for frame in decoder.feed(STREAM, 0.0)] == [FRAMES[1]]


@pytest.mark.parametrize(
    "line", [b"t2212ABC", b"t2212AB", b"t2212ABCDEF", b"t2212AB\xc3D", b"\x80", b"t" * 9999]
)
def test_a_garbled_line_is_counted_and_gives_no_frame(line):
    decoder = SlcanDecoder()
    assert [frame.data for frame in decoder.feed(line + b"\rt221101\r", 0.0)] == [b"\1"]
    assert decoder.garbled == 1
