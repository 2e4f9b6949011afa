import argparse
import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.config import options
from agent.config.keys import keys
from agent.config.options import add_config_arguments, load_config
from agent.config.schema import Config
from agent.errors import UsageError
from estimator.frames import Geodetic

TEXT = """version = 1
[wheels]
profile = "ODrive"  # größer
track_m = 1
[antenna]
offset_m = [0.25, 0, 0.9]
[nmea]
sentences = ["GGA", "rmc"]
"""


def load(*words, installed=False):
    parser = argparse.ArgumentParser()
    add_config_arguments(parser, installed=installed)
    return load_config(parser.parse_args([str(word) for word in words]))


@pytest.fixture
def load_text(tmp_path):
    def load_text(text, *words):
        path = tmp_path / "robot.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load("--config", path, *words)

    return load_text


def test_the_defaults_reach_no_network():
    config = load()
    assert config == Config()
    assert (config.mqtt.url, config.nmea.outputs, config.odometry.port) == ("", ("stdout",), 0)


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r").encode("cp1252"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    ],
)
def test_files_as_people_save_them(load_text, saved):
    config = load_text(saved)
    assert (config.wheels.profile, config.wheels.track_m) == ("odrive", 1.0)
    assert config.nmea.sentences == ("gga", "rmc")
    assert config.estimator_settings().antenna_offset_m == (0.25, 0.0, 0.9)


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("wheels.track_m=0.5", 0.5),
        ("receiver.port=/dev/ttyACM0", "/dev/ttyACM0"),
        ('receiver.port = "a=b"', "a=b"),
        ("receiver.configure=False", False),
        ("mqtt.robot=42", "42"),
        ("estimator.method=PAPER", "paper"),
        ("nmea.outputs=pty:/tmp/gps", ("pty:/tmp/gps",)),
        ('nmea.outputs=["stdout", "file:a,b"]', ("stdout", "file:a,b")),
        ("nmea.outputs=[stdout,file:a]", ("stdout", "file:a")),
        ("nmea.outputs=[]", ()),
        ("antenna.offset_m=0.1,-2,1", (0.1, -2.0, 1.0)),
    ],
)
def test_set_wins_over_the_file(load_text, word, expected):
    section, key = word.partition("=")[0].strip().split(".")
    assert getattr(getattr(load_text(TEXT, "--set", word), section), key) == expected


@pytest.mark.parametrize("start", ["[53.5, -9.25, 71]", "53.5,-9.25,71", "53.5° N, 9.25° W, 71"])
def test_the_start_as_a_list_or_as_typed(start):
    settings = load("--set", f"origin.start={start}").estimator_settings()
    assert settings.start == Geodetic(53.5, -9.25, 71.0)


