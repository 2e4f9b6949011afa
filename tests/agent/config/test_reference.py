import re

from agent.config.keys import keys
from agent.config.loading import config_from_values, values_from_file, values_from_toml
from agent.config.reference import EXAMPLE_FILE, MANUAL_PAGE, example_text, manual_text
from agent.config.schema import Config
from tests.needs import ROOT

MEND = "run `python -m agent.config.reference`"


def test_the_example_file_and_the_manual_follow_the_code():
    assert EXAMPLE_FILE.read_text() == example_text(), MEND
    assert MANUAL_PAGE.read_text() == manual_text(MANUAL_PAGE.read_text()), MEND


def test_the_example_file_changes_nothing_and_each_line_works_when_uncommented():
    assert config_from_values(values_from_file(EXAMPLE_FILE)) == Config()
    text = re.sub(r"(?m)^# (?=[\w.]+ = )", "", example_text())
    values = values_from_toml(text, "example")
    config_from_values(values)
    assert values.keys() == keys().keys()
    assert all(key.default in (None, values[name]) for name, key in keys().items())


def test_the_manuals_example_loads():
    text = re.search(r"(?s)```toml\n(.*?)```", MANUAL_PAGE.read_text())[1]
    assert config_from_values(values_from_toml(text, "manual")).wheels.track_m == 0.62


def test_a_version_1_file_still_opens():
    config = config_from_values(values_from_file(ROOT / "tests/stored/configuration-1.toml"))
    assert config.origin.point().height_m == 71.42
    assert (config.mqtt.robot, config.recorder.max_mb) == ("mower-7", 200)
