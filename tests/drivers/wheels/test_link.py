import errno
import gc
import os
import time
import tty
from collections import deque
from contextlib import suppress
from pathlib import Path

import can
import pytest

from drivers.clocks import GnssClock
from drivers.wheels import bus
from drivers.wheels.link import WheelDecoder, Wheels
from drivers.wheels.listen import check_bus
from drivers.wheels.settings import WheelSettings
from tests.drivers.wheels.vehicles import agilex_frame, gaps, speed_m_s

GPS_S = 1.4e9
DATA = agilex_frame(0, 1.0).data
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
        lines = b"t22\rt2218" + DATA.hex().encode() + b"\r"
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


class KernelBus:
    """Stands in for SocketCAN, which few test machines have."""

    def __init__(self):
        self.events, self.opened = deque(), []

    def open(self, channel, interface, **options):
        self.opened.append(options)
        return self

    def recv(self, timeout):
        assert timeout == 0
        event = self.events.popleft() if self.events else None
        if isinstance(event, Exception):
            raise event
        return event

    def send_motion(self):
        self.events.append(message())

    def shutdown(self):
        self.events.clear()


@pytest.fixture
def kernel(monkeypatch):
    kernel = KernelBus()
    monkeypatch.setattr(can, "Bus", kernel.open)
    return kernel


def test_bus_off_and_a_receive_error_are_reported_and_recovered_from(start, kernel):
    wheels = start()
    until(wheels, moving, kernel.send_motion)
    kernel.events.append(message(0x040, is_error_frame=True))
    until(wheels, says("bus-off"))
    error = can.CanOperationError("Error receiving")
    error.__cause__ = OSError(errno.ENETDOWN, "Network is down")
    kernel.events.append(error)
    until(wheels, says("ip link set can0 up"))
    assert not until(wheels, says("no measurement in 0x221 on can0"))
    until(wheels, moving, kernel.send_motion)
    assert (len(kernel.opened), wheels.status(time.monotonic()).errors) == (2, 2)


def test_a_silent_bus_is_opened_again(start, kernel, monkeypatch):
    monkeypatch.setattr(bus, "_SILENCE_S", 0.05)
    until(start(), lambda status, _: status.opens >= 2)
    assert len(kernel.opened) >= 2


def test_only_the_profile_s_frames_pass_the_kernel(start, kernel):
    until(start(profile="isobus"), lambda status, _: status.opens)
    assert kernel.opened[0]["can_filters"] == [
        {"can_id": 0xAC0000, "can_mask": 0x3FF0000, "extended": True},
        {"can_id": 0xFE4800, "can_mask": 0x3FFFF00, "extended": True},
    ]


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
