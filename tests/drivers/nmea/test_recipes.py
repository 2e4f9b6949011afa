"""The manual's recipes, against stand-ins that open their end as the real consumers do."""

import math
import os
import re
import select
import socket
import tomllib
from contextlib import ExitStack, closing

import pytest

from drivers.nmea.sentences import NmeaEncoder
from drivers.nmea.settings import NmeaSettings
from drivers.nmea.targets import parse_target
from estimator.fix import Sigma
from tests.drivers.nmea.fixes import make_fix
from tests.drivers.nmea.test_outputs import Robot, connect, free_port, plug_in
from tests.manual import PAGES, blocks, read
from tests.needs import ROOT

_SECTIONS = read(ROOT / "docs/nmea.md").partition("\n## Recipes\n")[2]
RECIPES = dict(re.findall(r"^### (\w+)\n(.*?)(?=^### |\Z)", _SECTIONS, re.MULTILINE | re.DOTALL))


@pytest.mark.parametrize("name", ["gpsd", "ArduPilot", "PX4", "ROS", "AgOpenGPS", "OpenMower"])
def test_a_recipe_outlives_a_restart_of_either_side(name, tmp_path):
    nmea = tomllib.loads(blocks(RECIPES[name], "toml")[0])["nmea"]
    (kind,) = (parse_target(text).kind for text in nmea.pop("outputs"))
    port, reconnects = free_port(), name == "OpenMower"
    assert kind in ("udp", "serial") or reconnects
    output = f"serial:{tmp_path}/tty" if kind == "serial" else f"{kind}://127.0.0.1:{port}"

    def start_consumer():
        consumer.close()
        if kind == "serial":
            return plug_in(consumer, tmp_path / "tty")
        if kind == "tcp":
            return connect(consumer, port).fileno()
        listener = consumer.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        listener.bind(("127.0.0.1", port))
        return listener.fileno()

    def start_agent():
        agent.close()
        return agent.enter_context(closing(Robot(output, **nmea)))

    def check_a_new_fix_arrives():
        robot.drive(3)
        robot.wait(1.0)  # a broken output is then tried again
        robot.epoch += 1000
        sent, received = robot.drive(), b""
        while not received.endswith(sent):
            assert select.select([fd], [], [], 30)[0]
            piece = os.read(fd, 999)
            assert piece
            received += piece

    with ExitStack() as consumer, ExitStack() as agent:
        robot = start_agent()
        robot.drive(3)
        for _ in range(2):
            fd = start_consumer()
            check_a_new_fix_arrives()
        robot = start_agent()
        fd = start_consumer() if reconnects else fd
        check_a_new_fix_arrives()


@pytest.mark.parametrize(
    ("stated", "drives"),
    [(Sigma(0.2, 0.18, 0.32), True), (Sigma(0.34, 0.34, 0.8), True), (Sigma(0.4, 0.4, 0.4), False)],
    ids=["after four hours", "just within our limit", "past it"],
)
def test_it_is_our_limit_that_stops_openmower_and_none_of_its_own(stated, drives):
    settings = NmeaSettings(**tomllib.loads(blocks(RECIPES["OpenMower"], "toml")[0])["nmea"])
    limits_m = dict(re.findall(r"(\w+): ([\d.]+)", blocks(RECIPES["OpenMower"], "yaml")[0]))
    lines = NmeaEncoder(settings).encode(make_fix(relative=stated))
    sent = {line[3:6]: line.partition(b"*")[0].split(b",") for line in lines}
    accuracy_m = math.hypot(*map(float, sent[b"GST"][6:9]))
    assert accuracy_m < float(limits_m["max_gps_accuracy"])
    assert accuracy_m < float(limits_m["max_position_accuracy"])
    assert (sent[b"GGA"][6] == b"4") == drives


def test_no_page_sends_to_the_port_that_the_install_page_gives_to_the_receiver():
    tables = [tomllib.loads(text) for page in PAGES for text in blocks(read(page), "toml")]
    outputs = [text for table in tables for text in table.get("nmea", {}).get("outputs", ())]
    devices = {target.place for target in map(parse_target, outputs) if target.kind == "serial"}
    assert devices
    assert not devices & {"/dev/ttyAMA0", "/dev/serial0"}
