"""Logs as other people's tools write them."""

from datetime import UTC, datetime

import can
import pytest

from drivers.errors import InputError
from drivers.wheels.bus_choice import BusChoice
from drivers.wheels.formats import read_frames
from drivers.wheels.log import read_wheels
from drivers.wheels.profiles import wheel_layout
from drivers.wheels.settings import WheelSettings
from drivers.wheels.signals import EXTENDED, Frame
from estimator.gpstime import gps_from_unix
from tests.drivers.wheels.vehicles import agilex_frame, candump_line, frames_of, speed_m_s


@pytest.fixture
def saved(tmp_path):
    def saved(text, encoding="utf-8"):
        (tmp_path / "log").write_text(text, encoding)
        return tmp_path / "log"

    return saved


def asc(*lines, date="Mon Feb 15 07:23:38.000 pm 2021", base="hex"):
    head = f"date {date}", f"base {base}  timestamps absolute", f"Begin TriggerBlock {date}"
    return "\n".join((*head, *lines, "End TriggerBlock\n"))


ASC_START_S = datetime(2021, 2, 15, 19, 23, 38).timestamp()
ASC_LINE = "   1.500000 1  221             Rx   d 2 03 E8"


@pytest.mark.parametrize(
    ("date", "month", "hour"),
    [
        ("Mon Mrz 15 19:23:38.250 2021", 3, 19),
        ("Mo Mär 15 07:23:38,250 nachm. 2021", 3, 19),
        ("Mit Dez 15 12:23:38.250 am 2021", 12, 0),
        ("mar. févr. 15 19:23:38.250 2021", 2, 19),
        ("mar. juil. 15 19:23:38.250 2021", 7, 19),
        ("dim. août 15 19:23:38.250 2021", 8, 19),
        ("mar 15 ene 07:23:38.250 p. m. 2021", 1, 19),
        ("ven ott 15 19:23:38.250 2021", 10, 19),
        ("za mei 15 12:23:38.250 PM 2021", 5, 12),
        ("ma marras 15 19:23:38.250 2021", 11, 19),
        ("pt paź 15 19:23:38.250 2021", 10, 19),
        ("Пт май 15 19:23:38.250 2021", 5, 19),
        ("周一 11月 15 07:23:38.250 下午 2021", 11, 19),
        ("Mon 02 15 19:23:38.250 2021", 2, 19),
        ("mar 2 15 07:23:38.250 pm 2021", 2, 19),
        ("15.03.2021 19:23:38.250", 3, 19),
    ],
)
def test_an_asc_date_in_the_computer_s_language(saved, caplog, date, month, hour):
    (frame,) = read_frames(saved(asc(ASC_LINE, date=date)))
    assert frame.stamp_s == datetime(2021, month, 15, hour, 23, 39, 750_000).timestamp()
    assert not caplog.text


def test_python_can_s_unpadded_milliseconds(saved):
    (frame,) = read_frames(saved(asc(ASC_LINE, date="Mon Feb 15 19:23:38.5 2021")))
    assert frame.stamp_s - ASC_START_S == pytest.approx(1.505)


@pytest.mark.parametrize("date", ["Xx Yyy 15 19:23:38 2021", "03/04/2021 19:23:38"])
def test_a_date_that_is_unknown_or_ambiguous_is_not_guessed(saved, caplog, date):
    (frame,) = read_frames(saved(asc(ASC_LINE, date=date)))
    assert frame.stamp_s == 1.5
    assert f"its date {date!r} can't be read" in caplog.text


def test_an_asc_whose_measurement_starts_in_1970(saved, caplog):
    """As python-can writes it for an adapter that counts from 0."""
    start = datetime.fromtimestamp(0).strftime("Begin Triggerblock Thu %m/%d/%Y %H:%M:%S.0")
    (frame,) = read_frames(saved(asc(start, ASC_LINE)))
    assert frame.stamp_s == 1.5
    assert not caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "base hex  timestamps absolute\n1613417018.5 1  221  Rx   d 2 03 E8\n",
        ";$FILEVERSION=1.1\n 1) 1613417018500.0 Rx 0221 2 03 E8\n",
        asc("1613417018.5 1  221  Rx   d 2 03 E8"),
        ";   Start time: 15.02.2021 19:23:38.500\n 1) 1613417018500 0221 2 03 E8\n",
    ],
    ids=["asc", "trc", "dated asc", "dated trc"],
)
def test_stamps_in_unix_time_need_no_date(saved, caplog, text):
    assert [frame.stamp_s for frame in read_frames(saved(text))] == [1613417018.5]
    assert not caplog.text


