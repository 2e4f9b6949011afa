"""Corrections through the real agent, from RTKLIB's str2str and from a consumer."""

import base64
import os
import socket
import subprocess
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec
import pytest
from pynmeagps import NMEAReader

from agent.cli import main
from agent.config.schema import Config
from agent.control.display import status_text
from agent.doctor.corrections import corrections_findings
from agent.doctor.findings import Verdict
from drivers.simulated.live import LiveRobot
from drivers.simulated.scenario import Scenario
from tests.drivers.corrections.streams import (
    CHUNKED,
    Listener,
    chunk,
    frame,
    frames_in,
    real_log,
)
from tests.needs import program
from tests.system.agent_process import PATIENT_EXIT, AgentProcess, settings_for
from tests.system.broker import VALIDATORS, free_port, make_certificates, wait_for

PASSWORD = "hunter2"
SCENARIO = Scenario(duration_s=900, rate_hz=2, satellites=12, route=[])


class Str2str:
    """It serves what it is given to whoever is connected."""

    def __init__(self, kind):
        self.address = f"127.0.0.1:{(port := free_port())}"
        path = {"ntrip": f"ntripc://me:{PASSWORD}@:{port}/BASE:x", "tcp": f"tcpsvr://:{port}"}[kind]
        call = [program("str2str", "rtklib"), "-out", path]
        with tempfile.TemporaryDirectory() as folder:
            source, library = Path(__file__).with_name("loopback.c"), f"{folder}/loopback.so"
            subprocess.check_call([program("cc", "gcc"), "-shared", "-fPIC", "-o", library, source])
            environment = os.environ | {"LD_PRELOAD": library}
            self._process = subprocess.Popen(
                call, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
            )
            wait_for(lambda: self._listens(port))
        assert f"0100007F:{port:04X} 00000000:0000 0A" in Path("/proc/net/tcp").read_text()

    def send(self, data):
        self._process.stdin.write(data)
        self._process.stdin.flush()

    def close(self):
        self._process.kill()
        self._process.communicate()

    @staticmethod
    def _listens(port):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def robot(tmp_path):
    with LiveRobot(SCENARIO, tmp_path / "robot", warm=True) as robot:
        yield robot


@pytest.fixture
def password(tmp_path):
    (path := tmp_path / "password").write_text(PASSWORD + "\n")
    return str(path)


def start(stack, robot, folder, settings):
    agent = AgentProcess(folder, settings_for(robot, wheels=False) | settings, PATIENT_EXIT)
    return stack.enter_context(agent).ready()


def received(robot):
    with robot.receiver.lock:
        return bytes(robot.f9p.inbox.other)


def check_real_log_arrives(agent, robot, send):
    """Its first 60 frames, with the UBX and NMEA between them. Another frame opens the way."""
    agent.wait_for(lambda: send(frame(0)) or received(robot))
    log, expected = real_log(), frames_in(real_log())
    log = log[: log.index(expected[59]) + len(expected[59])]
    send(log)
    agent.wait_for(lambda: expected[59] in received(robot))
    assert received(robot).replace(frame(0), b"") == b"".join(expected[:60])


@pytest.mark.parametrize("url", ["ntrip://me@{}/BASE", "tcp://{}"])
def test_str2strs_corrections_reach_the_receiver(stack, robot, tmp_path, password, url, capsys):
    source = stack.enter_context(closing(Str2str(url.partition(":")[0])))
    url = url.format(source.address)
    settings = {"rtk.corrections": url, "rtk.password_file": password, "wheels.profile": "none"}
    agent = start(stack, robot, tmp_path, settings)
    check_real_log_arrives(agent, robot, source.send)
    status = agent.status()
    assert (status.corrections.source, status.corrections.problem) == (url.replace("me@", ""), None)
    assert status.health.corrections_passed == len(frames_in(received(robot)))
    VALIDATORS["health"].validate(msgspec.json.decode(msgspec.json.encode(status.health)))
    assert "messages passed on" in status_text(status)
    main(["doctor", *agent.options, *(f"--set={key}={value}" for key, value in settings.items())])
    assert "ok       RTCM      from " in capsys.readouterr().out
    source.close()
    assert agent.complains("127.0.0.1").health.corrections_problem


