"""A log of another kind, or a damaged one, is named for what it is."""

import random
import struct
from binascii import crc_hqx

import pytest
from pyrtcm import calc_crc24q

from drivers.simulated.stream import ubx_epochs

NOISE = random.Random(1).randbytes(300_000)  # with a few false starts of UBX
PARTS = [NOISE[start : start + 200] for start in range(0, len(NOISE), 200)]


def rtcm(number, body):
    frame = b"\xd3" + struct.pack(">HH", len(body) + 2, number << 4) + body
    return frame + calc_crc24q(frame).to_bytes(3)


def sbf(body):
    block = struct.pack("<HH", 4027, len(body) + 8) + body
    return b"$@" + struct.pack("<H", crc_hqx(block, 0)) + block


def sbp(body):
    message = struct.pack("<HHB", 0x4A, 1, len(body)) + body
    return b"\x55" + message + struct.pack("<H", crc_hqx(message, 0))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda body: rtcm(1077, body), "is RTCM 3: convert it to RINEX with RTKLIB's `convbin -r"),
        (lambda body: rtcm(1019, body), "RTCM 3 with no observations"),
        (sbf, "convbin -r sbf"),
        (sbp, "sbp2rinex"),
        (lambda body: b"\xaa\x44\x12\x1c" + body, "convbin -r nov"),
        (lambda body: b"$BIN\x60\0\xc8\0" + body + b"\0\0\r\n", "convbin -r hemis"),
        (lambda body: b"\xa0\xa1\0\xc9\xdd" + body + b"\0\r\n", "convbin -r stq"),
        (lambda body: b"~~005" + body[:5] + b"\n", "convbin -r javad"),
        (lambda _: b"#RANGECMPA,COM1,0,50.0,FINESTEERING,2400,1.000\r\n", "NovAtel log in ASCII"),
        (lambda body: b"\xaa\x44\xb5" + body, "Unicore"),
        (lambda _: b"(1767693882.000000) can0 221#00\n", "give it with --wheels"),
        (lambda _: b'{"schema":1,"seq":0}\n', "give it to `phasefix report`"),
        (lambda _: b"# Raw,utcTimeMillis,TimeNanos\n", "GnssLogger"),
        (lambda _: b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n", "NMEA but no raw measurements"),
        (lambda body: body, "neither UBX"),
    ],
)
def test_a_log_of_another_kind(replay, tmp_path, make, words):
    (tmp_path / "log").write_bytes(b"".join(map(make, PARTS)))
    done = replay(tmp_path / "log")
    assert done.status == 1 and words in done.err and "damaged" not in done.err


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (b"#ROSBAG V2.0\n", "a ROS bag"),
        (b"PFXR", "named NAME.rec"),
        (b"\x89MCAP0\r\n", "a ROS bag"),
        (b"SQLite format 3\0", "a ROS 2 bag"),
        (b"ULog\x01\x12\x35", "ulog_extract_gps_dump"),
        (b"\xd4\xc3\xb2\xa1", "a network capture"),
    ],
)
def test_a_container_is_not_taken_for_the_corrections_in_it(replay, tmp_path, start, words):
    (tmp_path / "log").write_bytes(start + b"".join(part + rtcm(1077, part) for part in PARTS[:9]))
    done = replay(tmp_path / "log")
    assert done.status == 1 and words in done.err and "RTCM" not in done.err


def flipped(data):
    at = data.index(b"\xb5\x62\x02\x15") + 30
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda parts: parts[:1] + [flipped(part) for part in parts[1:]], "it is damaged: "),
        (lambda parts: [*parts[:1], NOISE], "it is damaged: 9"),
        (lambda parts: parts[:1], "only 1 intact epoch, so it is cut short"),
        (lambda parts: [b"".join(parts).decode("latin-1").encode()], "saved as text"),
        (lambda parts: [b"".join(parts).decode("cp437").encode("utf-16")], "saved as text"),
        (lambda parts: [b"".join(parts).hex(" ").encode()], "in hexadecimal"),
    ],
    ids=["bits", "noise", "cut", "UTF-8", "PowerShell", "hex"],
)
def test_damage_is_named_as_damage(replay, drive, tmp_path, spoil, words):
    parts = [data for _, data in ubx_epochs(drive.simulation, warm=True)]
    (tmp_path / "log").write_bytes(b"".join(spoil(parts)))
    done = replay(tmp_path / "log")
    assert done.status == 1 and words in done.err.splitlines()[-1]