@pytest.mark.parametrize(
    "title", ["Date 2021-02-15 19:23:38", "; start time: noon", "# timestamp, arbitration_id#data"]
)
def test_a_title_does_not_make_a_candump_log_another_format(saved, title):
    frames = read_frames(saved(f"{title}\n(1.5) can0 221#03E8\n"))
    assert list(frames) == [Frame(1.5, 0x221, b"\x03\xe8", "can0")]


def test_each_kind_of_asc_line(saved, caplog):
    text = asc(
        " -39.250000 1  221    Rx   d 2 03 E8",
        "   0.000000 Start of measurement",
        "   0.250000 CAN 1 Status:chip status error active",
        "   0.500000 1  Statistic: D 0 R 0 XD 0 XR 0 E 0 O 0 B 0.00%",
        "   1.000000 1  BatteryState Rx   d 1 01  Length = 0 BitCount = 0 ID = 529",
        "   1.250000 1  Lamp_2 Rx   d 1 01",
        "   1.300000 1  Öl-Druck Rx   d 1 01",
        "   1.375000 1  4WD Rx   d 1 04  Length = 0 BitCount = 0 ID = 55",
        "   1.500000 2  ACC Tx   d 1 02  Length = 0 BitCount = 0 ID = 418119424x",
        "   1.750000 1  ErrorFrame",
        "   2.000000 1  221    Rx   r 8",
        "   2.250000 1  J1939TP FEE3p  6  0  0  -  Rx   d 9 A0 0F A6 60 3B D1 40 1F DE",
        "   2.500000 CANFD   1 Rx  167x  4WD_Modes  1 0 9 12"
        + " 73" * 12
        + "  102187  133  323000",
        "   2.750000 CANFD   1 Rx  7d   0 1 1  1 05  102187  133  323000",
    )
    assert [(one.stamp_s - ASC_START_S, *one[1:]) for one in read_frames(saved(text))] == [
        (-39.25, 0x221, b"\x03\xe8", "1"),
        (1.0, 529, b"\1", "1"),
        (1.375, 55, b"\4", "1"),
        (1.5, EXTENDED | 418119424, b"\2", "2"),
        (2.5, EXTENDED | 0x167, b"s" * 12, "1"),
        (2.75, 0x7D, b"\5", "1"),
    ]
    assert not caplog.text


@pytest.mark.parametrize(
    "line",
    [
        "1.5 1 0x221 Rx d 2 03 E8",
        "1.5 1 0X221x Rx d 0x2 0x03 0xE8",
        "1.5 1 221 TxRq d 2 3 e8",
        "1.5 CANFD 1 TxRq 0x221 1 0 2 2 03 E8 1021 133",
    ],
)
def test_rare_asc_lines_read_as_python_can_reads_them(saved, line):
    path = saved(asc(line))
    assert [frame[1:3] for frame in read_frames(path)] == as_python_can(can.ASCReader(path))


def as_python_can(reader):
    with reader:
        (message,) = reader
    return [(message.arbitration_id | EXTENDED * message.is_extended_id, bytes(message.data))]


def test_an_asc_in_decimal(saved):
    (frame,) = read_frames(saved(asc("1.5 1  545  Rx   d 2   3 232", base="dec")))
    assert frame[1:3] == (0x221, b"\x03\xe8")


def test_an_asc_with_names_and_no_ids_says_so(saved):
    with pytest.raises(InputError, match="export it with numeric ids"):
        list(read_frames(saved(asc("1.5 1  Motion  Rx   d 2 03 E8"))))


def test_wheels_that_are_logged_by_name_on_a_busy_bus_are_pointed_out(saved, caplog):
    lines = ["1.5 1  Motion  Rx   d 2 03 E8", *["1.5 1  100  Rx   d 1 00"] * 9] * 100
    with pytest.raises(InputError, match="no measurement in 0x221"):
        list(read_wheels(saved(asc(*lines)), WheelSettings()))
    assert "100 frames with a name and no id, such as Motion" in caplog.text


