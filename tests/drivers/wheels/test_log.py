import gzip
import re
import subprocess
from datetime import datetime

import can
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.wheels.formats import read_frames
from drivers.wheels.log import read_wheels
from drivers.wheels.settings import WheelSettings
from drivers.wheels.signals import EXTENDED
from tests.drivers.wheels.vehicles import agilex_frame, candump_line, frames_of
from tests.needs import program

START_UNIX_S = 1_700_000_000.0
START_GPS_S = START_UNIX_S - 315_964_800 + 18
FRAMES = [agilex_frame(START_UNIX_S + 0.02 * n, 1.0, 0.5) for n in range(51)]
CLEAN = "".join(map(candump_line, FRAMES))


def assert_is_the_drive(path, settings=None, start_gps_s=START_GPS_S):
    motions = list(read_wheels(path, settings or WheelSettings()))
    span_s = motions[0].start_gps_s - start_gps_s, motions[-1].end_gps_s - start_gps_s
    assert span_s == pytest.approx((0, 1), abs=2e-3)
    assert sum(motion.forward_m for motion in motions) == pytest.approx(1.0, abs=2e-3)
    assert sum(motion.turn_rad for motion in motions) == pytest.approx(0.5, abs=2e-3)


def written(directory, suffix):
    path = directory / f"drive{suffix}"
    with can.Logger(path) as logger:
        for stamp_s, can_id, data, _ in FRAMES:
            keys = {"timestamp": stamp_s, "arbitration_id": can_id, "is_extended_id": False}
            logger(can.Message(**keys, data=data, channel=0))
            logger(can.Message(**keys, is_remote_frame=True, dlc=8, channel=0))
    return path.read_bytes()


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    directory = tmp_path_factory.mktemp("logs")
    return {suffix: written(directory, suffix) for suffix in FORMATS}


FORMATS = [".log", ".asc", ".blf", ".csv", ".db", ".trc"]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("suffix", FORMATS)
def test_each_format_of_python_can_under_any_name(tmp_path, logs, suffix, pack):
    (tmp_path / "CAN.TXT").write_bytes(pack(logs[suffix]))
    assert_is_the_drive(tmp_path / "CAN.TXT")


@pytest.mark.parametrize("suffix", [".log", ".asc", ".csv", ".trc"])
def test_text_formats_in_utf16(tmp_path, logs, suffix):
    (tmp_path / "log").write_bytes(logs[suffix].decode().encode("utf-16"))
    assert_is_the_drive(tmp_path / "log")


@pytest.mark.parametrize("suffix", [".log", ".asc", ".csv", ".trc"])
def test_a_log_may_end_anywhere_in_a_line(tmp_path, logs, suffix):
    path, lines = tmp_path / "log", logs[suffix].splitlines(keepends=True)
    last = max(n for n, line in enumerate(lines) if re.search(b"03 ?E8|A\\+gB", line))
    for cut in range(len(lines[last])):
        path.write_bytes(b"".join(lines[:last]) + lines[last][:cut])
        frames = list(read_frames(path))
        assert len(frames) >= 50
        assert all(FRAMES[0].data.startswith(frame.data) for frame in frames)
    assert len(frames) == 51


@pytest.mark.parametrize("suffix", [".asc", ".csv", ".trc"])
def test_a_damaged_line_is_skipped_and_named(tmp_path, logs, suffix, caplog):
    damaged = re.sub(b"03 E8|A\\+gB", b"?? ??", logs[suffix], count=1)
    (tmp_path / "log").write_bytes(damaged)
    assert len(list(read_frames(tmp_path / "log"))) == 50
    number = damaged[: damaged.index(b"?? ??")].count(b"\n") + 1
    assert re.search(f"line {number}: .*skipped this line", caplog.text)


@pytest.mark.parametrize("suffix", [".log", ".asc", ".csv", ".trc"])
def test_a_mostly_damaged_log_is_refused(tmp_path, logs, suffix):
    head, tail = logs[suffix][:1500], logs[suffix][1500:]
    (tmp_path / "log").write_bytes(head + re.sub(b"03 ?E8|A\\+gB", b"?? ??", tail))
    with pytest.raises(InputError, match=r"line \d+: .* of \d+ lines can't be read"):
        list(read_frames(tmp_path / "log"))


def test_a_binary_log_is_read_up_to_its_damage(tmp_path, logs, caplog):
    (tmp_path / "log").write_bytes(logs[".blf"] + bytes(99))
    assert_is_the_drive(tmp_path / "log")
    assert "only its first 51 frames are used" in caplog.text


