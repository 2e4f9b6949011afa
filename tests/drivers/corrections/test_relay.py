"""From the readers of real outputs to a modelled receiver on a pty."""

import os
import select
import socket
import time
from contextlib import ExitStack, closing, suppress

import pytest

from drivers.clocks import GnssClock
from drivers.corrections.relay import Relay
from drivers.corrections.settings import RtkSettings
from drivers.nmea.outputs import Outputs
from drivers.nmea.settings import NmeaSettings
from drivers.receiver.link import Receiver
from drivers.receiver.plan import keys_write
from drivers.receiver.settings import ReceiverSettings
from drivers.ubx.frames import Framer, encode_frame
from tests.drivers.corrections.streams import frame, frames_in, real_log, wrapped
from tests.drivers.receiver.models import F9, RATE_MEAS
from tests.drivers.receiver.test_session import streaming
from tests.system.broker import free_port

RTK = RtkSettings(corrections="outputs")
SLOW_DOWN = keys_write(["CFG-RATE-MEAS"], 2_000)


class Rig:
    def __init__(self, stack, folder, kinds=("tcp",), **settings):
        self._stack, self._pty, self._port = stack, folder / "nmea", free_port()
        self._near, far = self._open_pty()
        self.serial, device = self._open_pty()
        names = {
            "tcp": f"tcp://127.0.0.1:{self._port}",
            "pty": f"pty:{self._pty}",
            "serial": f"serial:{device}",
            "file": f"file:{folder}/log",
        }
        nmea = NmeaSettings(outputs=tuple(names[kind] for kind in kinds))
        self.outputs = stack.enter_context(closing(Outputs(nmea, keeps_input=True)))
        receiver = Receiver(ReceiverSettings(far, **settings), list, rtk=RTK)
        self.receiver = stack.enter_context(closing(receiver))
        self.relay = Relay(RTK, receiver, self.outputs, GnssClock())
        self.model, self.time_ms, self.heard = streaming(F9(), 100), 0, b""
        self.turn()

    def _open_pty(self):
        near, far = os.openpty()
        os.set_blocking(near, False)
        for fd in (near, far):
            self._stack.callback(os.close, fd)
        return near, os.ttyname(far)

    def client(self):
        link = self._stack.enter_context(socket.create_connection(("127.0.0.1", self._port)))
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return link

    def writer(self, kind):
        if kind == "pty":
            self._stack.callback(os.close, fd := os.open(self._pty, os.O_RDWR | os.O_NOCTTY))
            return fd
        return self.serial if kind == "serial" else self.client().fileno()

    @property
    def status(self):
        return self.relay.status(self.time_ms / 1000)

    def readable(self, patience_s=0.001):
        return set(select.select(self.relay.filenos(), [], [], patience_s)[0])

    def turn(self):
        self.time_ms += 50
        now_s, request = self.time_ms / 1000, b""
        self.readable()
        self.relay.poll(now_s)
        self.receiver.poll(now_s)
        self.outputs.poll(now_s)
        with suppress(BlockingIOError):
            request = os.read(self._near, 65_536)
        self.heard += request
        os.write(self._near, self.model.hear(request) + self.model.output(self.time_ms))

    def run(self, seconds):
        for _ in range(round(seconds * 20)):
            self.turn()

    def until(self, condition):
        end_s = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < end_s, self.status
            self.turn()

    def set_up(self):
        self.until(lambda: not self.receiver.status(self.time_ms / 1000).setting_up)
        self.run(0.2)
        self.heard = b""
        return self


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:
        yield lambda *kinds, **settings: Rig(stack, tmp_path, kinds or ("tcp",), **settings)


@pytest.mark.parametrize("kind", ["tcp", "pty", "serial"])
def test_of_a_real_log_written_back_the_receiver_gets_the_rtcm_alone(start, kind):
    rig, log = start(kind).set_up(), real_log()
    writer, expected = rig.writer(kind), b"".join(frames_in(log))
    for at in range(0, len(log), 2_000):
        os.write(writer, log[at : at + 2_000])
        assert rig.readable(60)  # it would wake the loop
        rig.turn()
    rig.until(lambda: len(rig.heard) >= len(expected))
    assert rig.heard == expected
    assert (rig.status.passed, rig.status.problem) == (224, None)


def test_a_receiver_that_is_not_to_be_configured_gets_corrections_and_nothing_else(start):
    rig = start(configure=False)
    rig.client().sendall(frame())  # while its baud rate is still being found
    rig.until(lambda: rig.heard)
    assert rig.heard == frame()


