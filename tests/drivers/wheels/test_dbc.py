import re
import struct
from pathlib import Path

import cantools
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from drivers.errors import InputError
from drivers.wheels.dbc_file import dbc_messages
from drivers.wheels.profiles import wheel_layout
from drivers.wheels.signals import EXTENDED, Field, Frame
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


@pytest.mark.parametrize("scaling", ["(0,0)", "(1e999,0)", "(0.001,1e999)", "(1e307,0)"])
def test_a_factor_that_gives_no_speed_is_refused(tmp_path, scaling):
    path = tmp_path / "robot.dbc"
    path.write_text(Path(DBC).read_text("utf-8").replace("(0.001,0)", scaling), "utf-8")
    with pytest.raises(InputError, match="SPEED has no usable factor"):
        wheel_layout(replace(dbc(speed_signal="CHASSIS.SPEED"), dbc=str(path)))


@pytest.mark.parametrize(("sent", "read"), [(1.5, 1.5), (1e308, None), (float("nan"), None)])
def test_a_float_that_could_overflow_is_no_measurement(sent, read):
    assert Field(0, 8, "big", "float").read(struct.pack(">d", sent)) == read


def test_a_file_that_is_no_dbc_is_explained(tmp_path):
    (tmp_path / "log").write_text("(1.5) can0 221#03E8\n")
    with pytest.raises(InputError, match="is no DBC file"):
        wheel_layout(replace(dbc(speed_signal="A.B"), dbc=str(tmp_path / "log")))


def edited(tmp_path, old, new, **keys):
    text = Path(DBC).read_text("utf-8")
    assert old in text
    (tmp_path / "robot.dbc").write_text(text.replace(old, new, 1), "utf-8")
    return wheel_layout(replace(dbc(**keys), dbc=str(tmp_path / "robot.dbc")))


BIT = ' : 0|1@1+ (1,0) [0|1] "" BASE\n'


