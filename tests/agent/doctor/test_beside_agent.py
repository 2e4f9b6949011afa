"""The doctor judges the configuration that it was given, whatever an agent runs on."""

import socket
import threading
from contextlib import closing

import msgspec
import pytest

from agent.config.loading import config_from_values
from agent.control.protocol import Problem
from agent.control.settings import settings_of
from agent.doctor import checks, credentials, running
from agent.doctor.findings import Finding, Verdict
from drivers.simulated.scenario import Scenario
from drivers.wheels.link import WheelStatus
from tests.agent.live.rig import Rig
from tests.drivers.corrections.streams import Listener


@pytest.fixture(scope="module")
def agent(tmp_path_factory):
    """The values of a sound agent, and its status."""
    folder = tmp_path_factory.mktemp("agent")
    wheels = {"wheels.interface": "slcan", "wheels.channel": str(folder / "can")}
    with Rig(Scenario(rate_hz=2, satellites=12, route=[]), folder, wheels) as rig:
        rig.start().run(8)
        yield rig.values | {"recorder.max_mb": 1}, rig.status(), rig


@pytest.fixture
def doctor(agent, monkeypatch):
    values, sound, _ = agent

    def doctor(given, own=None, status=sound):
        settings = settings_of(config_from_values(values | (own or {})))
        monkeypatch.setattr(running, "ask_status", lambda _: status)
        monkeypatch.setattr(running, "ask_settings", lambda _: settings)
        findings = checks.examine(config_from_values(values | given), list_ports=list)
        return [finding.line() for finding in findings]

    return doctor


def lines(said, start):
    return [line for line in said if " ".join(line.split()).startswith(start)]


def test_the_same_settings_under_another_name_are_the_same(agent, doctor, monkeypatch):
    monkeypatch.chdir(agent[2].state.parent)
    said = doctor({"receiver.port": "gnss", "wheels.channel": "./can"})
    assert lines(said, "ok agent") and lines(said, "ok wheels agilex") and not lines(said, "FAULT")


@pytest.mark.parametrize(
    ("key", "value", "part"),
    [
        ("wheels.profile", "odrive", "wheels"),
        ("wheels.bitrate", 250_000, "wheels"),
        ("receiver.rate_hz", 5, "receiver"),
        ("rtk.enabled", True, "receiver"),
    ],
)
def test_a_device_held_on_other_settings_is_neither_passed_nor_opened(
    doctor, monkeypatch, key, value, part
):
    for opener in ("try_receiver", "check_bus"):
        monkeypatch.delattr(checks, opener)
    said = doctor({key: value})
    assert key in lines(said, "warning agent")[0]
    assert key in lines(said, f"FAULT {part} not tried")[0]
    assert not lines(said, f"ok {part}")


def test_what_the_agent_does_not_hold_is_tried(doctor, tmp_path):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        port = unheard.getsockname()[1]
        given = {
            "receiver.port": str(tmp_path / "gone"),
            "wheels.channel": str(tmp_path / "absent"),
            "odometry.port": port,
            "mqtt.url": f"mqtt://127.0.0.1:{port}",
            "rtk.corrections": f"tcp://127.0.0.1:{port}",
        }
        said = doctor(given)
    for part in ("port", "wheels", "poses", "broker", "RTCM"):
        (fault,) = lines(said, f"FAULT {part}")
        assert "not tried" not in fault


def test_the_agents_own_faults_do_not_count_against_other_settings(agent, doctor):
    failing = msgspec.structs.replace(agent[1], problems=[Problem("error", "no luck")])
    assert lines(doctor({}, status=failing), "FAULT agent no luck")
    said = doctor({"estimator.window_s": 3}, status=failing)
    assert lines(said, "warning agent on its own settings, no luck") and not lines(said, "FAULT")


def test_a_casters_login_is_left_to_the_agent_and_never_shown(doctor):
    own, given = ({"rtk.corrections": f"ntrip://{user}@127.0.0.1:9/A"} for user in ("ann", "bob"))
    said = doctor(given, own)
    assert "another rtk.corrections" in lines(said, "FAULT RTCM not tried")[0]
    assert "ann@" not in "".join(said) and "bob" not in "".join(said)


def test_it_never_advises_running_itself(agent, doctor, monkeypatch):
    rig = agent[2]
    problem = "no measurement in 0x221: check the cable, or run `phasefix doctor`"
    monkeypatch.setattr(rig.parts.wheels, "status", lambda _: WheelStatus(True, problem=problem))
    said = doctor({}, status=rig.status())
    assert "check the cable; " in lines(said, "FAULT wheels")[0]
    assert "phasefix doctor" not in "".join(said)
    held = Finding(Verdict.FAULT, "port", "it is held: `phasefix doctor` names it")
    assert held.line().endswith("it is held")


@pytest.mark.parametrize(
    ("has_file", "sees_credentials", "verdict"),
    [(False, False, "warning"), (False, True, "FAULT"), (True, False, "FAULT")],
)
def test_a_login_whose_password_may_be_a_credential_is_not_failed(
    doctor, tmp_path, monkeypatch, has_file, sees_credentials, verdict
):
    def refuse():
        link = caster.accept()
        caster.read_until(b"\r\n\r\n")
        link.sendall(b"HTTP/1.1 401 Unauthorized\r\n\r\n")

    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path) * sees_credentials)
    (tmp_path / "password").write_text("wrong")
    with closing(Listener()) as caster:
        threading.Thread(target=refuse, daemon=True).start()
        given = {"rtk.corrections": f"ntrip://me@{caster.address}/A"}
        said = doctor(given | {"rtk.password_file": str(tmp_path / "password") * has_file})
    (line,) = lines(said, f"{verdict} RTCM")
    assert ("ntrip-password can't be seen" in line) == (verdict == "warning")


@pytest.mark.parametrize("is_installed", [False, True])
def test_certificates_are_excused_only_beside_the_service(tmp_path, monkeypatch, is_installed):
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    monkeypatch.setattr(
        credentials, "SERVICE_CREDENTIALS", tmp_path / ("." if is_installed else "x")
    )
    settings = config_from_values({"mqtt.url": "mqtts://127.0.0.1"}).mqtt

    def verdict(text):
        fault = Finding(Verdict.FAULT, "broker", text)
        return credentials.allowing_for_credentials(fault, "mqtt", settings, False).verdict

    assert verdict("no broker listens at 127.0.0.1:8883") is Verdict.FAULT
    assert (verdict("the broker's certificate is not trusted") is Verdict.WARNING) == is_installed
