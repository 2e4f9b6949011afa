"""The doctor, on simulated robots and ptys of the test's own."""

import grp
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import msgspec
import pytest

from agent.cli import main
from agent.config.schema import Config, RecorderSettings
from agent.control.client import ask_status
from agent.control.protocol import ReceiverLink
from agent.doctor import checks
from agent.doctor.account import Account, agents_account
from agent.doctor.disk import disk_finding
from agent.doctor.findings import Finding, Verdict
from agent.doctor.port import port_faults
from agent.doctor.receiver import Observed, receiver_findings
from drivers.errors import InputError
from drivers.receiver.settings import ReceiverSettings
from drivers.simulated.live import LiveRobot
from drivers.simulated.scenario import Scenario
from tests.needs import ROOT

STRANGER = Account("stranger", 54_321, frozenset({54_321}))


@pytest.fixture
def pty():
    near, far = os.openpty()
    yield Path(os.ttyname(far))
    os.close(near)
    os.close(far)


@pytest.fixture
def robot(tmp_path):
    with LiveRobot(Scenario(duration_s=900), tmp_path, warm=True) as robot:
        yield robot


def examine(tmp_path, **sections):
    values = {"wheels": {"profile": "none"}, "state": {"directory": str(tmp_path / "state")}}
    findings = checks.examine(msgspec.convert(values | sections, Config), list_ports=list)
    return list(findings)


def texts(findings, verdict):
    return {finding.topic: finding.text for finding in findings if finding.verdict is verdict}


def arguments(tmp_path, robot):
    keys = [f"receiver.port={robot.receiver.path}", f"state.directory={tmp_path / 'state'}"]
    keys += ["wheels.interface=slcan", f"wheels.channel={robot.wheels.path}", "recorder.max_mb=1"]
    (config := tmp_path / "empty.toml").write_text("version = 1\n")
    return ["--config", str(config), *(word for key in keys for word in ("--set", key))]


def test_a_sound_robot_passes_and_nothing_is_left_behind(tmp_path, robot, capsys):
    assert main(["doctor", *arguments(tmp_path, robot)]) == 0
    said = capsys.readouterr().out
    for words in ("ZED-F9P, HPG 1.51", "raw measurements arrive", "agilex on", "No faults found"):
        assert words in said
    assert not (tmp_path / "state").exists()


def test_a_wrong_profile_and_an_open_antenna_are_named(tmp_path, robot, capsys):
    robot.f9p.antenna_open = True
    assert main(["doctor", *arguments(tmp_path, robot), "--set", "wheels.profile=odrive"]) == 1
    said = capsys.readouterr().out
    for words in ("antenna is not connected", 'wheels.profile = "agilex"', "2 faults found"):
        assert words in said


def test_a_running_agent_is_asked_and_not_disturbed(tmp_path, robot, capsys, monkeypatch):
    def is_streaming():
        try:
            health = ask_status(tmp_path / "state").health
        except InputError:
            return False
        return health.satellites_seen and health.wheels_rate_hz and not health.receiver_problem

    command = [sys.executable, "-m", "agent", "run", *arguments(tmp_path, robot)]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL) as agent:
        try:
            deadline_s = time.monotonic() + 120
            while not is_streaming():
                assert time.monotonic() < deadline_s
                time.sleep(0.2)
            for opener in ("try_receiver", "check_bus"):
                monkeypatch.delattr(checks, opener)
            main(["doctor", *arguments(tmp_path, robot)])
        finally:
            agent.terminate()
    said = capsys.readouterr().out
    assert "running for" in said
    assert f"ok       port      {robot.receiver.path}" in said
    assert "ZED-F9P" in said
    assert "held by" not in said


def test_an_agent_that_cannot_be_asked_keeps_its_devices(tmp_path, pty, monkeypatch):
    def refuse(_):
        raise InputError("use sudo")

    monkeypatch.setattr("agent.doctor.running.ask_status", refuse)
    wheels = {"interface": "slcan", "channel": str(pty)}
    findings = examine(tmp_path, receiver={"port": str(pty)}, wheels=wheels)
    assert texts(findings, Verdict.FAULT) == {"agent": "use sudo"}
    assert {"receiver", "wheels"} <= texts(findings, Verdict.SKIPPED).keys()


