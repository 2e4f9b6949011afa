"""Names a file that was given as a receiver's log and is something else, and says what to do."""

import re
from binascii import crc_hqx

from drivers.corrections.rtcm import crc24q
from drivers.text import encoding_of

_FEWEST_MESSAGES = 3
_RTCM_OBSERVATIONS = {*range(1001, 1005), *range(1009, 1013), *range(1071, 1138)}
_CONVERTED = (  # the name, convbin's word, and how messages start (RTKLIB's src/rcv)
    ("a NovAtel log", "nov", rb"\xaa\x44\x12\x1c"),
    ("a Hemisphere log", "hemis", rb"\$BIN.\0"),
    ("a SkyTraq log", "stq", rb"\r\n\xa0\xa1"),
    ("a Javad GREIS log", "javad", rb"~~005"),
)
_RAWX_AS_TEXT = rb"(\xc2\xb5|[^\xb5])b\x02\x15|b\0\x02\0\x15"  # in UTF-8, 7 bits or UTF-16
_WHEN = ". RTCM has no date, so -tr takes the time at which the log began"
_TO_RINEX = "convert it to RINEX with"
_CONTAINERS = (  # what it is with its mend, and a pattern for its start
    ("a ROS bag: write the receiver's raw bytes in it to a file", rb"#ROSBAG|\x89MCAP"),
    ("an SQLite database, such as a ROS 2 bag: write the raw bytes in it to a file", rb"SQLite f"),
    ("a PX4 log: write its GPS dump to a file with ulog_extract_gps_dump", rb"ULog\x01"),
    ("a network capture: save the stream's raw bytes", rb"\xd4\xc3\xb2\xa1|\n\r\r\n"),
    ("packed with zstd, 7-Zip or RAR: unpack it first", rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a"),
    ("a segment of a flight recording: it must be uncompressed, and named NAME.rec", rb"PFXR"),
    ("a tar file: unpack it and name the log", rb".{257}ustar"),
    ("a CAN log: give it with --wheels, after the receiver's log", rb"LOGG"),
)
_TEXTS = (
    (f"a log of Android's GnssLogger: {_TO_RINEX} android_rinex", r"(?m)^# Raw,"),
    (f"a NovAtel log in ASCII: {_TO_RINEX} NovAtel Convert", r"#RANGE(CMP\d?)?A,"),
    ("UBX written out in hexadecimal: `xxd -r -p` gives the bytes", r"(?i)\bb5 ?62 ?0[12]"),
    ("a track, with no measurements: give it to `phasefix report`", r'\A\s*{\s*"schema"'),
    (
        "a table of positions, with no measurements: give it to `phasefix report --reference`",
        r"(?i)gps_week|latitude\(|x-ecef|\blat(itude)?\W+lon",
    ),
    ("a GPX or KML track, with no measurements: give the receiver's raw log", r"<(gpx|kml)\b"),
    (
        "a CAN log: give it with --wheels, after the receiver's log",
        r"(?m)^ ?\([\d.]+\) +\S+ +[0-9A-Fa-f]{3,8}[# ]|^base\s+(hex|dec)|^;\$FILEVERSION",
    ),
    ("a file of precise orbits (SP3), with no measurements", r"\A#[a-d][PV]\d{4}"),
)


def foreign_kind(head: bytes) -> str | None:
    """From the start of a file that has no RXM-RAWX, words that follow "it is"."""
    for words, start in _CONTAINERS:  # first, since they may hold any of the others
        if re.match(start, head, re.DOTALL):
            return words
    if types := _rtcm_types(head):
        if _RTCM_OBSERVATIONS.isdisjoint(types):
            return "RTCM 3 with no observations: record the rover's RXM-RAWX or MSM7 messages"
        return _with_convbin("RTCM 3", "rtcm3 -tr YYYY/MM/DD HH:MM:SS") + _WHEN
    if _sbf_blocks(head) >= _FEWEST_MESSAGES:
        return _with_convbin("a Septentrio log (SBF)", "sbf")
    for name, word, start in _CONVERTED:
        if len(re.findall(start, head, re.DOTALL)) >= _FEWEST_MESSAGES:
            return _with_convbin(name, word)
    if head.count(b"\xaa\x44\xb5") >= _FEWEST_MESSAGES:
        return f"a Unicore log: {_TO_RINEX} Unicore's converter"
    if _sbp_messages(head) >= _FEWEST_MESSAGES:
        return f"a Swift Navigation log (SBP): {_TO_RINEX} sbp2rinex"
    text = head.decode(encoding_of(head) or "utf-8", "replace")
    if len(re.findall(_RAWX_AS_TEXT, head)) > head.count(b"\xb5b\x02\x15") / 2:
        return "damaged UBX: it was saved as text, which can't be undone; record it again"
    return next((words for words, sign in _TEXTS if re.search(sign, text)), None)


def _with_convbin(name: str, options: str) -> str:
    return (
        f"{name}: {_TO_RINEX} RTKLIB's `convbin -r {options} -v 3.04 -od -os -oi -o log.obs"
        " -n log.nav LOG`, and replay log.obs with --nav log.nav or another file of that day"
    )


def _rtcm_types(head: bytes) -> list[int]:
    """Empty unless there are several sound frames."""
    types = []
    for found in list(re.finditer(rb"\xd3(?=[\x00-\x03])", head))[:500]:
        length = int.from_bytes(head[found.end() : found.end() + 2])
        frame = head[found.start() : found.start() + length + 6]
        if length > 1 and crc24q(frame) == 0:
            types.append(int.from_bytes(frame[3:5]) >> 4)
    return types if len(types) >= _FEWEST_MESSAGES else []


def _sbf_blocks(head: bytes) -> int:
    """`$@`, a CRC of the rest, the block's number and its whole length."""
    count = 0
    for found in list(re.finditer(rb"\$@(?=(..)..(..))", head, re.DOTALL))[:500]:
        crc, length = (int.from_bytes(field, "little") for field in found.groups())
        count += length > 8 and crc_hqx(head[found.end() + 2 : found.start() + length], 0) == crc
    return count


def _sbp_messages(head: bytes) -> int:
    """0x55, type, sender, length, payload and a CRC, with the next message right behind."""
    count = 0
    for found in list(re.finditer(rb"\x55(?=....(.))", head, re.DOTALL))[:500]:
        end = found.end() + 5 + found[1][0]
        crc = crc_hqx(head[found.end() : end], 0).to_bytes(2, "little")
        count += head[end : end + 3] == crc + b"\x55"
    return count