@pytest.mark.parametrize(
    "flaw",
    [
        f"BO_ 419369524 LAMP: 8 BASE\n SG_ LIT{BIT}",
        f"BO_ 900 2ND_LAMP: 8 BASE\n SG_ 0_COUNTER{BIT}",
        f"BO_ lamp\n SG_ SPEED{BIT}",
        f"BO_171 REAR: 8 BASE\n SG_ SPEED{BIT}",
        f"BO 171 REAR: 8 BASE\n SG_ SPEED{BIT}",
        f"bo_ 171 REAR 8 BASE\n SG_ SPEED{BIT}",
        f"171 REAR: 8 BASE\n SG_ SPEED{BIT}",
        f" SG_ TWICE{BIT} SG_ TWICE{BIT.replace('0|1@', '1|1@')}",
        f"# SG_ SPEED{BIT}",
        ' SG_ OPEN : 0|1@1+ (1,0) [0|1] "m BASE\n',
        " SG_ BROKEN : 0|@1+ (,) [0|1] BASE\n",
        'CM_ 145 "no kind";\nCM_ SG_ 304 "no signal";\nCM_ "no semicolon"\n',
        'CM_ BO_ 170 "a 5" wheel";\n',
        f'CM_ BO_ 256 "as in\nBO_ 7 CHASSIS: 8 BASE\n SG_ SPEED{BIT}before";\n',
        'VAL_ 501 NOBODY 1 "One";\nVAL_ 170 REAR_LEFT 1 "One"\nBA_ "Unknown" BO_ 9 1;\n',
        "<<<<<<< HEAD\nNEW_KEYWORD_ 1 2 3\n",
    ],
)
@pytest.mark.parametrize("before", ["BO_ 256", "BO_ 257"])
def test_a_flaw_in_what_is_not_read_stops_nothing(tmp_path, flaw, before):
    keys = {"speed_signal": "CHASSIS.SPEED", "reverse_signal": "GEAR = Reverse"}
    assert edited(tmp_path, before, flaw + before, **keys) == wheel_layout(dbc(**keys))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0|16@1+ (0.001,0)", "0|16@1+ (0,001,0)", "line 14: 'SG_ SPEED .* can't be read"),
        ("BO_ 256", "BO_ 0x100", "line 13: 'BO_ 0x100 CHASSIS.* can't be read"),
        ("BO_ 256", "BO_256", "line 13: 'BO_256 CHASSIS.* can't be read"),
        ("SG_ SPEED :", "SG SPEED :", "line 14: 'SG SPEED .* can't be read"),
        ("SG_ GEAR :", "SG_ SPEED :", "lines 14 and 17: CHASSIS has two signals named SPEED"),
        ("SG_ SPEED :", f"SG_ OTHER m0{BIT} SG_ SPEED m1 :", "CHASSIS has no multiplexer"),
        ("SG_ SPEED :", f"SG PAGE M{BIT} SG_ SPEED m1 :", "CHASSIS has no multiplexer"),
        ("VAL_ ", "SIG_VALTYPE_ 256 SPEED : float;\nVAL_ ", "SIG_VALTYPE_ of SPEED"),
    ],
)
def test_a_flaw_in_what_is_read_is_named(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        edited(tmp_path, old, new, speed_signal="CHASSIS.SPEED")


def test_a_lone_multiplexed_signal_is_read_from_every_frame(tmp_path, caplog):
    keys = {"speed_signal": "CHASSIS.SPEED"}
    assert edited(tmp_path, "SG_ SPEED :", "SG_ SPEED m0 :", **keys) == wheel_layout(dbc(**keys))
    assert "CHASSIS has no multiplexer" in caplog.text


def test_a_signal_may_be_repeated_alike_on_another_page(tmp_path):
    again = 'SG_ RIGHT m2 : 8|16@1+ (1,0) [0|0] "ticks" BASE\n SG_ RIGHT'
    (signal,) = edited(tmp_path, "SG_ RIGHT", again, speed_signal="ENCODERS.RIGHT").travel
    assert [signal.read(bytes([page, 7, 0])) for page in range(3)] == [None, 7, 7]


@pytest.mark.parametrize(
    "before",
    [
        'CM_ SG_ 170 S "speed"; // 17" wheel\n',
        'CM_ SG_ 170 S "speed"; ',
        'CM_ SG_ 170 S "17" wheel" ;\n',
        'CM_ SG_ 170 S "17" wheel"; ',
        'CM_ SG_ 170 S "no end;\n',
        'CM_ SG_ 170 S "C:\\";\n',
        'CM_ SG_ 170 S "http://example.org"; ',
        'VAL_ 170 S 0 "17" wheel";\n',
    ],
)
def test_nothing_hides_that_a_signal_is_a_float(before):
    head = 'BO_ 170 W: 8 A SG_ S : 0|32@1- (1,0) [0|0] "m/s" A\n'
    (message,) = dbc_messages(f'{head}{before}SIG_VALTYPE_ 170 S : 1;\nCM_ BO_ 170 "last";\n')
    assert message.signals["S"].type == "float"


def test_a_long_id_may_have_its_mark_in_one_place_only():
    text = 'BO_ 4096 W: 8 A SG_ S : 0|32@1- (1,0) [0|0] "" A SIG_VALTYPE_ 2147487744 S : 1;'
    assert dbc_messages(text)[0].signals["S"].type == "float"


RICH = (
    Path(DBC).read_text("utf-8").replace("BS_:", "NS_ : CM_ BA_ VAL_ SIG_VALTYPE_ BS_:")
    + """SIG_VALTYPE_ 9 VALUE : 1;
BO_ 9 SHORT: 8 BASE
 SG_ PAGE M : 0|8@1+ (1,0) [0|0] "" BASE,BO1
 SG_ ITEM m2M : 8|8@1+ (1,0) [0|0] "" BASE
 SG_ VALUE m3 : 32|32@1- (0.5,0) [0|0] "m/s" BASE
CM_ BO_ 9 "as in\nBO_ 7 OLD: 8 BASE\n SG_ VALUE : 0|1@1+ (1,0) [0|1] \\"\\" BASE; // 17\\" wheel";
CM_ SG_ 9 VALUE "not SIG_VALTYPE_ 9 PAGE : 1;";
BA_DEF_ SG_ "SystemSignalLongSymbol" STRING;
BA_ "SystemSignalLongSymbol" SG_ 9 VALUE "Velocity";
VAL_ 9 PAGE 0 "a;b" 1 "VAL_ 9" 2 "c//d";
VAL_TABLE_ Other 5 "Five";
SG_MUL_VAL_ 9 ITEM PAGE 2-2;
SG_MUL_VAL_ 9 VALUE ITEM 3-4, 7-7;
"""
)
TOKENS = re.findall(r'"(?:\\"|[^"])*"|-?\d[\d.]*|\w+|\S', RICH)
GAPS = ("", " ", "\t", "\n", "\r\n\n  ", ' // 17" wheel; SG_ X : 0|1@1+\n', "//BO_ 1 A: 8 B\n")


@given(rng=st.randoms(use_true_random=True))
def test_spaces_line_breaks_and_remarks_matter_no_more_than_to_cantools(rng):
    text = ""
    for token in TOKENS:
        would_join = re.fullmatch(r"[\w+-]\w", text[-1:] + token[0])
        text += rng.choice(GAPS[bool(would_join) :]) + token
    ours = {
        (message.name, message.number, message.is_j1939, one.name): (
            (one.start, one.length, one.scale, one.offset, one.unit, one.type == "float"),
            (one.choices, [value for some in one.multiplexer_values for value in some]),
            message.flaw + one.flaw,
        )
        for message in dbc_messages(text)
        for one in message.signals.values()
    }
    assert ours == {
        (
            message.name,
            message.frame_id | EXTENDED * message.is_extended_frame,
            message.protocol == "j1939",
            one.name,
        ): (
            (one.start, one.length, one.scale, one.offset, one.unit or "", one.is_float),
            (dict(one.choices or {}), sorted(one.multiplexer_ids or ())),
            "",
        )
        for message in cantools.database.load_string(text, "dbc", strict=False).messages
        for one in message.signals
    }


def test_a_long_id_without_its_mark_is_an_extended_one(tmp_path):
    layout = edited(tmp_path, "BO_ 256", "BO_ 419369524", speed_signal="CHASSIS.SPEED")
    assert layout.travel[0].can_id == EXTENDED | 419369524


def test_long_names_floats_and_nested_multiplexers(tmp_path):
    added = """BO_ 9 SHORT: 8 BASE
 SG_ PAGE M : 0|8@1+ (1,0) [0|0] "" BASE
 SG_ ITEM m2M : 8|8@1+ (1,0) [0|0] "" BASE
 SG_ VALUE m3 : 32|32@1- (.5,0) [0|0] "m/s" BASE
BA_ "SystemMessageLongSymbol" BO_ 9 "Drive";
BA_ "SystemSignalLongSymbol" SG_ 9 VALUE "Velocity";
SIG_VALTYPE_ 9 VALUE : 1;
SG_MUL_VAL_ 9 ITEM PAGE 2-2;
SG_MUL_VAL_ 9 VALUE ITEM 3-4, 7-7;
VAL_ """
    (signal,) = edited(tmp_path, "VAL_ ", added, speed_signal="Drive.Velocity").travel
    read = [signal.read(struct.pack("<BB2xf", *at, 1.5)) for at in ((2, 4), (2, 7), (2, 5), (1, 3))]
    assert (read, signal.scale) == ([1.5, 1.5, None, None], 0.5)