def test_a_consumers_corrections_reach_the_receiver(stack, robot, tmp_path):
    port = free_port()
    settings = {"rtk.corrections": "outputs", "nmea.outputs": f"tcp://127.0.0.1:{port}"}
    agent = start(stack, robot, tmp_path, settings | {"rtk.enabled": True})
    consumer = stack.enter_context(socket.create_connection(("127.0.0.1", port), 60))
    check_real_log_arrives(agent, robot, consumer.sendall)
    assert consumer.recv(1) == b"$"
    assert agent.wait_for(agent.status).receiver.warning is None


def test_with_corrections_off_nothing_is_passed_on_or_said(stack, robot, tmp_path):
    port = free_port()
    agent = start(stack, robot, tmp_path, {"nmea.outputs": f"stdout,tcp://127.0.0.1:{port}"})
    stack.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(frame())
    agent.next_gga(5)
    assert received(robot) == b""
    assert b"corrections_" not in msgspec.json.encode(agent.status().health)


def test_a_network_mount_over_tls_and_no_trace_of_its_password(stack, robot, tmp_path, password):
    (certificates := tmp_path / "certificates").mkdir()
    caster = stack.enter_context(closing(Listener(make_certificates(certificates) / "broker")))
    settings = {
        "rtk.corrections": f"ntrips://me@{caster.address}/VRS",
        "rtk.password_file": password,
        "rtk.ca_file": certificates / "ca.crt",
        "recorder.compress": False,  # so that it can be searched
    }
    agent = start(stack, robot, tmp_path, settings)
    link, asked = caster.accept(), caster.read_until(b"\r\n\r\n")
    login = base64.b64encode(f"me:{PASSWORD}".encode())
    assert login in asked
    link.sendall(CHUNKED)
    gga = NMEAReader.parse(caster.read_until(b"\r\n"))
    truth = robot.simulation.truth(robot.time_gps_s).position
    assert (gga.lat, gga.lon) == pytest.approx((truth.lat_deg, truth.lon_deg), abs=1e-3)
    agent.wait_for(lambda: link.sendall(chunk(frame())) or received(robot))
    link.sendall(asked)  # a caster that repeats our login
    status = agent.complains("broken chunks")
    assert agent.stop() == 0
    files = [path for path in agent.state.rglob("*") if path.is_file()]
    assert any(path.suffix == ".jsonl" for path in files)
    written = b"".join(path.read_bytes() for path in files)
    written += "".join(agent.log).encode() + msgspec.json.encode(status)
    assert PASSWORD.encode() not in written and login not in written


def doctor_says(rtk, outputs=("stdout",)):
    config = msgspec.convert({"rtk": rtk, "nmea": {"outputs": outputs}}, Config)
    return [(one.verdict, one.text) for one in corrections_findings(config, None, is_free=True)]


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("me@{}/base", "has no mount base"),
        ("you@{}/BASE", "refuses the login"),
    ],
)
def test_the_doctor_names_what_str2str_refuses(stack, password, address, words):
    url = "ntrip://" + address.format(stack.enter_context(closing(Str2str("ntrip"))).address)
    ((verdict, text),) = doctor_says({"corrections": url, "password_file": password})
    assert verdict is Verdict.FAULT and words in text


def test_the_doctor_does_not_blame_a_mount_that_waits_for_a_position(stack, password, monkeypatch):
    monkeypatch.setattr("drivers.corrections.client.SILENT_S", 1.0)
    url = f"ntrip://me@{stack.enter_context(closing(Str2str('ntrip'))).address}/BASE"
    ((verdict, text),) = doctor_says({"corrections": url, "password_file": password})
    assert verdict is Verdict.WARNING and "accepts us but is silent" in text


def test_the_doctor_wants_an_output_that_can_hear():
    assert doctor_says({}) == []
    assert doctor_says({"corrections": "outputs"})[0][0] is Verdict.FAULT
    assert doctor_says({"corrections": "outputs"}, ["pty:/run/nmea"])[0][0] is Verdict.SKIPPED
