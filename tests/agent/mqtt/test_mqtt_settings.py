import os

import pytest

from agent.cli import main
from agent.mqtt.credentials import read_password
from agent.mqtt.faults import BrokerError
from agent.mqtt.names import Broker, board_name, is_robot_name, parse_broker
from agent.mqtt.settings import MqttSettings


@pytest.mark.parametrize("name", ["a/b", "+", "#", "$SYS", "a b", "a\n", "a\0", "-a", "x" * 65])
def test_a_name_that_would_break_a_topic_is_refused(name):
    with pytest.raises(ValueError, match="would break a topic"):
        MqttSettings(robot=name)


def test_a_name_may_be_in_any_language():
    assert MqttSettings(robot="Mäher_7.b-2").robot_name() == "Mäher_7.b-2"


@pytest.mark.parametrize(
    ("url", "broker"),
    [
        ("mqtt://broker.example", Broker("broker.example", 1883, False)),
        (" MQTTS://Broker.Example/ ", Broker("broker.example", 8883, True)),
        ("mqtt://[::1]:1999", Broker("::1", 1999, False)),
    ],
)
def test_broker_addresses(url, broker):
    assert parse_broker(url) == broker


@pytest.mark.parametrize(
    "url",
    [
        "hunter2",
        "http://hunter2",
        "mqtt://",
        "mqtt://me:hunter2",
        "mqtt://me:hunter2@host",
        "mqtt://host?password=hunter2",
        "mqtt://host:0",
        "mqtt://hunter2..example",
        "mqtt://[hunter2",
    ],
)
def test_a_bad_address_is_refused_and_not_repeated(url):
    with pytest.raises(ValueError, match=r"mqtt\.url must") as refusal:
        MqttSettings(url=url)
    assert "hunter2" not in str(refusal.value)


def test_certificates_with_a_plain_url_are_refused():
    with pytest.raises(ValueError, match="use mqtts://"):
        MqttSettings(url="mqtt://broker.example", ca_file="ca.crt")


def test_boards_with_cloned_cards_get_names_of_their_own(tmp_path):
    def name(serial):
        (tmp_path / "serial").write_bytes(serial)
        (tmp_path / "machine-id").write_text("3d1219c7c4c5404a\n")
        return board_name((tmp_path / "absent", tmp_path / "serial", tmp_path / "machine-id"))

    assert name(b"10000000a1\0") == name(b"10000000a1\0") != name(b"10000000a2\0")
    assert name(b"0000000000\0") == name(b"") == board_name((tmp_path / "machine-id",))
    assert is_robot_name(name(b""))
    assert "3d1219c7" not in name(b"")


def test_a_key_that_is_pasted_for_its_file_is_refused_and_not_repeated(capsys):
    pasted = "mqtt.key_file=-----BEGIN PRIVATE KEY-----\nhunter2"
    assert main(["replay", "a.ubx", "--set", pasted]) == 2
    said = capsys.readouterr().err
    assert "takes the name of a file" in said and "hunter2" not in said


def test_a_pipe_for_a_password_file_is_refused_at_once(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(BrokerError, match="must be a plain file"):
        read_password(MqttSettings(password_file=str(tmp_path / "pipe")))