TRC_START = ";$STARTTIME=44548.6028595139\n"
TRC = {
    "1.0": (
        ";####\n;    Start time: 18.12.2021 14:28:07.062\n;    Columns description:\n",
        "  1)  17535  0221  2  03 E8\n  2)  17540  FFFFFFFF  4  00 00 00 08 -- BUSHEAVY\n"
        "  3)  17600  0704  1  RTR\n",
    ),
    "1.1": (TRC_START, " 1) 17535.0 Rx 0221 2 03 E8\n 2) 17540.3 Warng FFFFFFFF 4 00 00 00 08\n"),
    "1.2": (TRC_START, " 1) 17535.000 1 Rx 0221 2 03 E8\n"),
    "1.3": (TRC_START, " 1) 17535.000 1 Tx 0221 - 2 03 E8\n"),
    "2.0": (TRC_START, " 1 17535.000 DT 0221 Rx 2 03 E8\n 2 17540.0 ST Rx 00 00 00 08\n"),
    "2.1": (
        TRC_START.replace(".", ",") + ";$COLUMNS=N,O,T,B,I,d,R,L,D\n",
        " 1 17535,000 DT 1 0221 Rx - 2 03 E8\n 2 17540,0 RR 1 0221 Rx - 2\n 3 17541,0 EV 1 Hi\n",
    ),
}


@pytest.mark.parametrize("version", TRC)
def test_each_version_of_trc(saved, caplog, version):
    first = "" if version == "1.0" else f";$FILEVERSION={version}\n"
    (frame,) = read_frames(saved(first + "".join(TRC[version])))
    stamp_s = datetime(2021, 12, 18, 14, 28, 24, 597_000, UTC).timestamp()
    assert frame == (pytest.approx(stamp_s, abs=1e-4), 0x221, b"\x03\xe8", "1")
    assert not caplog.text


@pytest.mark.parametrize(
    "text",
    [
        ";$FILEVERSION=1.1\n 1) 5.0 Rx 0221 2 3 E8\n",
        ";$FILEVERSION=2.0\n;$COLUMNS=N,O,T,I,d,l,D\n 1 5.0 DT 0221 Rx 2 03E8\n",
    ],
)
def test_rare_trc_lines_read_as_python_can_reads_them(saved, text):
    path = saved(text)
    assert [frame[1:3] for frame in read_frames(path)] == as_python_can(can.TRCReader(path))


def test_a_start_in_the_settings_replaces_that_in_a_trc_s_comment(saved):
    path = saved(TRC["1.0"][0] + " 1) 0 0221 2 03 E8\n 2) 100 0221 2 03 E8\n")
    (motion,) = read_wheels(path, WheelSettings(time_offset_s=1.7e9))
    assert motion.start_gps_s == gps_from_unix(1.7e9)


def two_buses(**speeds):
    sent = (
        candump_line(agilex_frame(n / 50 + place / 200, speed)).replace("can0", bus)
        for n in range(50)
        for place, (bus, speed) in enumerate(speeds.items())
    )
    return "".join(sent)


@pytest.mark.parametrize(("channel", "speed"), [("can0", 1.0), ("can1", 0.25)])
def test_of_two_buses_the_named_one_is_followed(saved, caplog, channel, speed):
    motions = read_wheels(saved(two_buses(can1=0.25, can0=1.0)), WheelSettings(channel=channel))
    assert list(map(speed_m_s, motions)) == pytest.approx([speed] * 25, abs=1e-4)
    # can0 is the default, so the user may not know of the choice.
    assert "can1 and can0; only can0" in caplog.text if channel == "can0" else not caplog.text


def on_bus(bus, speed, times_s):
    return [(t, candump_line(agilex_frame(t, speed)).replace("can0", bus)) for t in times_s]


def merged(*buses):
    return "".join(line for _, line in sorted(one for bus in buses for one in bus))


TENTHS_S = [n / 10 for n in range(600)]


@pytest.mark.parametrize("channel", ["can0", "can1"])
def test_another_bus_stands_in_while_the_named_one_is_silent(saved, caplog, channel):
    text = merged(on_bus("can0", 1, TENTHS_S[:100]), on_bus("can1", 1, TENTHS_S[100:]))
    motions = read_wheels(saved(text), WheelSettings(channel=channel))
    assert sum(motion.forward_m for motion in motions) == pytest.approx(59.5, abs=0.01)
    assert f"can0 and can1; {channel} was followed, and another" in caplog.text


def test_a_stray_frame_on_the_named_bus_costs_under_a_second(saved):
    text = merged(on_bus("can0", 0, [30.05]), on_bus("can1", 1, TENTHS_S))
    assert 58.9 < sum(one.forward_m for one in read_wheels(saved(text), WheelSettings())) < 60


def test_no_other_bus_gets_in_between_the_frames_of_a_slow_one(saved):
    text = merged(on_bus("slow", 1, range(1, 60)), on_bus("fast", 5, TENTHS_S))
    assert {frame.bus for frame in chosen(saved(text), "slow")} == {"slow"}


