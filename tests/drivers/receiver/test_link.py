"""The receiver on ptys and loopback sockets of the test's own, with made-up device lists."""

import os
import select
import socket
import subprocess
import sys
import termios
import time
from contextlib import closing, suppress
from pathlib import Path

import pytest

from drivers.receiver.devices import UsbPort, usb_ports
from drivers.receiver.link import Receiver
from drivers.receiver.settings import ReceiverSettings
from tests import needs
from tests.drivers.receiver.models import F9
from tests.drivers.ubx.messages import rawx, signal


class Device:
    """A model behind a descriptor."""

    def __init__(self, fd, path=None):
        self.fd, self.path, self.model = fd, path, F9()
        os.set_blocking(fd, False)

    def tick(self, time_ms):
        request = b""
        with suppress(OSError):
            request = os.read(self.fd, 4096)
        with suppress(OSError):
            os.write(self.fd, self.model.hear(request) + self.model.output(time_ms))

    def unplug(self):
        if self.fd is not None:
            os.close(self.fd)
        self.fd = None


class Rig:
    def __init__(self):
        self.time_ms = 0
        self.devices, self.ports = [], []
        self.receiver = None

    def plug(self):
        near, far = os.openpty()
        self.devices.append(Device(near, Path(os.ttyname(far))))
        os.close(far)
        return self.devices[-1]

    def start(self, port, **settings):
        self.receiver = Receiver(ReceiverSettings(str(port), **settings), lambda: self.ports)
        return self.receiver

    def poll(self):
        self.time_ms += 50
        return self.receiver.poll(self.time_ms / 1000)

    @property
    def status(self):
        return self.receiver.status(self.time_ms / 1000)

    def run_until(self, condition):
        deadline_s = time.monotonic() + 60
        while not condition(self.status):
            assert time.monotonic() < deadline_s, self.status
            if self.receiver.fileno() is not None:
                for device in self.devices:
                    if device.fd is not None:
                        device.tick(self.time_ms)
                select.select([self.receiver], [], [], 0.005)
            self.poll()
        return self.status


def is_set_up(status):
    return not status.setting_up and status.rate_hz == pytest.approx(10, rel=0.01)


@pytest.fixture
def rig():
    rig = Rig()
    yield rig
    rig.receiver.close()
    for device in rig.devices:
        device.unplug()


def test_auto_takes_the_ublox_and_never_writes_to_another_port(rig):
    motors, gnss = rig.plug(), rig.plug()
    rig.devices.remove(motors)
    rig.ports = [UsbPort(motors.path, motors.path, False), UsbPort(gnss.path, gnss.path, True)]
    rig.start("Auto")
    status = rig.run_until(is_set_up)
    assert (status.port, status.model, status.baud) == (str(gnss.path), "ZED-F9P", None)
    with pytest.raises(OSError):  # a pty with nothing in it to read
        os.read(motors.fd, 1)
    motors.unplug()


@pytest.mark.parametrize(
    ("receivers", "words"),
    [
        ([], "no u-blox receiver is on USB: plug it in"),
        ([False], "set receiver.port to its UART, perhaps socket-0"),
        ([True, True], "2 u-blox receivers: set receiver.port to socket-0 or socket-1"),
    ],
)
def test_auto_does_not_guess(rig, tmp_path, receivers, words):
    rig.ports = [UsbPort(tmp_path / "x", Path(f"socket-{n}"), r) for n, r in enumerate(receivers)]
    rig.start("auto")
    rig.poll()
    assert words in rig.status.problem
    assert rig.receiver.fileno() is None


def test_usb_ports_are_listed_with_the_name_of_their_socket(tmp_path):
    for name in ("ttyACM91", "ttyUSB90", "ttyS0", "ttyAMA0"):
        (tmp_path / name).touch()
    link = tmp_path / "serial/by-path/usb-0:1.2:1.0"
    link.parent.mkdir(parents=True)
    link.symlink_to("../../ttyACM91")
    assert usb_ports(tmp_path) == [
        UsbPort(tmp_path / "ttyACM91", link, False),
        UsbPort(tmp_path / "ttyUSB90", tmp_path / "ttyUSB90", False),
    ]


