"""Real ptys, sockets and files. The outputs' time is ours to set, so minutes pass at once."""

import errno
import fcntl
import os
import queue
import select
import socket
import struct
import subprocess
import sys
import termios
import threading
import time
import tty
from contextlib import ExitStack, closing

import pytest
from pynmeagps import NMEAReader

from drivers.nmea.outputs import Outputs
from drivers.nmea.sentences import NmeaEncoder
from drivers.nmea.settings import NmeaSettings
from drivers.nmea.sinks.tcp import MOST_CLIENTS
from tests import needs
from tests.drivers.nmea.fixes import make_fix

TIOCGEXCL = 0x80045440
RTCM_AND_PROBES = b"\xd3\x00\x13>\xd7\xd3\x02\x02\x98\x0e$PUBX,00*33\r\n" * 40


class Robot:
    """Sends a fix every tenth of a second."""

    def __init__(self, *outputs, **settings):
        settings = NmeaSettings(outputs=outputs, **settings)
        self.encoder, self.outputs = NmeaEncoder(settings), Outputs(settings)
        self.epoch, self.now_s = 0, 0.0
        self.outputs.poll(self.now_s)

    def drive(self, epochs=1):
        sent = b""
        for _ in range(epochs):
            self.wait(0.1)
            sentences = self.encoder.encode(make_fix(self.epoch / 10))
            self.outputs.send(sentences, self.now_s)
            self.epoch += 1
            sent += b"".join(sentences)
        return sent

    def wait(self, seconds):
        self.now_s += seconds
        self.outputs.poll(self.now_s)

    def status(self, index=0):
        return self.outputs.status(self.now_s).outputs[index]

    def close(self):
        self.outputs.close()


@pytest.fixture
def stack():
    threads = set(threading.enumerate())
    with ExitStack() as stack:
        yield stack
    until(lambda: set(threading.enumerate()) <= threads)


@pytest.fixture
def start(stack):
    return lambda *outputs, **settings: stack.enter_context(closing(Robot(*outputs, **settings)))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def connect(stack, port):
    client = stack.enter_context(socket.socket())
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    client.settimeout(30)
    client.connect(("127.0.0.1", port))
    return client


def open_port(stack, path):
    fd = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    stack.callback(os.close, fd)
    return fd


def read_waiting(fd):
    data = b""
    while select.select([fd], [], [], 0)[0] and (piece := os.read(fd, 65_536)):
        data += piece
    return data


def read_exactly(fd, count):
    data = b""
    while len(data) < count:
        assert select.select([fd], [], [], 30)[0]
        piece = os.read(fd, count - len(data))
        assert piece
        data += piece
    return data