@pytest.mark.parametrize(("port", "words"), [("auto", "no u-blox"), ("gone", "does not exist")])
def test_a_missing_receiver_is_a_fault_of_the_port(tmp_path, port, words):
    receiver = {"port": port if port == "auto" else str(tmp_path / port)}
    assert words in texts(examine(tmp_path, receiver=receiver), Verdict.FAULT)["port"]


def test_the_program_that_holds_the_port_is_named_and_the_port_left_to_it(tmp_path, pty):
    gpsd = tmp_path / "gpsd"
    gpsd.symlink_to(shutil.which("sh"))
    held = os.open(pty, os.O_RDONLY | os.O_NOCTTY)
    with subprocess.Popen([gpsd, "-c", "read x"], stdin=subprocess.PIPE, pass_fds=[held]) as holder:
        os.close(held)
        findings = examine(tmp_path, receiver={"port": str(pty)})
    fault = texts(findings, Verdict.FAULT)["port"]
    assert f"held by gpsd (process {holder.pid}): run `sudo systemctl disable" in fault
    assert "receiver" in texts(findings, Verdict.SKIPPED)


def test_a_user_outside_the_ports_group_is_told_to_join_it(tmp_path, pty):
    pty.chmod(0o660)
    if pty.stat().st_gid == 0:
        os.chown(pty, -1, grp.getgrnam("tty").gr_gid)
    gid = pty.stat().st_gid
    (fault,) = port_faults(pty, STRANGER, tmp_path)
    assert f"sudo usermod -aG {grp.getgrgid(gid).gr_name} stranger" in fault.text
    assert list(port_faults(pty, Account("member", 54_321, frozenset({gid})), tmp_path)) == []


def test_a_broker_that_refuses_is_a_fault(tmp_path):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        port = unheard.getsockname()[1]
        findings = examine(tmp_path, mqtt={"url": f"mqtt://127.0.0.1:{port}"})
    assert "127.0.0.1" in texts(findings, Verdict.FAULT)["broker"]


def test_the_disk_is_judged_for_the_agents_user_and_the_recorders_cap(tmp_path, monkeypatch):
    def found(directory=tmp_path, account=None, **recorder):
        return disk_finding(directory, RecorderSettings(**recorder), account or owner)

    owner = agents_account(tmp_path)
    (tmp_path / "file").touch()
    assert found(tmp_path / "not/yet", max_mb=1).verdict is Verdict.OK
    assert "stranger may not write" in found(account=STRANGER).text
    assert "not a directory" in found(tmp_path / "file/state").text

    def disk(free_mb, flags=0):
        result = os.statvfs_result((1, 1_000_000, 999, free_mb, free_mb, 0, 0, 0, flags, 255))
        monkeypatch.setattr(os, "statvfs", lambda _: result)

    disk(300)
    assert "lower recorder.max_mb" in found().text
    assert found(enabled=False).verdict is Verdict.OK
    disk(3)
    assert found(enabled=False).verdict is Verdict.FAULT
    disk(900, os.ST_RDONLY)
    assert "read-only" in found().text


@pytest.mark.parametrize(
    ("link", "satellites", "trouble"),
    [
        ({}, 20, {}),
        ({"baud": 460_800}, 20, {}),
        ({"baud": 115_200, "link_load": 0.7}, 20, {"link": "70% used, too slow"}),
        ({"firmware": "HPG 1.12"}, 20, {"firmware": "is old"}),
        ({"model": "NEO-M9N"}, 20, {"firmware": "not a model"}),
        ({}, 2, {"sky": "only 2 satellites"}),
    ],
)
def test_firmware_link_and_sky_are_judged(link, satellites, trouble):
    sound = ReceiverLink("/dev/x", None, "ZED-F9P", "HPG 1.32", None, None, None)
    observed = Observed(msgspec.structs.replace(sound, **link), 10.0, satellites)
    findings = list(receiver_findings(observed, ReceiverSettings()))
    said = texts(findings, Verdict.FAULT) | texts(findings, Verdict.WARNING)
    assert said.keys() == trouble.keys()
    assert all(words in said[topic] for topic, words in trouble.items())


def test_names_from_outside_cannot_steer_the_terminal():
    assert Finding(Verdict.FAULT, "port", "a\x1b[2Jb").line().endswith("a?[2Jb")
