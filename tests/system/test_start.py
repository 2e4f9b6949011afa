"""A real agent with every part on: its start, and a second agent on the same devices."""

import re
import socket
from contextlib import ExitStack, closing

import pytest

from drivers.simulated.live import LiveRobot
from drivers.simulated.scenario import RtkErrors, Scenario
from tests.drivers.corrections.streams import frame
from tests.system.agent_process import NEVER_LATE, PATIENT_EXIT, AgentProcess, settings_for
from tests.system.broker import Mosquitto, Subscriber, free_port

SCENARIO = Scenario(900, rate_hz=5, satellites=16, route=[], wheel_rate_hz=20, rtk=RtkErrors())


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def test_a_sound_start_raises_no_alarm_and_a_second_agent_takes_nothing(stack, tmp_path):
    robot = stack.enter_context(LiveRobot(SCENARIO, tmp_path / "robot", warm=True))
    broker, link, port = Mosquitto(tmp_path), tmp_path / "nmea", free_port()
    stack.callback(broker.kill)
    subscriber = stack.enter_context(closing(Subscriber(broker.start().port)))
    settings = settings_for(robot) | {
        "nmea.outputs": f"stdout,pty:{link},tcp://127.0.0.1:{port}",
        "mqtt.url": broker.url,
        "rtk.enabled": True,
        "rtk.corrections": "outputs",
    }

    def start(name):
        (tmp_path / name).mkdir()
        agent = AgentProcess(tmp_path / name, settings, PATIENT_EXIT + NEVER_LATE)
        return stack.enter_context(agent).ready()

    def is_sound():
        consumer.sendall(frame())
        consumer.recv(1 << 20)
        return first.status().health.level == "ok" and subscriber.got("fix")

    first = start("first")
    consumer = stack.enter_context(socket.create_connection(("127.0.0.1", port), 60))
    first.wait_for(is_sound)
    pty, openings = link.readlink(), robot.f9p.writes

    second = start("second")
    for words in ("robot/gnss", "robot/can", "pty:", "mqtt.robot"):
        first.wait_for(is_sound)
        problems = second.complains(words).problems
        (cause,) = (problem.text for problem in problems if words in problem.text)
        assert re.search("(another|a second) (phasefix )?agent", cause)
    assert second.stop() == 0

    fixes = len(subscriber.got("fix"))
    first.wait_for(lambda: is_sound() and len(subscriber.got("fix")) > fixes + 1)
    assert (link.readlink(), robot.f9p.writes) == (pty, openings)
    assert len(subscriber.got("status")) == 1  # one session, which never ended
    assert [line for line in first.log if not line.startswith("phasefix: info: ")] == []
