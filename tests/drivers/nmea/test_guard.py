"""An output takes neither the agent's inputs nor another agent's place."""

import errno
import os
import socket
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec
import pytest
import serial

from agent.config.devices import input_devices
from agent.config.schema import Config
from drivers.nmea import guard
from drivers.nmea.outputs import Outputs
from drivers.nmea.settings import NmeaSettings
from drivers.receiver.devices import UsbPort
from tests.drivers.nmea.test_outputs import (
    Robot,
    epochs_in,
    open_port,
    plug_in,
    read_waiting,
    until,
)
from tests.needs import ROOT

RIVAL = "another phasefix agent has this output"


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def problem_of(output, inputs=dict):
    with closing(Outputs(NmeaSettings(outputs=(output,)), inputs=inputs)) as outputs:
        outputs.send([b"$GNHDT,91.00,T*23\r\n"], 0.0)
        until(lambda: (one := outputs.status(0.0).outputs[0]).sent or one.dropped)
        return next(iter(outputs.status(0.0).problems), None)


@pytest.mark.parametrize(
    "output", ["serial:{name}", "serial:{device}", "file:{device}", "pty:{name}"]
)
@pytest.mark.parametrize("key", ["receiver.port", "wheels.channel"])
def test_a_device_that_the_agent_reads_is_refused_under_any_name(stack, tmp_path, key, output):
    far_end, name = plug_in(stack, tmp_path / "tty"), tmp_path / "tty"
    device = name.readlink()
    sections = {
        "receiver.port": {"receiver": {"port": str(name)}},
        "wheels.channel": {"wheels": {"interface": "slcan", "channel": f"{name}@115200"}},
    }
    config = msgspec.convert(sections[key], Config)
    output = output.format(name=name, device=device)
    assert f"({key}), which the agent reads" in problem_of(
        output, lambda: input_devices(config, list)
    )
    assert (read_waiting(far_end), name.readlink()) == (b"", device)


def test_of_the_usb_ports_only_the_receiver_that_auto_would_find_is_refused(stack, tmp_path):
    ports = [UsbPort(tmp_path / name, tmp_path / name, name == "f9p") for name in ("f9p", "ftdi")]
    for port in ports:
        plug_in(stack, port.device)
    inputs = input_devices(Config(), lambda: ports)
    assert "the receiver's port" in problem_of(f"serial:{tmp_path}/f9p", lambda: inputs)
    assert problem_of(f"serial:{tmp_path}/ftdi", lambda: inputs) is None


def test_an_old_link_that_leads_to_the_receiver_by_chance_is_replaced(stack, tmp_path):
    plug_in(stack, tmp_path / "receiver")
    (tmp_path / "gps").symlink_to((tmp_path / "receiver").readlink())
    assert problem_of(f"pty:{tmp_path}/gps", lambda: {tmp_path / "receiver": "it"}) is None


def test_a_second_agent_leaves_the_pty_to_the_first_until_that_is_killed(stack, tmp_path):
    link = tmp_path / "run/gps"
    program = f"""
from drivers.nmea.outputs import Outputs
from drivers.nmea.settings import NmeaSettings
(outputs := Outputs(NmeaSettings(outputs=("pty:{link}",)))).poll(0.0)
input()
"""
    call = [sys.executable, "-c", program]
    first = stack.enter_context(subprocess.Popen(call, cwd=ROOT, stdin=subprocess.PIPE))
    stack.callback(first.kill)
    until(link.is_symlink)
    device = link.readlink()
    (tmp_path / "alias").symlink_to("run")
    assert RIVAL in problem_of(f"pty:{tmp_path}/alias/gps")
    second = stack.enter_context(closing(Robot(f"pty:{link}")))
    second.drive(30)
    assert RIVAL in second.status().problem
    assert link.readlink() == device

    first.kill()
    first.wait()
    second.drive(11)
    assert epochs_in(read_waiting(open_port(stack, link))) == [40]
    assert second.status().problem is None


def test_two_agents_do_not_mix_their_tracks_in_a_file(tmp_path):
    output = f"file:{tmp_path}/log"
    with closing(Robot(output)) as first:
        first.drive()
        until(lambda: first.status().sent)
        assert RIVAL in problem_of(output)
    assert problem_of(output) is None


def test_two_agents_may_send_to_one_listener_and_the_second_warns_meanwhile(stack):
    listener = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    listener.bind(("127.0.0.1", 0))
    listener.settimeout(30)
    output = f"udp://127.0.0.1:{listener.getsockname()[1]}"
    robots = [stack.enter_context(closing(Robot(output, sentences=("gga",)))) for _ in range(2)]
    senders = set()
    for robot in robots:
        robot.drive()
        senders.add(listener.recvfrom(999)[1])
    first, second = robots
    assert (len(senders), first.status().problem) == (2, None)
    assert "the listener gets two tracks" in second.status().problem
    first.close()
    second.drive()
    until(lambda: second.status().problem is None)


def test_a_place_that_only_the_service_sees_is_named(tmp_path, monkeypatch):
    private, mounts = tmp_path / "private", tmp_path / "mountinfo"
    (private / "shared").mkdir(parents=True)
    monkeypatch.setattr(guard, "TEMPORARY", (private,))
    monkeypatch.setattr(guard, "_MOUNTS", mounts)
    disk = "22 1 8:2 / / rw - ext4 /dev/sda2 rw\n"
    mounts.write_text(disk)
    assert problem_of(f"pty:{private}/gps") is None
    mounts.write_text(
        f"{disk}90 22 8:2 /tmp/systemd-private-5f-phasefix.service-x1/tmp {private} rw - ext4 a b\n"
        f"91 90 8:2 /srv/gps {private}/shared rw - ext4 /dev/sda2 rw\n"
    )
    for kind in ("pty", "file"):
        assert "no other program sees" in problem_of(f"{kind}:{private}/gps")
    assert problem_of(f"pty:{private}/shared/gps") is None
    assert problem_of(f"pty:{tmp_path}/gps") is None


def test_a_device_that_the_unit_denies_is_named(monkeypatch):
    def deny(*_, **__):
        raise serial.SerialException(errno.EPERM, os.strerror(errno.EPERM))

    monkeypatch.setattr(serial, "Serial", deny)
    assert "DeviceAllow" in problem_of("serial:/dev/rfcomm7")


@pytest.mark.parametrize("driver", ["ttyACM", "ttyUSB", "ttyAMA", "ttyS", "pts", "rfcomm"])
def test_the_unit_allows_each_kind_of_serial_port(driver):
    unit = (ROOT / "systemd/phasefix.service").read_text().splitlines()
    allowed = [line.split()[0].partition("=")[2] for line in unit if line.startswith("DeviceAllow")]
    assert any(map(Path(f"char-{driver}").match, allowed))


def test_each_output_that_fails_has_its_problem(tmp_path):
    names = tuple(f"serial:{tmp_path}/{name}" for name in "ab")
    with closing(Outputs(NmeaSettings(outputs=names))) as outputs:
        outputs.poll(0.0)
        told = [problem.partition(": ")[0] for problem in outputs.status(0.0).problems]
    assert told == [f"NMEA output {name}" for name in names]