def test_csv_from_a_spreadsheet(tmp_path, logs):
    (tmp_path / "log").write_text(logs[".csv"].decode().replace(",", ";").replace(".", ","))
    assert_is_the_drive(tmp_path / "log")


@given(suffix=st.sampled_from(FORMATS), where=st.floats(0, 1), junk=st.binary(max_size=8))
def test_damage_gives_frames_or_a_clear_error(tmp_path_factory, logs, suffix, where, junk):
    data, path = logs[suffix], tmp_path_factory.getbasetemp() / "damaged"
    at = int(where * len(data))
    path.write_bytes(data[:at] + (junk + data[at + len(junk) :] if junk else b""))
    try:
        assert 1 <= len(list(read_wheels(path, WheelSettings()))) <= 51
    except InputError as error:
        assert re.match(f"{re.escape(str(path))}.*: .", str(error))
        assert at < 2000 or suffix in (".blf", ".db")  # in text, it costs only the line


@pytest.mark.parametrize(
    "form",
    [
        " ({stamp:.6f})  can0  221   [8]  03 E8 01 F4 00 00 00 00\n",
        " ({stamp:.6f})  can0  RX - -  221   [8]  03 E8 01 F4 00 00 00 00   '........'\n",
        " ({date:%Y-%m-%d %H:%M:%S.%f})  can0       221  [08]  03 E8 01 F4 00 00 00 00\n",
        "({stamp:.6f}) can0 221##103e801f400000000 R\n",
        "({stamp:.6f}) can0 221#03E801F400000000\n({stamp:.6f}) can0 20000221#7FFF7FFF00000000\n",
    ],
    ids=["-ta", "-ta -x -a", "-tA", "CAN FD", "error frames"],
)
def test_candump_forms(tmp_path, form):
    stamps = (frame.stamp_s for frame in FRAMES)
    text = "".join(form.format(stamp=s, date=datetime.fromtimestamp(s)) for s in stamps)
    (tmp_path / "log").write_text("$ candump can0\n" + text + "^C")
    assert_is_the_drive(tmp_path / "log")


@pytest.mark.parametrize("tool", ["log2long", "log2asc"])
def test_what_can_utils_writes(tmp_path, tool):
    command = [program(tool, "can-utils"), *(["can0"] if tool == "log2asc" else [])]
    text = subprocess.run(command, input=CLEAN, text=True, capture_output=True, check=True).stdout
    (tmp_path / "log").write_text(text)
    assert_is_the_drive(tmp_path / "log")


def test_extended_ids_stay_apart(tmp_path):
    (tmp_path / "log").write_text("(1.0) can0 00000221#01\n(1.0) can0 221#01\n")
    assert [frame.can_id for frame in read_frames(tmp_path / "log")] == [EXTENDED | 0x221, 0x221]


def test_damaged_lines_are_skipped_and_counted(tmp_path, caplog):
    lines = CLEAN.splitlines(keepends=True)
    lines[10] = lines[10].replace("#03", "#3")
    (tmp_path / "log").write_text("".join(["F400000000\n", *lines, "(170000"]))
    assert_is_the_drive(tmp_path / "log")
    assert "line 12: it ends in half a byte; skipped 2 bad lines" in caplog.text


def test_a_setting_shifts_a_log_that_starts_at_zero(tmp_path):
    (tmp_path / "log").write_text(CLEAN.replace("(170000000", "(00"))
    assert_is_the_drive(tmp_path / "log", WheelSettings(time_offset_s=START_UNIX_S))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "holds no CAN frames"),
        ("1.0 0 0 0 0 0 0 1\n", "holds no CAN frames"),
        ("  can0  221   [8]  03 E8 01 F4 00 00 00 00\n", "no time stamps"),
        (candump_line(FRAMES[0]) * 9, "stamps that are not times"),
        ("base hex  timestamps relative\n", "relative time stamps"),
        (
            "".join(map(candump_line, frames_of("vesc", [(n, 1, 0) for n in range(5)]))),
            'no measurement in 0x221.*looks like wheels.profile = "vesc"',
        ),
    ],
    ids=["empty", "poses", "unstamped", "one stamp", "deltas", "other profile"],
)
def test_a_log_without_motion_says_why(tmp_path, text, words):
    (tmp_path / "log").write_text(text)
    with pytest.raises(InputError, match=words):
        list(read_wheels(tmp_path / "log", WheelSettings()))