def epochs_in(data):
    """The numbers of the fixes. Every sentence must be whole."""
    parsed = [NMEAReader.parse(line) for line in data.splitlines(keepends=True)]
    assert data.count(b"$") == data.count(b"\r\n") == len(parsed)
    times = [message.time for message in parsed if message.msgID == "GGA"]
    return [t.minute * 600 + t.second * 10 + t.microsecond // 100_000 for t in times]


def test_every_kind_of_output_gets_the_same_bytes_at_once(start, stack, tmp_path, capfdbinary):
    far_end, device = os.openpty()
    stack.callback(os.close, far_end)
    stack.callback(os.close, device)
    listener = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    listener.bind(("127.0.0.1", 0))
    listener.settimeout(30)
    port = free_port()
    robot = start(
        "stdout",
        f"file:{tmp_path}/log",
        f"pty:{tmp_path}/new/gps",
        f"serial:{os.ttyname(device)}?baud=115200",
        f"tcp://127.0.0.1:{port}",
        f"udp://127.0.0.1:{listener.getsockname()[1]}",
    )
    client = connect(stack, port)
    streams = [open_port(stack, tmp_path / "new/gps"), far_end, client.fileno()]
    everything = b""
    for _ in range(5):
        sent = robot.drive()
        everything += sent
        assert [read_exactly(fd, len(sent)) for fd in streams] == [sent] * 3
        assert [listener.recv(999) for _ in range(6)] == sent.splitlines(keepends=True)
    until(lambda: [robot.status(index).sent for index in range(6)] == [30] * 6)
    assert robot.outputs.alive()
    assert robot.outputs.status(robot.now_s).problems == ()
    robot.close()
    assert (tmp_path / "log").read_bytes() == capfdbinary.readouterr().out == everything
    assert not (tmp_path / "new/gps").is_symlink()


def test_a_stalled_client_and_a_talkative_one_cost_the_others_nothing(start, stack, tmp_path):
    port = free_port()
    robot = start(f"tcp://127.0.0.1:{port}", f"pty:{tmp_path}/gps")
    stalled, talkative = connect(stack, port), connect(stack, port)
    pty = open_port(stack, tmp_path / "gps")
    for _ in range(6000):
        talkative.sendall(RTCM_AND_PROBES)
        assert os.write(pty, RTCM_AND_PROBES) == len(RTCM_AND_PROBES)
        sent = robot.drive()
        assert read_exactly(talkative.fileno(), len(sent)) == read_exactly(pty, len(sent)) == sent
    assert "too slow" in robot.status(0).problem
    assert (robot.status(1).dropped, robot.status(1).problem) == (0, None)

    received = last = b""
    while not (last and received.endswith(last)):
        last = robot.drive()
        select.select([stalled], [], [], 0.1)
        received += read_waiting(stalled.fileno())
    epochs = epochs_in(received)
    assert epochs == sorted(set(epochs))
    assert len([epoch for epoch in epochs if epoch < 5989]) < 100  # what the kernel held
    assert robot.status(0).dropped == 6 * (robot.epoch - len(epochs))


def test_clients_are_capped_but_dead_ones_lock_nobody_out(start, stack):
    port = free_port()
    robot = start(f"tcp://:{port}")
    clients = [connect(stack, port) for _ in range(MOST_CLIENTS + 1)]
    robot.drive(2)
    assert clients[-1].recv(1) == b""
    assert robot.status().readers == MOST_CLIENTS

    def newcomer_is_served():
        robot.drive(20)  # the kernel takes its own time to fill the others' buffers
        with connect(stack, port) as newcomer:
            sent = robot.drive()
            return newcomer.recv(len(sent), socket.MSG_WAITALL) == sent

    until(newcomer_is_served)
    assert robot.status().readers == MOST_CLIENTS


def test_a_client_may_shut_its_sending_side_or_leave(start, stack):
    port = free_port()
    robot = start(f"tcp://:{port}")
    quiet, leaver = connect(stack, port), connect(stack, port)
    quiet.shutdown(socket.SHUT_WR)
    sent = robot.drive()
    leaver.close()
    sent += robot.drive(3)
    assert read_exactly(quiet.fileno(), len(sent)) == sent
    assert (robot.status().readers, robot.status().problem) == (1, None)


def test_a_port_in_use_is_named_once_and_taken_when_it_is_free(start, stack, caplog):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        robot = start(f"tcp://127.0.0.1:{port}")
        robot.drive(50)
        (problem,) = robot.outputs.status(robot.now_s).problems
        assert "stop the program that has this port" in problem
    assert len(caplog.records) == 1
    robot.drive(11)
    client = connect(stack, port)
    sent = robot.drive()
    assert read_exactly(client.fileno(), len(sent)) == sent
    assert robot.status().problem is None


def test_udp_goes_on_while_its_name_is_slow_to_look_up_and_follows_it(start, stack, monkeypatch):
    listeners = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2)]
    for listener in listeners:
        listener.bind(("127.0.0.1", 0))
    old, new = listeners
    answers = queue.SimpleQueue()

    def look_up(*_, **__):
        if (listener := answers.get(timeout=120)) is None:
            raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
        return [(socket.AF_INET, socket.SOCK_DGRAM, 0, "", listener.getsockname())]

    def reaches(listener):
        sent = robot.drive()
        assert select.select(listeners, [], [], 30)[0]
        until(lambda: robot.status().sent == robot.epoch)
        return read_waiting(listener.fileno()) == sent

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    answers.put(old)
    robot = start("udp://tablet.invalid:9999", sentences=("gga",))
    assert reaches(old)
    robot.wait(61)
    assert all(reaches(old) for _ in range(3))
    answers.put(None)
    until(answers.empty)
    assert all(reaches(old) for _ in range(3))
    answers.put(new)
    until(lambda: robot.wait(61) or reaches(new))
    answers.put(new)  # for a look-up that the last wait may have begun
    assert robot.status().dropped == 0


