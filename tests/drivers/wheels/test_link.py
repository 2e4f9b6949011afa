import errno
import gc
import os
import re
import select
import socket
import struct
import subprocess
import sys
import time
import tty
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import can
import pytest

from drivers.clocks import GnssClock
from drivers.wheels import bus, slcan, socketcan
from drivers.wheels.faults import bus_fault
from drivers.wheels.link import WheelDecoder, Wheels
from drivers.wheels.listen import check_bus
from drivers.wheels.settings import WheelSettings
from tests.drivers.wheels.vehicles import DBC, agilex_frame, gaps, speed_m_s

GPS_S = 1.4e9
DATA = agilex_frame(0, 1.0).data
LINE = b"t2218" + DATA.hex().encode() + b"\r"
YEAR_S = 365.25 * 86400


def drive(stamp_of, arrival_of=lambda sent_s: sent_s):
    """Twenty seconds at 1 m/s, but for 2 m/s in the sixteenth, with an epoch every 0.1 s."""
    clock = GnssClock()
    decoder = WheelDecoder(WheelSettings(), clock)
    coming = deque(
        (agilex_frame(stamp_of(n / 50), 2.0 if 750 <= n < 800 else 1.0), 500 + arrival_of(n / 50))
        for n in range(1000)
    )
    motions = []
    for epoch in range(202):
        now_s = 500 + epoch / 10 + 0.01 * (epoch % 3) + 1e-4
        clock.observe(GPS_S + epoch / 10, now_s)
        arrived = [coming.popleft() for _ in list(coming) if coming[0][1] <= now_s]
        motions += decoder.feed(arrived, now_s)
    return motions


def assert_paired(motions, within_s):
    fast = [motion for motion in motions if speed_m_s(motion) > 1.4]
    span_s = fast[0].start_gps_s - GPS_S, fast[-1].end_gps_s - GPS_S
    assert span_s == pytest.approx((15, 16), abs=within_s)
    assert all(0.95 < speed_m_s(motion) < 2.05 for motion in motions)
    assert not gaps(motions)
    assert sum(motion.forward_m for motion in motions) == pytest.approx(21, abs=0.2)


@pytest.mark.parametrize(
    "stamp_of",
    [
        lambda s: s + (56 * YEAR_S if s > 5 else 0) - (2 if s > 14.5 else 0),
        lambda s: s - (0.3 if s > 14.5 else 0),
        lambda s: s + 1.7e9 + 3600,
        lambda s: s % 6.5536,
        lambda s: s * 0.999,
        lambda s: 0.0,
    ],
    ids=["host date steps", "small step", "an hour ahead", "wrap", "drift", "no stamps"],
)
def test_pairing_with_gnss_time_ignores_the_stamps_clock(stamp_of):
    assert_paired(drive(stamp_of), within_s=0.03)