def chosen(path, channel):
    return BusChoice(wheel_layout(WheelSettings()).signals, channel).chosen(read_frames(path))


def test_a_bus_that_says_not_available_shuts_out_no_other(saved, caplog):
    text = "".join(
        f"({t}) can0 18FEF121#FFFFFFFFFFFFFFFF\n({t}) can1 18FEF100#FF9A03FFFFFFFFFF\n"
        for t in TENTHS_S
    )
    motions = read_wheels(saved(text), WheelSettings(profile="j1939"))
    assert sum(motion.forward_m for motion in motions) == pytest.approx(59.93, abs=0.01)
    assert not caplog.text


def test_two_buses_of_which_neither_is_named_are_both_named_even_if_the_replay_ends_early(
    saved, caplog
):
    motions = read_wheels(saved(two_buses(body=0.25, drive=1.0)), WheelSettings())
    assert speed_m_s(next(motions)) == pytest.approx(0.25, abs=1e-4)
    motions.close()
    assert "0x221 is on the buses body and drive" in caplog.text


def test_the_other_bus_is_named_where_the_first_gives_no_motion(saved):
    text = "".join(
        f"({n / 50}) body 311#{n * 0x1357_9BDF % 2**32:08X}00000000\n"
        f"({n / 50}) drive 311#{n:08X}{n:08X}\n"
        for n in range(50)
    )
    with pytest.raises(InputError, match="0x311 is on the buses body and drive"):
        list(read_wheels(saved(text), WheelSettings(reading="counters")))


@pytest.mark.parametrize("suffix", [".asc", ".blf"])
def test_vector_s_formats_count_their_buses_from_1(tmp_path, suffix):
    with can.Logger(path := tmp_path / f"log{suffix}") as logger:
        for channel in range(2):
            logger(can.Message(1.7e9, 0x221, data=b"\1", channel=channel))
    assert [frame.bus for frame in read_frames(path)] == ["1", "2"]


def test_each_wheel_may_have_a_bus_of_its_own(saved, caplog):
    sent = frames_of("odrive", ((n / 10, 1.0, 0.0) for n in range(11)))
    text = "".join(map(candump_line, sent)).replace("can0 029", "can1 029")
    motions = read_wheels(saved(text), WheelSettings(profile="odrive"))
    assert list(map(speed_m_s, motions)) == pytest.approx([1.0] * 10, abs=1e-4)
    assert not caplog.text


@pytest.mark.parametrize(
    ("vehicle", "steering", "advice"),
    [
        ("agilex four wheels", "ackermann", 'set wheels.steering = "four_wheel"'),
        ("agilex four wheels", "differential", '"four_wheel" for a Ranger'),
        ("agilex ackermann", "skid", '"ackermann" for an AgileX Hunter'),
        ("agilex ackermann", "ackermann", None),
        ("agilex", "differential", None),
    ],
)
def test_the_wrong_kind_of_steering_is_named(saved, caplog, vehicle, steering, advice):
    sent = frames_of(vehicle, ((n / 50, 1.0, 0.3) for n in range(50)))
    assert list(
        read_wheels(saved("".join(map(candump_line, sent))), WheelSettings(steering=steering))
    )
    assert advice in caplog.text if advice else not caplog.text


def test_a_csv_s_columns_go_by_their_names(saved):
    text = "Drive 3\n;data;Timestamp;arbitration_id;note\n0;A+g=;1,5;0x221;x\n"
    assert list(read_frames(saved(text))) == [Frame(1.5, 0x221, b"\x03\xe8")]


def test_a_csv_s_flags_may_be_named_as_a_message_s_attributes(saved):
    head = "timestamp,arbitration_id,is_extended_id,is_remote_frame,is_error_frame,dlc,data (b64)"
    text = f"{head}\n1.5,0x221,1.0,0,0,2,A+g=\n1.6,0x221,0,0,True,2,A+g=\n"
    assert list(read_frames(saved(text))) == [Frame(1.5, EXTENDED | 0x221, b"\x03\xe8")]


@pytest.mark.parametrize(("column", "cell"), [("dlc,", "8,"), ("", "")])
def test_a_csv_s_hexadecimal_data_is_not_taken_for_base64(saved, column, cell):
    text = f"timestamp,arbitration_id,{column}data\n1.5,0x221,{cell}03E8000000000000\n"
    with pytest.raises(InputError, match=r"line 2: .* is not the base64"):
        list(read_frames(saved(text)))