def test_a_late_reader_of_the_pty_gets_only_the_newest_fix(start, stack, tmp_path):
    robot = start(f"pty:{tmp_path}/gps")
    robot.drive(300)
    assert (robot.status().readers, robot.status().dropped, robot.status().problem) == (0, 0, None)
    pty = open_port(stack, tmp_path / "gps")
    assert epochs_in(read_waiting(pty)) == [299]
    robot.drive(5)
    assert epochs_in(read_waiting(pty)) == [300, 301, 302, 303, 304]
    assert robot.status().readers == 1


def test_the_last_fix_does_not_wait_in_the_pty_for_ever(start, stack, tmp_path):
    robot = start(f"pty:{tmp_path}/gps")
    robot.drive(3)
    robot.wait(1.1)
    assert read_waiting(open_port(stack, tmp_path / "gps")) == b""


def test_a_reader_that_stalls_in_mid_sentence_gets_its_end_then_fresh_fixes(start, stack, tmp_path):
    robot = start(f"pty:{tmp_path}/gps")
    pty = open_port(stack, tmp_path / "gps")
    robot.drive()
    begun = read_exactly(pty, 20)
    robot.drive(600)
    assert epochs_in(begun + read_waiting(pty)) == [600]


def test_a_slow_reader_of_the_pty_gets_whole_sentences_at_most_a_second_old(start, stack, tmp_path):
    robot = start(f"pty:{tmp_path}/gps")
    pty = open_port(stack, tmp_path / "gps")
    received = b""
    for _ in range(100):
        robot.drive()
        received += read_exactly(pty, 150)
    epochs = epochs_in(received[: received.rindex(b"$")])
    assert epochs == sorted(epochs)
    assert len(epochs) > 30
    assert epochs[-1] >= 88
    assert "too slow" in robot.status().problem


def test_a_burst_larger_than_the_pty_holds_stays_whole(start, stack, tmp_path):
    robot = start(f"pty:{tmp_path}/gps")
    pty = open_port(stack, tmp_path / "gps")
    for epoch in range(1000):
        robot.outputs.send(robot.encoder.encode(make_fix(epoch / 10)), 0.0)
    robot.epoch = 1000
    robot.drive(30)
    assert epochs_in(read_waiting(pty)) == [1029]


def test_a_reader_that_left_the_pty_locked_and_in_line_mode_spoils_nothing(start, stack, tmp_path):
    robot = start(f"pty:{tmp_path}/gps")
    with ExitStack() as first:
        fd = open_port(first, tmp_path / "gps")
        fcntl.ioctl(fd, termios.TIOCEXCL)
        modes = termios.tcgetattr(fd)
        modes[tty.LFLAG] |= termios.ICANON | termios.ECHO
        termios.tcsetattr(fd, termios.TCSANOW, modes)
    robot.drive(100)
    pty = open_port(stack, tmp_path / "gps")
    assert struct.unpack("i", fcntl.ioctl(pty, TIOCGEXCL, bytes(4))) == (0,)
    assert epochs_in(read_waiting(pty)) == [99]


def test_the_pty_link_replaces_only_an_old_link_and_comes_back(start, tmp_path):
    (tmp_path / "old").symlink_to("/dev/pts/99999")
    (tmp_path / "notes").write_text("mine")
    (tmp_path / "link").symlink_to("notes")
    robot = start(*(f"pty:{tmp_path}/{name}" for name in ("old", "notes", "link")))
    (tmp_path / "old").unlink()
    open_files = len(os.listdir("/proc/self/fd"))  # noqa: PTH208
    robot.drive(50)
    assert len(os.listdir("/proc/self/fd")) <= open_files  # noqa: PTH208
    assert (tmp_path / "old").is_char_device()
    assert all("something else has this name" in robot.status(n).problem for n in (1, 2))
    assert (tmp_path / "link").read_text() == "mine"


