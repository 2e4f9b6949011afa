import subprocess
import sys

import pytest

from agent.cli import main
from agent.config.loading import config_from_values, values_of
from drivers.corrections.addresses import Caster, Server
from drivers.corrections.settings import RtkSettings
from tests.needs import ROOT


@pytest.mark.parametrize(
    ("text", "server"),
    [
        ("", None),
        ("Outputs", None),
        ("tcp://192.0.2.1:2102", Server("192.0.2.1", 2102, False)),
        ("NTRIP://Caster.Example/Base_1/", Caster("caster.example", 2101, False, "Base_1")),
        ("ntrips://me@[::1]/VRS-3.2", Caster("::1", 443, True, "VRS-3.2", "me")),
        ("ntrip://me@mail.example@host:80/M", Caster("host", 80, False, "M", "me@mail.example")),
        ("ntrip://me%40mail.example@host/M", Caster("host", 2101, False, "M", "me@mail.example")),
    ],
)
def test_addresses(text, server):
    assert RtkSettings(corrections=text).server() == server


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("corrections=ntrip://me:hunter2@host/M", "named by rtk.password_file"),
        ("corrections=ntrip://me:hunter2/#?@x@host/M", "named by rtk.password_file"),
        ("corrections=ntrip://me%3Ahunter2@host/M", "named by rtk.password_file"),
        ("corrections=me:hunter2@host:2101/M", "must be outputs"),
        ("corrections=ntrip://me:hunter2/M", "must be outputs"),
        ("corrections=ntrip://host/M?password=hunter2", "must be outputs"),
        ("corrections=ntrip://host/M:hunter2", "the mount's name alone"),
        ("corrections=ntrip://host:2101", "the mount's name alone"),
        ('corrections="ntrip://host/M\\r\\nX"', "must be outputs"),
        ("corrections=tcp://host", "tcp://HOST:PORT"),
        ("corrections=http://host:2101/M", "ntrip://"),
        ("password=hunter2", "named by rtk.password_file"),
        ("ca_file=-----BEGIN hunter2", "not what is in it"),
    ],
)
def test_a_wrong_setting_is_explained_and_not_repeated(setting, words, capsys):
    assert main(["replay", "a.ubx", "--set", f"rtk.{setting}"]) == 2
    said = capsys.readouterr().err
    assert words in said and "hunter2" not in said


def test_a_ca_without_tls_is_refused():
    with pytest.raises(ValueError, match="use ntrips://"):
        RtkSettings(corrections="ntrip://host/M", ca_file="ca.pem")


def test_a_recordings_configuration_has_no_user_and_still_loads():
    given = {"rtk.corrections": "ntrips://me@mail.example@host/M", "rtk.password_file": "file"}
    recorded = config_from_values(values_of(config_from_values(given)))
    assert recorded.rtk.corrections == "ntrips://host/M"


def test_with_corrections_off_their_code_is_not_loaded():
    code = "import sys, agent.commands.run; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"ssl", "drivers.corrections.relay", "drivers.corrections.rtcm"} & set(modules)