def test_corrections_and_the_set_up_do_not_cut_each_other(start):
    rig = start()
    client, sent = rig.client(), []
    while rig.receiver.status(rig.time_ms / 1000).setting_up:
        client.sendall(sent.append(frame(len(sent), 300)) or sent[-1])
        rig.turn()
    rig.until(lambda: sent[-1] in rig.heard)
    requests = [encode_frame(*kind.to_bytes(2), body) for kind, body in Framer().feed(rig.heard)]
    assert frames_in(rig.heard) == sent
    assert len(rig.heard) == sum(map(len, sent + requests))
    assert rig.heard.index(sent[0]) < rig.heard.index(requests[-1])


def test_a_consumer_cannot_reconfigure_the_receiver(start):
    rig = start().set_up()
    rig.client().sendall(SLOW_DOWN + wrapped(b"\x43\x50" + SLOW_DOWN) * 3 + frame())
    rig.until(lambda: rig.heard)
    assert rig.heard == frame() and rig.model.keys[RATE_MEAS] == 100
    assert rig.status.dropped == 3 and "hold commands" in rig.status.problem
    rig.model.hear(wrapped(b"\x43\x50" + SLOW_DOWN))
    assert rig.model.keys[RATE_MEAS] == 2_000  # as it would have been


def test_of_two_writers_one_is_heeded_until_it_stops(start):
    rig = start("tcp", "pty").set_up()
    first, second = rig.client(), rig.writer("pty")
    ours, theirs = frame(1, station=1), frame(2, station=2)
    first.sendall(ours + ours[:20])
    rig.until(lambda: rig.heard)
    os.write(second, theirs)
    rig.until(lambda: rig.status.dropped)
    first.sendall(ours[20:])
    rig.until(lambda: len(rig.heard) > len(ours))
    assert rig.heard == ours * 2 and "two consumers" in rig.status.problem
    rig.run(5.1)
    os.write(second, theirs)
    rig.until(lambda: theirs in rig.heard)


def test_a_writer_that_connects_anew_is_heeded_at_once(start):
    rig = start().set_up()
    for serial in range(3):
        with rig.client() as client:
            client.sendall(frame(serial) + frame(9)[:20])
        rig.run(0.3)
    assert rig.heard == frame(0) + frame(1) + frame(2)


def test_neither_a_flood_nor_a_closed_client_keeps_the_loop_awake(start):
    rig = start().set_up()
    flood, closed, sound = rig.client(), rig.client(), rig.client()
    rig.turn()
    flood.sendall(b"\xd3\x03" * 20_000)
    closed.shutdown(socket.SHUT_WR)
    for _ in range(3):
        rig.readable(0.02)
        rig.relay.poll(rig.time_ms / 1000)
    assert not rig.readable()
    sound.sendall(frame())
    assert rig.readable(60)
    rig.relay.poll(rig.time_ms / 1000)
    assert rig.status.passed == 1


def test_silence_is_named_and_so_are_outputs_that_cannot_hear(start):
    rig = start()
    rig.run(9.5)
    assert rig.status.problem is None
    rig.run(1)
    assert "no RTCM 3 comes back" in rig.status.problem
    assert "has no pty, serial or tcp output" in start("file").status.problem


def test_a_port_that_is_full_wakes_the_loop_and_loses_whole_frames(start):
    rig = start().set_up()
    frames = [frame(serial, 1_000) for serial in range(300)]
    for one in frames:
        rig.receiver.send_correction(one, rig.time_ms / 1000)
    assert rig.receiver.outbox.is_blocked
    rig.until(lambda: frames[-1] in rig.heard)
    heard = frames_in(rig.heard)
    assert b"".join(heard) == rig.heard and heard == sorted(heard, key=frames.index)
    assert rig.status.dropped == 300 - len(heard) > 0
    assert "does not carry all corrections" in rig.status.problem


def test_an_agent_without_the_receiver_leaves_the_source_to_the_one_that_has_it(tmp_path):
    with ExitStack() as stack:
        rig = Rig(stack, tmp_path)
        server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        rtk = RtkSettings(corrections=f"tcp://127.0.0.1:{server.getsockname()[1]}")
        second = Receiver(ReceiverSettings(rig.receiver.status(0).port), list, rtk=rtk)
        relay = Relay(rtk, stack.enter_context(closing(second)), rig.outputs, GnssClock())
        stack.callback(relay.close)

        def is_dialled(now_s):
            second.poll(now_s)
            relay.poll(now_s)
            return bool(select.select([server], [], [], 0.1)[0])

        assert not any(map(is_dialled, range(5)))
        rig.receiver.close()
        assert any(map(is_dialled, range(5, 300)))