def test_an_adapter_s_own_stamps_undo_its_bursts():
    assert_paired(drive(lambda s: s, lambda s: (round(s * 50) // 5 * 5 + 4) / 50), within_s=0.03)


def test_there_is_no_motion_before_the_first_epoch():
    decoder = WheelDecoder(WheelSettings(), GnssClock())
    assert decoder.feed([(agilex_frame(n / 50, 1.0), n / 50) for n in range(9)], 1.0) == []
    assert decoder.moved_mono_s > 0


@pytest.fixture
def start():
    started = []

    def start(**keys):
        clock = GnssClock()
        clock.observe(GPS_S, time.monotonic())
        started.append(Wheels(WheelSettings(**keys), clock))
        return started[-1]

    yield start
    for wheels in started:
        wheels.close()


def until(wheels, condition, meanwhile=lambda: None):
    """Polls until `condition(status, motions)` holds, and returns the motions."""
    motions, end_s = [], time.monotonic() + 60
    while not condition(status := wheels.status(time.monotonic()), motions):
        assert time.monotonic() < end_s, status
        meanwhile()
        time.sleep(0.02)
        motions += wheels.poll(time.monotonic())
    return motions


def moving(status, motions):
    return len(motions) >= 3 and status.flowing and status.problem is None


def says(words):
    return lambda status, _: words in (status.problem or "")


def message(can_id=0x221, **keys):
    return can.Message(time.time(), can_id, is_extended_id=False, data=DATA, **keys)


def test_slcan_comes_late_vanishes_and_returns_and_no_frame_is_sent(start, tmp_path):
    link = tmp_path / "adapter"
    wheels = start(interface="slcan", channel=str(link))
    until(wheels, says("is not there"))
    for _ in range(2):
        adapter, port = os.openpty()
        tty.setraw(port)
        link.symlink_to(os.ttyname(port))
        lines = b"t22\r" + LINE
        motions = until(wheels, moving, lambda: os.write(adapter, lines))  # noqa: B023
        assert speed_m_s(motions[-1]) == pytest.approx(1.0, abs=0.11)
        assert set(os.read(adapter, 999).split()) == {b"C", b"S6", b"O"}  # close, rate, open
        link.unlink()
        os.close(adapter)
        os.close(port)
        until(wheels, says(str(link)))
    assert wheels.alive()


def open_inodes():
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            found = descriptor.stat()
            yield found.st_dev, found.st_ino


def test_an_unplugged_adapter_is_let_go_so_that_it_can_return_under_its_name(start, tmp_path):
    adapter, port = os.openpty()
    inode = os.fstat(port).st_dev, os.fstat(port).st_ino
    (link := tmp_path / "adapter").symlink_to(os.ttyname(port))
    wheels = start(interface="slcan", channel=str(link))
    until(wheels, lambda status, _: status.opens)
    gc.disable()  # as in the agent
    try:
        link.unlink()
        os.close(port)
        os.close(adapter)
        until(wheels, says("is not there"))
        assert inode not in open_inodes()
    finally:
        gc.enable()


@pytest.fixture
def pty():
    ends = os.openpty()
    tty.setraw(ends[1])
    yield ends
    for end in ends:
        os.close(end)


def test_a_garbled_byte_costs_one_frame_and_no_reopening(start, pty):
    adapter, port = pty
    wheels = start(interface="slcan", channel=os.ttyname(port))
    until(wheels, lambda status, _: status.opens)
    os.write(adapter, LINE[:9] + b"\x80" + LINE[10:] + b"\xff\xfe" + LINE + LINE)
    until(wheels, lambda status, _: status.frames == 2)
    status = wheels.status(time.monotonic())
    assert (status.errors, status.opens) == (1, 1)


def test_a_busy_bus_loses_no_frame(start, pty):
    adapter, port = pty
    wheels = start(interface="slcan", channel=os.ttyname(port))
    until(wheels, lambda status, _: status.opens)
    for _ in range(500):
        os.write(adapter, b"T18FEF1008FF0024FFFFFFFFFF\r" * 19 + LINE)
    until(wheels, lambda status, _: status.frames == 500)
    assert wheels.status(time.monotonic()).errors == 0


def test_an_adapter_that_boots_when_opened_is_set_up_again(start, pty, monkeypatch):
    monkeypatch.setattr(slcan.Slcan, "boot_s", 0.0)
    adapter, port = pty
    start(interface="slcan", channel=os.ttyname(port) + "@57600", bitrate=250_000)
    heard = b""
    while heard.count(b"O") < 2:
        assert select.select([adapter], [], [], 30)[0]
        heard += os.read(adapter, 99)
    assert heard == b"C\rS5\rO\r" * 2


def test_listening_outlasts_an_adapter_s_boot(pty):
    adapter, port = pty
    settings = WheelSettings(interface="slcan", channel=os.ttyname(port))
    with ThreadPoolExecutor() as pool:
        report, heard = pool.submit(check_bus, settings, 1.0), b""
        while not report.done():
            if select.select([adapter], [], [], 0.02)[0]:
                heard += os.read(adapter, 99)
            if heard.count(b"O") > 1:  # it missed the first
                os.write(adapter, LINE)
    assert report.result().problem is None


def test_slcan_behind_a_serial_server(start):
    with socket.create_server(("127.0.0.1", 0)) as server:
        wheels = start(interface="slcan", channel=f"socket://127.0.0.1:{server.getsockname()[1]}")
        with server.accept()[0] as adapter:
            until(wheels, moving, lambda: adapter.sendall(LINE))


@pytest.mark.parametrize("interface", ["slcan", "seeedstudio"])
def test_a_second_agent_leaves_the_first_its_serial_adapter(start, pty, interface):
    adapter, port = pty
    keys = {"interface": interface, "channel": os.ttyname(port)}
    first = start(**keys)
    until(first, lambda status, _: status.opens)
    os.read(adapter, 999)
    until(start(**keys), says("is in use by another agent"))
    assert "in use by another" in check_bus(WheelSettings(**keys), 0.01).problem
    assert not select.select([adapter], [], [], 0)[0]  # it was told nothing
    assert first.status(time.monotonic()).opens == 1


class KernelSocket(socket.socket):
    """Stands in for a CAN socket, which few test machines have. The kernel queues, stamps and
    drops the datagrams of a UDP socket in the same way."""

    def __init__(self):
        super().__init__(type=socket.SOCK_DGRAM)
        self.options, self.error = {}, None

    def setsockopt(self, level, option, value):
        if level == socket.SOL_CAN_RAW:
            self.options[option] = value
        else:
            super().setsockopt(level, option, 4096 if option == socket.SO_RCVBUF else value)

    def bind(self, address):
        super().bind(("127.0.0.1", 0))

    def recvmsg(self, *sizes):
        if self.error:
            raise self.error
        return super().recvmsg(*sizes)


class Kernel:
    def __init__(self):
        self.opened = []

    def open(self):
        self.opened.append(KernelSocket())
        return self.opened[-1]

    def send(self, can_id=0x221, data=DATA):
        with suppress(OSError, IndexError), socket.socket(type=socket.SOCK_DGRAM) as sender:
            packet = struct.pack("=IB3x8s", can_id, len(data), data)
            sender.sendto(packet, ("127.0.0.1", self.opened[-1].getsockname()[1]))


@pytest.fixture
def kernel(monkeypatch):
    kernel = Kernel()
    monkeypatch.setattr(socketcan, "raw_socket", kernel.open)
    return kernel


def test_bus_off_and_a_receive_error_are_reported_and_recovered_from(start, kernel):
    wheels = start()
    until(wheels, moving, kernel.send)
    kernel.send(0x2000_0040)
    until(wheels, says("bus-off"))
    kernel.opened[0].error = OSError(errno.ENETDOWN, "Network is down")
    until(wheels, says("ip link set can0 up"))
    assert not until(wheels, says("no measurement in 0x221 on can0"))
    until(wheels, moving, kernel.send)
    assert (len(kernel.opened), wheels.status(time.monotonic()).errors) == (2, 2)


def test_frames_that_the_kernel_or_the_controller_drops_are_counted(start, kernel):
    wheels = start()
    until(wheels, lambda status, _: status.problem != "opening can0")
    for _ in range(2):
        for _ in range(99):
            kernel.send()
        wheels.poll(time.monotonic())
        kernel.send()  # the count comes with the next frame
        wheels.poll(time.monotonic())
    status = wheels.status(time.monotonic())
    assert status.dropped == 200 - status.frames > 100
    kernel.send(0x2000_0004, b"\0\1" + bytes(6))
    kernel.send(0x4000_0221)  # a remote frame
    until(wheels, lambda now, _: (now.dropped, now.frames) == (status.dropped + 1, status.frames))


def test_a_silent_bus_is_opened_again(start, kernel, monkeypatch):
    monkeypatch.setattr(bus, "_SILENCE_S", 0.05)
    until(start(), lambda status, _: status.opens >= 2)
    assert len(kernel.opened) >= 2


def test_only_the_profile_s_frames_pass_the_kernel(start, kernel):
    until(start(profile="isobus"), lambda status, _: status.opens)
    filters = struct.iter_unpack("=II", kernel.opened[0].options[socket.CAN_RAW_FILTER])
    assert list(filters) == [(0x80AC_0000, 0x83FF_0000), (0x80FE_4800, 0x83FF_FF00)]


def test_a_ranger_that_is_read_as_a_hunter_is_told_so(start, kernel):
    def send():
        kernel.send(0x291, bytes(2))
        kernel.send()

    until(start(steering="ackermann"), says('wheels.steering = "four_wheel"'), send)


@pytest.mark.parametrize(
    ("interface", "words"),
    [
        ("gs_usb", "needs the Python packages gs-usb and pyusb.*the driver gs_usb"),
        ("pcan", "needs PEAK's PCAN-Basic library.*the driver peak_usb"),
        ("kvaser", "needs Kvaser's CANlib.*the driver kvaser_usb"),
        ("canalystii", "needs the Python package canalystii.*has a SocketCAN driver"),
        ("neovi", "needs a library.*python-ics"),
    ],
)
def test_an_interface_that_needs_its_maker_s_library_names_the_way_out(interface, words):
    problem = check_bus(WheelSettings(interface=interface, channel="0")).problem
    assert re.search(f'{words}.*"socketcan".*phasefix-prepare --can 500000', problem)
    assert "cable" not in problem


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"bitrate": 333_000}, "may be 10000, 20000"), ({"channel": "/dev/null@fast"}, "@115200")],
)
def test_what_slcan_can_t_do_is_not_blamed_on_the_cable(keys, words):
    assert words in check_bus(WheelSettings(interface="slcan", **keys)).problem