@pytest.mark.parametrize("named", ["auto", "device", "link"])
def test_a_receiver_that_returns_under_another_name_is_found_and_set_up(rig, tmp_path, named):
    first, second, link = rig.plug(), rig.plug(), tmp_path / "socket"
    link.symlink_to(first.path)
    rig.ports = [UsbPort(first.path, link, True)]
    receiver = rig.start({"auto": "auto", "device": first.path, "link": link}[named])
    rig.run_until(is_set_up)

    first.unplug()
    rig.poll()
    assert "has gone" in rig.run_until(lambda status: not status.connected).problem
    assert receiver.fileno() is None  # nothing that would wake the loop for ever

    link.unlink()
    link.symlink_to(second.path)
    rig.ports = [UsbPort(second.path, link, True)]
    assert rig.run_until(is_set_up).reopens == 1
    assert second.model.period_ms == 100


def test_a_missing_port_is_tried_twice_a_second_until_it_appears(rig, tmp_path):
    tries = []
    settings = ReceiverSettings(str(tmp_path / "gnss"))
    rig.receiver = Receiver(settings, lambda: tries.append(1) or [])
    for _ in range(100):
        rig.poll()
    assert 9 <= len(tries) <= 11
    assert "does not exist" in rig.status.problem
    (tmp_path / "gnss").symlink_to(rig.plug().path)
    assert rig.run_until(is_set_up).problem is None


def test_a_port_left_in_line_mode_passes_every_byte_and_echoes_none(rig):
    device = rig.plug()
    assert termios.tcgetattr(device.fd)[3] & termios.ICANON
    receiver = rig.start(device.path, configure=False)
    rig.poll()
    frame = rawx(signals=[bytes(range(n, n + 32)) for n in range(0, 256, 32)] + [signal()])
    os.write(device.fd, frame)
    received = b""
    while len(received) < len(frame) and select.select([receiver], [], [], 20)[0]:
        received += rig.poll().data
    assert received == frame
    assert rig.status.counts.rawx == 1
    assert select.select([device.fd], [], [], 0)[0] == []


def test_a_silent_port_is_reopened_and_the_reason_stays(rig):
    device = rig.plug()
    receiver = rig.start(device.path)
    while rig.time_ms < 3_000:
        rig.poll()
    while rig.time_ms < 30_000:
        rig.poll()
        assert "silent" in rig.status.problem
    assert receiver.openings == 3
    assert rig.run_until(is_set_up).problem is None


def test_a_stalled_loop_does_not_blame_the_receiver(rig):
    receiver = rig.start(rig.plug().path)
    rig.run_until(is_set_up)
    assert receiver.status(rig.time_ms / 1000 + 5).problem is None


@pytest.mark.parametrize("configure", [True, False])
def test_pyubx2_is_loaded_before_the_loop_starts_or_not_at_all(configure):
    program = f"""
import sys
from drivers.receiver.link import Receiver, ReceiverSettings
Receiver(ReceiverSettings(configure={configure}), list)
assert ("pyubx2" in sys.modules) is {configure}
"""
    assert subprocess.run([sys.executable, "-c", program], cwd=needs.ROOT).returncode == 0


def test_a_port_that_takes_no_more_bytes_does_not_block(rig):
    receiver = rig.start(rig.plug().path)
    rig.poll()
    with suppress(BlockingIOError):
        while True:
            os.write(receiver.fileno(), bytes(64))
    for _ in range(100):
        rig.poll()
    assert "silent" in rig.status.problem


def test_a_port_that_another_agent_holds_is_left_alone(rig):
    path = rig.plug().path
    with closing(Receiver(ReceiverSettings(str(path)), list)) as holder:
        holder.poll(0.0)
        rig.start(path)
        rig.poll()
        assert not rig.status.connected
        assert "held by another program, such as a second phasefix agent" in rig.status.problem
        assert holder.status(0.0).connected
    for _ in range(20):
        rig.poll()
    assert rig.status.connected


def test_a_log_file_given_as_the_port_is_sent_to_replay(rig, tmp_path):
    (log := tmp_path / "gnss.ubx").write_bytes(rawx())
    rig.start(log)
    rig.poll()
    assert "phasefix replay" in rig.status.problem
    assert log.read_bytes() == rawx()


def test_a_socket_url_is_set_up_and_its_loss_reported(rig):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        rig.start(url)
        rig.poll()
        rig.devices.append(device := Device(server.accept()[0].detach()))
        assert rig.run_until(is_set_up).model == "ZED-F9P"
        device.unplug()
        assert rig.run_until(lambda status: not status.connected).problem.startswith(url)


def test_an_unknown_url_is_named(rig):
    rig.start("sockt://nothing")
    assert "'sockt' not known" in rig.run_until(lambda status: "sockt" in status.problem).problem
