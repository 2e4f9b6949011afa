import struct
from pathlib import Path

import cantools
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from drivers.errors import InputError
from drivers.wheels.profiles import wheel_layout
from drivers.wheels.signals import Frame
from tests.drivers.wheels.vehicles import DBC, dbc, decode, speed_m_s


@given(
    start=st.integers(0, 63),
    length=st.integers(1, 64),
    kind=st.sampled_from(["0+", "0-", "1+", "1-"]),
    data=st.binary(min_size=16, max_size=16),
)
def test_any_signal_reads_as_cantools_reads_it(tmp_path_factory, start, length, kind, data):
    text = f'VERSION ""\nBO_ 5 M: 16 A\n SG_ S : {start}|{length}@{kind} (1,0) [0|0] "m/s" A\n'
    path = tmp_path_factory.getbasetemp() / "any.dbc"
    path.write_text(text)
    (signal,) = wheel_layout(replace(dbc(speed_signal="M.S"), dbc=str(path))).travel
    assert signal.read(data) == cantools.database.load_string(text).decode_message(5, data)["S"]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_a_file_from_windows(tmp_path, encoding):
    path = tmp_path / "robot.dbc"
    path.write_text(Path(DBC).read_text("utf-8"), encoding, newline="\r\n")
    settings = dbc(speed_signal="chassis.speed", turn_signal="yaw_rate")
    assert wheel_layout(replace(settings, dbc=str(path))) == wheel_layout(settings)


def chassis(*raw_speeds):
    return [Frame(n / 10, 256, struct.pack("<H6x", raw)) for n, raw in enumerate(raw_speeds)]


def test_codes_past_the_range_are_not_speeds():
    motions = decode(dbc(speed_signal="CHASSIS.SPEED"), chassis(1000, 0xFFFF, 1000))
    assert list(map(speed_m_s, motions)) == pytest.approx([1.0])


def test_a_unit_in_the_setting_overrides_the_file():
    (motion,) = decode(dbc(speed_signal="CHASSIS.SPEED [mph]"), chassis(1000, 1000))
    assert speed_m_s(motion) == pytest.approx(0.44704)


def test_an_unsigned_type_has_no_direction_until_it_shows_one():
    raws = [7127, 7127, 6407, 6407, 7127, 7127]
    sent = [Frame(n / 10, 170, struct.pack(">H6x", raw)) for n, raw in enumerate(raws)]
    motions = decode(dbc(speed_signal="FRONT_RIGHT"), sent)
    assert [motion.signed for motion in motions] == [False, False, True, True, True]
    assert list(map(speed_m_s, motions)) == pytest.approx([1, 0, -1, 0, 1])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"speed_signal": "CHASIS.SPEED"}, "try CHASSIS.SPEED"),
        ({"speed_signal": "SPEED"}, "2 signals named SPEED; try CHASSIS.SPEED or CCVS.SPEED"),
        ({"speed_signal": "ENCODERS.LEFT"}, r"\[UNIT\].*km/h"),
        ({"speed_signal": "a/b"}, "MESSAGE.SIGNAL"),
        ({"speed_signal": "REAR_LEFT", "turn_signal": "REAR_RIGHT"}, "turn_signal.*deg/s"),
        ({"speed_signal": "REAR_LEFT", "reverse_signal": "GEAR"}, "park, reverse, neutral"),
    ],
)
def test_a_wrong_choice_is_explained(keys, words):
    with pytest.raises(InputError, match=words):
        wheel_layout(dbc(**keys))


@pytest.mark.parametrize("scaling", ["(0,0)", "(1e999,0)", "(0.001,1e999)"])
def test_a_factor_that_gives_no_speed_is_refused(tmp_path, scaling):
    path = tmp_path / "robot.dbc"
    path.write_text(Path(DBC).read_text("utf-8").replace("(0.001,0)", scaling), "utf-8")
    with pytest.raises(InputError, match="SPEED has no usable factor"):
        wheel_layout(replace(dbc(speed_signal="CHASSIS.SPEED"), dbc=str(path)))


def test_a_file_that_is_no_dbc_is_explained():
    with pytest.raises(InputError, match="is no DBC file"):
        wheel_layout(replace(dbc(speed_signal="A.B"), dbc=__file__))