def test_a_device_that_the_service_is_denied_is_named():
    settings = WheelSettings(interface="slcan", channel="/dev/rfcomm0")
    assert "DeviceAllow=/dev/rfcomm0" in bus_fault(PermissionError(errno.EPERM, ""), settings)


def test_python_can_stays_out_of_memory_for_slcan_socketcan_dbc_files_and_text_logs(tmp_path):
    (tmp_path / "log").write_text("(1.0) can0 221#01\n")
    script = f"""
import sys
from drivers.wheels import link, listen, log, settings
for interface in ("slcan", "socketcan"):
    keys = dict(profile="dbc", dbc={DBC!r}, speed_signal="CHASSIS.SPEED", interface=interface)
    assert listen.check_bus(settings.WheelSettings(channel="missing", **keys)).problem
assert list(log.read_frames({str(tmp_path / "log")!r}))
assert not {{"can", "cantools"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(DBC).parents[3])


def test_an_unknown_interface_is_named(start):
    assert not until(start(interface="sockcan"), says("no interface 'sockcan'"))


def test_no_profile_opens_nothing(start, kernel):
    wheels = start(profile="none")
    assert (wheels.poll(0), wheels.status(0).problem, wheels.alive()) == ([], None, True)
    assert not kernel.opened


def test_listening_names_the_profile_that_the_traffic_looks_like():
    with can.Bus("listen", "virtual") as robot:
        robot.send_periodic(message(), 0.005)
        keys = {"interface": "virtual", "channel": "listen"}
        assert check_bus(WheelSettings(**keys), 0.5).problem is None
        report = check_bus(WheelSettings(profile="j1939", **keys), 0.5)
        assert robot.recv(0) is None
    assert "PGN 65265" in report.problem
    assert 'looks like wheels.profile = "agilex"' in report.problem
    assert "is silent" in check_bus(WheelSettings(**keys), 0.01).problem
