"""The doctor judges each NMEA output of the configuration that it is given."""

import os
import socket
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec
import pytest

from agent.cli import main
from agent.config.devices import input_devices
from agent.config.schema import Config
from agent.control.client import ask_status
from agent.control.protocol import ReceiverLink
from agent.doctor.account import Account, agents_account
from agent.doctor.findings import Verdict
from agent.doctor.outputs import outputs_findings
from agent.doctor.receiver import Observed, receiver_findings
from drivers.receiver.settings import ReceiverSettings
from tests.drivers.nmea.test_outputs import Robot, free_port, plug_in, read_waiting
from tests.system.agent_process import AgentProcess

SERVICE = Account("phasefix", 54_321, frozenset({54_321}))


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def judge(folder, *outputs, account=None):
    sections = {"nmea": {"outputs": outputs}, "receiver": {"port": f"{folder}/receiver"}}
    config = msgspec.convert(sections | {"state": {"directory": f"{folder}/state"}}, Config)
    account = account or agents_account(folder)
    return list(outputs_findings(config, account, None, True, input_devices(config)))


def test_sound_outputs_pass_and_nothing_is_made_or_sent(stack, tmp_path):
    far_end = plug_in(stack, tmp_path / "tty")
    (tmp_path / "old").symlink_to("/dev/pts/99999")
    listener = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    listener.bind(("127.0.0.1", 0))
    outputs = ["stdout", f"file:{tmp_path}/log", f"pty:{tmp_path}/new/gps", f"pty:{tmp_path}/old"]
    outputs += [f"serial:{tmp_path}/tty", f"tcp://:{free_port()}"]
    outputs += [f"udp://127.0.0.1:{listener.getsockname()[1]}"]
    assert [finding.verdict for finding in judge(tmp_path, *outputs)] == [Verdict.OK] * 7
    assert sorted(path.name for path in tmp_path.iterdir()) == ["old", "tty"]
    assert read_waiting(far_end) == read_waiting(listener.fileno()) == b""


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ("serial:{folder}/missing", "plugged in"),
        ("serial:{folder}/notes", "no serial port"),
        ("serial:{folder}/receiver", "the receiver's port"),
        ("file:{folder}", "name a file in it"),
        ("file:{folder}/missing/log", "check the path"),
        ("file:{folder}/notes/log", "in its path is a file"),
        ("file:{folder}/./log", "is the same place"),
        ("pty:{folder}/notes", "something else has this name"),
        ("pty:{folder}/notes/new/gps", "in its path is a file"),
        ("pty:{folder}/taken", "another phasefix agent"),
        ("pty:/proc/phasefix/gps", "no file can be made"),
        ("tcp://127.0.0.1:{port}", "stop the program that has this port"),
        ("udp://tablet.invalid:9999", "check the host's name"),
    ],
)
def test_a_broken_output_is_a_fault_with_its_mend(stack, tmp_path, monkeypatch, output, words):
    def unknown(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    (tmp_path / "notes").write_text("mine")
    stack.enter_context(closing(Robot(f"pty:{tmp_path}/taken")))
    port = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    output = output.format(folder=tmp_path, port=port)
    sound, broken = judge(tmp_path, f"file:{tmp_path}/log", output)
    assert (sound.verdict, broken.verdict) == (Verdict.OK, Verdict.FAULT)
    assert output in broken.text
    assert words in broken.text


def test_the_service_is_judged_by_its_own_rights_and_what_its_unit_hides(tmp_path, monkeypatch):
    def said(output):
        (finding,) = judge(tmp_path, output, account=SERVICE)
        return f"{finding.verdict.value} {finding.text}"

    assert "user phasefix may not write" in said(f"file:{tmp_path}/log")
    assert said("stdout").startswith("warning stdout: the service discards")
    tmp_path.chmod(0o777)
    monkeypatch.setattr("drivers.nmea.guard.TEMPORARY", (tmp_path,))
    assert "no other program sees" in said(f"pty:{tmp_path}/gps")
    monkeypatch.setattr("drivers.nmea.guard.TEMPORARY", ())
    assert "ReadWritePaths" in said(f"pty:{tmp_path}/gps")
    monkeypatch.setattr("agent.doctor.outputs._SERVICE_RUNTIME", tmp_path / "a/run")
    monkeypatch.setattr("agent.doctor.outputs._SERVICE_WRITES", (tmp_path,))
    tmp_path.chmod(0o755)
    assert said(f"pty:{tmp_path}/a/run/nmea").startswith("ok")  # systemd makes that folder


def test_the_debug_connector_of_a_raspberry_pi_5_is_named(stack, tmp_path, monkeypatch):
    plug_in(stack, tmp_path / "serial0")
    monkeypatch.setattr("agent.doctor.port._DEBUG_UART", (tmp_path / "serial0").readlink())
    (finding,) = judge(tmp_path, f"serial:{tmp_path}/serial0")
    assert (finding.verdict, "debug connector" in finding.text) == (Verdict.WARNING, True)
    silent = Observed(ReceiverLink("serial0", 9600, None, None, None, "silent", None), None, 0)
    *_, finding = receiver_findings(silent, ReceiverSettings(port=f"{tmp_path}/serial0"))
    assert "debug connector" in finding.text


def test_beside_a_running_agent_its_outputs_and_new_ones_are_all_judged(stack, tmp_path, capsys):
    far_end = plug_in(stack, tmp_path / "receiver")
    its = [f"pty:{tmp_path}/gps", f"tcp://127.0.0.1:{free_port()}"]
    its += [f"serial:{tmp_path}/receiver", f"serial:{tmp_path}/missing"]
    settings = {"receiver.port": tmp_path / "receiver", "wheels.profile": "none"}
    agent = stack.enter_context(AgentProcess(tmp_path, settings | {"nmea.outputs": ",".join(its)}))
    agent.ready()
    agent.wait_for(lambda: all(link.problem for link in ask_status(agent.state).outputs[2:]))
    device = Path(os.path.realpath(tmp_path / "gps"))

    given = [*its, f"file:{tmp_path}/log", f"file:{tmp_path}/missing/log"]
    settings["nmea.outputs"] = ",".join(given)
    assert main(["doctor", *agent.options, *(f"--set={k}={v}" for k, v in settings.items())]) == 1
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    verdicts = [words[0] for words in lines if words[1:2] == ["NMEA"]]
    assert verdicts == ["ok", "ok", "FAULT", "FAULT", "warning", "FAULT"]
    assert "the receiver's port" in ask_status(agent.state).outputs[2].problem
    assert (tmp_path / "gps").readlink() == device
    assert b"$GN" not in read_waiting(far_end)
