import random
import struct

import pytest

from drivers.errors import InputError
from drivers.wheels.log import read_wheels
from drivers.wheels.settings import WheelSettings
from drivers.wheels.signals import Frame
from drivers.wheels.survey import Survey
from tests.drivers.wheels.vehicles import candump_line

# Each PDO's fields: status word, mode, current, position, velocity.
CODES = {"s": "H", "m": "b", "c": "h", "p": "i", "v": "i"}
CIA_402 = {0x180: "s", 0x280: "sm", 0x380: "sp", 0x480: "sv"}


def traffic(mapping, top_counts=90, heartbeats=True, status=0x637):
    """Two drives stand, speed up, cruise and stop. The second is mounted the other way round."""
    noise, position = random.Random(1), 70_000
    for step in range(300):
        counts = round(top_counts * max(min((step - 50) / 30, 1, (280 - step) / 30), 0))
        position += counts
        for node, sign in ((1, 1), (2, -1)):
            values = {"s": status, "m": 3, "c": noise.randint(-40, 40), "p": sign * position}
            values["v"] = sign * 50 * counts + noise.randint(-9, 9) * bool(counts)
            for base, fields in mapping.items():
                layout = "<" + "".join(CODES[name] for name in fields)
                yield Frame(step / 50, base + node, struct.pack(layout, *map(values.get, fields)))
            if heartbeats and step % 50 == 0:
                yield Frame(step / 50, 0x700 + node, b"\5")


@pytest.mark.parametrize("top_counts", [20, 3000])
@pytest.mark.parametrize(
    ("mapping", "base", "byte"),
    [
        (CIA_402, 0x380, 2),
        ({0x180: "sv", 0x280: "sp"}, 0x280, 2),
        ({0x180: "smp"}, 0x180, 3),
        ({0x180: "scp"}, 0x180, 4),
        ({0x180: "vp"}, 0x180, 4),
        ({0x180: "sm", 0x480: "pv"}, 0x480, 0),
    ],
)
def test_the_survey_names_the_pdo_and_byte_of_the_position(mapping, base, byte, top_counts):
    keys = f'"canopen", wheels.pdo_base = 0x{base:X}, wheels.pdo_byte = {byte}'
    assert Survey(traffic(mapping, top_counts)).advice().endswith(keys)


def test_drives_are_known_by_their_status_words_without_heartbeats():
    assert "0x380, wheels.pdo_byte = 2" in Survey(traffic(CIA_402, heartbeats=False)).advice()


def test_at_rest_the_usual_mapping_is_advised_or_else_a_drive():
    assert "0x380, wheels.pdo_byte = 2" in Survey(traffic(CIA_402, 0)).advice()
    assert "drive the robot" in Survey(traffic({0x180: "sv", 0x280: "sp"}, 0)).advice()


def test_a_status_word_need_not_show_the_power():
    sent = traffic({0x180: "sv", 0x380: "sp"}, 0, status=0x1427)
    assert "0x380, wheels.pdo_byte = 2" in Survey(sent).advice()


def test_drives_at_rest_whose_first_pdo_is_off():
    survey = Survey(traffic({0x380: "sp"}, 0))
    objection = survey.objection(WheelSettings(profile="canopen", pdo_base=0x380))
    for words in (survey.advice(), objection):
        assert words.endswith("0x380, wheels.pdo_byte = 2")


def test_a_position_that_rests_at_the_value_of_a_status_word_is_not_doubted():
    counts = [0x637] * 1000 + list(range(0x637, 0x800, 9))
    survey = Survey(Frame(0.0, 0x181, struct.pack("<i", count)) for count in counts)
    assert survey.objection(WheelSettings(profile="canopen", nodes=(1,))) is None


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "status word: the position looks like wheels.pdo_base = 0x380, wheels.pdo_byte = 2"),
        ({"pdo_base": 0x280}, "never changes"),
        ({"pdo_base": 0x380, "pdo_byte": 2}, None),
        ({"pdo_base": 0x180, "pdo_byte": 2, "reading": "speeds"}, None),
    ],
)
def test_settings_that_read_something_else_get_a_warning(tmp_path, caplog, keys, words):
    sent = traffic({0x180: "sv", 0x280: "mmmm", 0x380: "sp"})
    (tmp_path / "log").write_text("".join(map(candump_line, sent)))
    assert list(read_wheels(tmp_path / "log", WheelSettings(profile="canopen", **keys)))
    assert words in caplog.text if words else not caplog.text


def test_a_pdo_too_short_for_the_settings_is_refused_with_the_right_one(tmp_path):
    (tmp_path / "log").write_text("".join(map(candump_line, traffic(CIA_402))))
    with pytest.raises(InputError, match=r"no measurement in 0x181.*0x380, wheels.pdo_byte = 2"):
        list(read_wheels(tmp_path / "log", WheelSettings(profile="canopen")))