def test_the_frame_its_shift_and_the_bands_reach_the_estimator(load_text):
    text = "[origin]\nframe = 'Earth'\nshift_enu_m = [-0.6, -1, 0.02]\n[estimator]\nbands = 'one'"
    chosen, usual = load_text(text).estimator_settings(), load().estimator_settings()
    assert (chosen.frame, chosen.shift_enu_m, chosen.bands) == ("earth", (-0.6, -1, 0.02), "one")
    assert (usual.frame, usual.shift_enu_m, usual.bands) == ("start", (0, 0, 0), "auto")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "[wheels]\ntrak_m = 1",
            "unknown key wheels.trak_m; the nearest valid one is wheels.track_m",
        ),
        ("[antenna]\ntrack_m = 1", "nearest valid one is wheels.track_m"),
        ("[Reciever]\nport = 'x'", "nearest valid one is receiver.port"),
        ("wheels.enabled = false", "nearest valid one is wheels.profile"),
        ("mqtt.port = 1883", "nearest valid one is mqtt.url"),
        ("rtk.username = 'me'", "nearest valid one is rtk.corrections"),
        ("receiver.device = 'x'", "nearest valid one is receiver.port"),
        ("state.path = 'x'", "nearest valid one is state.directory"),
        ("[reciever]", "nearest valid one is receiver"),
        ("wheels = 'odrive'", "wheels is a section"),
        ("wheels.profile = 'odrve'", 'did you mean "odrive"'),
        ("wheels.track_m = -1", "wheels.track_m must be a number from 0.01 up to 100"),
        ("wheels.track_m = '0.6'", "without quotes"),
        ("wheels.track_m = nan", "wheels.track_m must be a finite number"),
        ("antenna.offset_m = [1, 2]", "antenna.offset_m must be a list of 3"),
        ("origin.start = [95, 200, 0]", "origin.start"),
        ("origin.frame = 'erth'", 'did you mean "earth"'),
        ("origin.shift_enu_m = [0, 1001, 0]", "each a number from -1000 up to 1000"),
        ("origin.shift_enu_m = [0, inf, 0]", "origin.shift_enu_m must be a finite number"),
        ("estimator.bands = 2", 'estimator.bands must be one of "auto", "one"'),
        ("receiver.baud = 7", "baud must be one of"),
        ("version = 2", "newer phasefix"),
        ("[wheels]\nprofile = odrive", "line 2.*put text in quotes"),
        ("[wheels]\nprofile = \u201codrive\u201d", "curly quotes"),
        ("[wheels]\ntrack_m = 0,5", "with a point"),
        ("[wheels]\ntrack_m = .583", "line 2.*a digit before the decimal point"),
        ("[wheels]\ntrack_m = 5.", "a digit after the decimal point"),
        ("[wheels]\ntrack_m = 00.5", "leading zeros"),
        ("[wheels]\ntrack_m = 583 mm", "the number alone"),
        ("[wheels]\ntrack_m = 0,583", "with a point"),
        ("[wheels]\ntrack_m = wide", "wheels.track_m must be a number"),
        ("[wheels]\ntrack_m =", "wheels.track_m must be a number"),
        ("[wheels]\ntrack_m: 0.5", "one = after the key"),
        ("[wheels]\ntrack_m = 0.5 // wide", "comment with #"),
        ("[wheels]\ntrack_m = 0.5;", "remove the mark"),
        ("[wheels]\ntrack_m = 1\ntrack_m = 2", "in the file twice"),
        ("[wheels]\n[wheels]", "in the file twice"),
        ("[wheels\ntrack_m = 1", "close the square bracket"),
        ('[wheels]\nprofile = "odrive', "close the quotes"),
        ("```toml\n[wheels]", "remove this line"),
        ("receiver.baud = 115,200", "marks for thousands"),
        ("receiver.port = /dev/ttyACM0", "put text in quotes"),
        ("wheels.gear_ratio = 12,500", "any decimals with a point"),
        ("wheels.track_m = 583 mm", "in the unit that ends the key's name"),
        ("wheels.bitrate = 500k", "wheels.bitrate must be"),
        ("origin.start = [53.2794 N, 9.0601 W, 71.4]", "origin.start must be"),
        ("mqtt.robot = 1a", "put text in quotes"),
        ("mqtt.robot = 007", "put text in quotes"),
        ("mqtt.robot = 7", "put it in quotes"),
        ("mqtt.robot = ['a']", "without square brackets"),
        ("recorder.enabled = yes", "true or false"),
        ("antenna.offset_m = 0.2, 0, 0.9", "in square brackets"),
        ("antenna.offset_m = [0.2 0 0.9]", "with commas"),
        ("antenna.offset_m = [0.2, 0, 0.9\n\n[nmea]", "in line 1, close the square bracket"),
        ("antenna.offset_m = '0.2, 0, 0.9'", r"as \[1, 2, 3\]"),
        ("nmea.outputs = [stdout]", "each item of the list in quotes"),
        ("nmea.outputs = tcp://127.0.0.1:1", "in quotes and square brackets"),
        ("nmea.outputs = 'stdout'", "in square brackets, even if there is only one"),
        ("version = '1'\nwheels.track_m = '1'", "(?s)number 1, without quotes\n.*without quotes"),
        ("[wheels]\nversion = 1", "above the first section"),
        ("a = " + "[" * 10_000, "nested too deeply"),
        ("a = 1\nb = 2", "(?s)unknown key a.*unknown key b"),
    ],
    ids=lambda text: text[:30],
)
def test_a_refusal_names_the_key_and_the_mend(load_text, text, said):
    with pytest.raises(UsageError, match=said):
        load_text(text)


@pytest.mark.parametrize(
    "line",
    [
        'mqtt.password = "hunter2"',
        'mqtt.pasword = "hunter2"',
        'mqtt.url = "mqtt://robot:hunter2@localhost"',
        'mqtt.url = ["hunter2"]',
        'mqtt.url = mqtt://robot:hunter2@localhost"',
        'nmea.outputs = ["tcp://robot:hunter2@localhost:1"]',
        "mqtt://robot:hunter2@localhost?a=b",
        "hunter2",
    ],
)
def test_no_refusal_repeats_a_secret(load_text, line):
    for attempt in (lambda: load_text(line), lambda: load("--set", line)):
        with pytest.raises(UsageError) as refusal:
            attempt()
        assert "hunter2" not in str(refusal.value)


def test_the_installed_file_is_read_only_by_commands_that_ask(tmp_path, monkeypatch):
    monkeypatch.setattr(options, "INSTALLED_FILE", tmp_path / "phasefix.toml")
    assert load(installed=True) == Config()
    options.INSTALLED_FILE.write_text(TEXT)
    assert load(installed=True).wheels.profile == "odrive"
    assert load() == Config()


def test_a_missing_file_is_a_wrong_call(tmp_path):
    with pytest.raises(UsageError, match="absent"):
        load("--config", tmp_path / "absent.toml")


@given(st.sampled_from(list(keys())), st.text() | st.floats().map(str) | st.integers().map(str))
def test_any_value_is_taken_or_refused_by_name(key, value):
    try:
        assert isinstance(load(f"--set={key}={value}"), Config)
    except UsageError as error:
        assert key.partition(".")[0] in str(error)