def plug_in(stack, link):
    far_end, device = os.openpty()
    stack.callback(os.close, far_end)
    stack.callback(os.close, device)
    link.symlink_to(os.ttyname(device))
    stack.callback(link.unlink)
    tty.setraw(device)
    return far_end


def test_a_serial_port_may_come_late_vanish_and_return(start, tmp_path):
    robot = start(f"serial:{tmp_path}/tty")
    for _ in range(2):
        robot.drive(15)
        assert "plugged in" in robot.status().problem
        with ExitStack() as plugged:
            far_end = plug_in(plugged, tmp_path / "tty")
            robot.drive(15)
            assert epochs_in(read_waiting(far_end))[-1] == robot.epoch - 1
            assert robot.status().problem is None


def test_a_slow_serial_line_carries_fewer_whole_fixes_and_says_why(start, stack, tmp_path):
    far_end = plug_in(stack, tmp_path / "tty")
    robot = start(f"serial:{tmp_path}/tty?baud=9600")
    received = b"".join(robot.drive() and read_waiting(far_end) for _ in range(100))
    assert len(received) == pytest.approx(10 * 960, abs=400)
    assert received.count(b"$") == 6 * len(epochs_in(received))
    assert "9600 baud does not carry" in robot.status().problem


def test_a_file_is_capped_and_keeps_the_newest(start, tmp_path):
    robot = start(f"file:{tmp_path}/log", file_limit_mb=0.01)
    sent = robot.drive(200)
    until(lambda: robot.status().sent == 1200)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log", "log.1"]
    older, newer = (tmp_path / "log.1").read_bytes(), (tmp_path / "log").read_bytes()
    assert 9000 < len(older) <= 10_000 >= len(newer)
    assert sent.endswith(older + newer)


def test_a_file_goes_on_after_a_power_cut_and_after_it_is_deleted(start, tmp_path):
    (tmp_path / "log").write_bytes(b"$GNGGA,1159")
    robot = start(f"file:{tmp_path}/log")
    sent = robot.drive()
    until(lambda: robot.status().sent == 6)
    assert (tmp_path / "log").read_bytes() == b"$GNGGA,1159\r\n" + sent
    (tmp_path / "log").unlink()
    sent = robot.drive()
    until(lambda: robot.status().sent == 12)
    assert (tmp_path / "log").read_bytes() == sent


def test_a_full_disk_leaves_whole_sentences_and_is_outlived(start, tmp_path, monkeypatch):
    real_write, room_bytes = os.write, 1000

    def write(fd, data):
        if threading.current_thread().name != "nmea":
            return real_write(fd, data)
        left_bytes = room_bytes - os.fstat(fd).st_size
        if left_bytes <= 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real_write(fd, data[:left_bytes])

    monkeypatch.setattr(os, "write", write)
    robot = start(f"file:{tmp_path}/log")
    robot.drive(5)
    until(lambda: robot.status().dropped == 18)
    assert "free some space" in robot.status().problem
    room_bytes = 1_000_000
    robot.wait(1.0)
    robot.drive()
    until(lambda: robot.status().problem is None)
    assert epochs_in((tmp_path / "log").read_bytes()) == [0, 1, 5]


def test_standard_output_that_nobody_reads_holds_neither_the_loop_nor_the_exit():
    program = """
import sys, time
from tests.drivers.nmea.test_outputs import Robot
robot = Robot("stdout")
while robot.status().sent == 0 or robot.epoch < 3000:
    robot.drive()
    time.sleep(0.0002)
print(robot.status().problem, file=sys.stderr)
robot.close()
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], cwd=needs.ROOT, **pipes) as process:
        assert process.wait(timeout=120) == 0
        assert b"too slow" in process.stderr.read()
        assert epochs_in(process.stdout.read())
