import msgspec
import pytest

from drivers.nmea.settings import NmeaSettings
from drivers.nmea.targets import Target, parse_target


@pytest.mark.parametrize(
    ("text", "target"),
    [
        (" STDOUT ", Target("stdout")),
        ("file:/var/log/My Track.nmea", Target("file", "/var/log/My Track.nmea")),
        ("file:///tmp/a", Target("file", "/tmp/a")),
        ("file:~/a", Target("file", "/home/robot/a")),
        ("pty: gps", Target("pty", "gps")),
        ("serial:/dev/ttyAMA0", Target("serial", "/dev/ttyAMA0", baud=115_200)),
        ("Serial:/dev/ttyUSB0?BAUD=38400", Target("serial", "/dev/ttyUSB0", baud=38_400)),
        ("tcp://:10110", Target("tcp", "127.0.0.1", 10_110)),
        ("tcp://localhost:10110/", Target("tcp", "127.0.0.1", 10_110)),
        ("TCP://[::1]:1", Target("tcp", "::1", 1)),
        ("udp://Cab-Tablet.local:9999", Target("udp", "cab-tablet.local", 9999)),
    ],
)
def test_outputs_as_people_write_them(text, target, monkeypatch):
    monkeypatch.setenv("HOME", "/home/robot")
    assert parse_target(text) == target


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"outputs": ["/dev/ttyUSB0"]}, "serial:DEVICE"),
        ({"outputs": ["file:"]}, "file:PATH"),
        ({"outputs": ["file:a\0b"]}, "file:PATH"),
        ({"outputs": ["serial:/dev/x?baud=0"]}, "1200 to"),
        ({"outputs": ["serial:/dev/x?speed=9600"]}, "baud=115200"),
        ({"outputs": ["tcp://127.0.0.1"]}, "with a port"),
        ({"outputs": ["udp://127.0.0.1:70000"]}, "1 to 65535"),
        ({"outputs": ["udp://127.0.0.256:1"]}, "neither"),
        ({"outputs": ["udp://a..b:1"]}, "neither"),
        ({"outputs": ["tcp://laptop:1"]}, "listens"),
        ({"outputs": ["tcp://:1", "tcp://127.0.0.1:1"]}, "twice"),
        ({"preset": "openmower"}, "set nmea.rtk_fixed_below_m"),
        ({"rate_hz": float("nan")}, "rate_hz"),
        ({"sentences": ["gll"]}, "gll"),
    ],
)
def test_a_bad_setting_is_refused_with_its_mend(section, words):
    with pytest.raises(msgspec.ValidationError, match=words):
        msgspec.convert(section, NmeaSettings)


@pytest.mark.parametrize("text", ["pty:gps, tcp://127.0.0.1:10110", "file:a;stdout"])
def test_two_outputs_in_one_text_are_no_path(text):
    with pytest.raises(ValueError, match="holds two outputs"):
        parse_target(text)
