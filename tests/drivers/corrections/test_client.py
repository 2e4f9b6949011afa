"""The client against a caster on loopback, on a clock of the test's own."""

import base64
import select
import socket
import ssl
import threading
import time
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest
from pynmeagps import NMEAReader

from drivers.clocks import GnssClock
from drivers.corrections.client import Client
from drivers.corrections.settings import RtkSettings
from drivers.corrections.whereabouts import Whereabouts
from drivers.nmea.fields import sentence
from drivers.simulated.solution_frames import nav_pvt
from estimator.frames import Geodetic
from estimator.measurements import RtkMode, RtkPosition
from tests.drivers.corrections.streams import CHUNKED, ICY, Listener, chunk, frame, wrapped
from tests.drivers.nmea.fixes import make_fix
from tests.system.broker import free_port, make_certificates

PLAIN_GGA = sentence("GNGGA,120000.00,3351.00000,S,15112.00000,E,1,09,0.9,20.0,M,22.0,M,,")


class Rig:
    def __init__(self, stack, url="ntrip://{}/BASE", identity=None, **settings):
        self.caster = stack.enter_context(closing(Listener(identity)))
        settings = RtkSettings(corrections=url.format(self.caster.address), **settings)
        self.whereabouts = Whereabouts(clock := GnssClock())
        told = self.whereabouts if settings.tells_position else None
        self.client = stack.enter_context(closing(Client(settings.server(), settings, clock, told)))
        self.now_s, self.frames = 0.0, []

    def turn(self, after_s=0.0):
        self.now_s += after_s
        self.frames += self.client.read(self.now_s)
        return self.client.problem(self.now_s)

    def until(self, condition):
        end_s = time.monotonic() + 60
        while not (result := condition()):
            assert time.monotonic() < end_s, self.client.problem(self.now_s)
            select.select(self.client.filenos(), [], [], 0.002)
            self.turn()
        return result

    def problem(self):
        return self.until(lambda: self.client.problem(self.now_s))

    def connect(self):
        self.turn()
        link = self.caster.accept()
        self.until(self.client.filenos)
        return link

    def answer(self, reply):
        """Returns the request."""
        link = self.connect()
        asked = self.caster.read_until(b"\r\n\r\n")
        link.sendall(reply)
        select.select(self.client.filenos(), [], [], 60)
        self.turn()
        return asked

    def passes(self, data, count=1):
        self.frames = []
        self.caster.link.sendall(data)
        self.until(lambda: len(self.frames) >= count)
        return self.frames

    def is_dialling(self, patience_s=0.05):
        return bool(select.select([self.caster], [], [], patience_s)[0])


@pytest.fixture
def start():
    with ExitStack() as stack:
        yield lambda *args, **settings: Rig(stack, *args, **settings)


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return make_certificates(tmp_path_factory.mktemp("certificates"))


def login_in(asked):
    return base64.b64decode(asked.partition(b"Basic ")[2].split()[0]).decode()


def test_frames_come_through_chunks_that_split_them(start):
    rig = start()
    rig.answer(CHUNKED)
    data = frame(1) + frame(2)
    assert rig.passes(chunk(data[:50]) + chunk(data[50:])[:-2], 2) == [frame(1), frame(2)]
    assert rig.turn() is None
    rig.caster.link.sendall(b"\r\n0\r\n\r\n")
    assert "lost the connection" in rig.problem()


def test_a_plain_server_is_sent_nothing(start):
    rig = start("tcp://{}")
    link = rig.connect()
    rig.whereabouts.observe(make_fix(), b"")
    assert rig.passes(frame()) == [frame()]
    rig.client.close()
    assert link.recv(99) == b""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_password_is_read_anew_for_each_connection(start, tmp_path, encoding):
    (path := tmp_path / "password").write_text("wrong\n")
    rig = start("ntrip://me@mail.example@{}/BASE", password_file=str(path))
    assert login_in(rig.answer(b"HTTP/1.0 401 Unauthorized\r\n")) == "me@mail.example:wrong"
    assert "refuses the login" in rig.problem()
    path.write_text("grün: 2\r\n", encoding)
    rig.turn(10.1)
    assert login_in(rig.answer(ICY)) == "me@mail.example:grün: 2"
    assert rig.passes(frame()) and rig.turn() is None


@pytest.mark.parametrize(("credential", "login"), [("hunter2\n", "me:hunter2"), ("\n", "me:")])
def test_systemds_credential_serves_unless_blank(start, tmp_path, monkeypatch, credential, login):
    (tmp_path / "ntrip-password").write_text(credential)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert login_in(start("ntrip://me@{}/BASE").answer(ICY)) == login


@pytest.mark.parametrize(
    ("user", "content", "words"),
    [
        ("me@", None, "can't read the password file"),
        ("me@", "me\nhunter2\n", "the password alone, on one line"),
        ("", "hunter2", "put USER@ before the host"),
    ],
)
def test_a_password_that_cannot_be_used_is_explained(start, tmp_path, user, content, words):
    if content:
        (tmp_path / "password").write_text(content)
    rig = start(f"ntrip://{user}{{}}/BASE", password_file=str(tmp_path / "password"))
    assert words in rig.problem() and "hunter2" not in rig.problem()
    assert not rig.is_dialling()


@pytest.mark.parametrize(
    "from_receiver",
    [
        PLAIN_GGA,
        nav_pvt(RtkPosition(1.4e9, RtkMode.NONE, Geodetic(-33.85, 151.2, 42.0)), np.zeros(3)),
    ],
    ids=["GGA", "NAV-PVT"],
)
def test_a_caster_hears_the_receivers_position_until_we_have_our_own(start, from_receiver):
    rig = start()
    rig.whereabouts.observe(None, sentence("GNGGA,,,,,,0,00,99.99,,,,,,"))
    assert b"GGA" not in rig.answer(ICY)
    assert "waits for the robot's position" in rig.turn(10.1)
    rig.whereabouts.observe(None, from_receiver)
    rig.turn()
    gga = NMEAReader.parse(line := rig.caster.read_until(b"\r\n"))
    assert (gga.lat, gga.lon, gga.alt + gga.sep) == pytest.approx((-33.85, 151.2, 42.0), abs=0.1)
    assert gga.quality == 1 and len(line) <= 82

    rig.whereabouts.observe(fix := make_fix(), from_receiver)
    rig.turn(9.0)
    assert not select.select([rig.caster.link], [], [], 0.05)[0]
    rig.turn(1.1)
    gga = NMEAReader.parse(rig.caster.read_until(b"\r\n"))
    assert gga.lat == pytest.approx(fix.solution.position.lat_deg)
    assert "covers this place" in rig.turn()


def test_a_known_position_goes_with_the_request_unless_that_is_turned_off(start):
    telling, secretive = start(), start(send_position=False)
    for rig in (telling, secretive):
        rig.whereabouts.observe(make_fix(), b"")
    assert b"Ntrip-GGA: $GPGGA" in telling.answer(ICY)
    assert b"GGA" not in secretive.answer(ICY)
    assert "needs rtk.send_position" in secretive.turn(31)
    assert secretive.caster.link.recv(99) == b""


def test_a_caster_that_hangs_up_on_version_2_is_asked_in_version_1(start):
    rig = start()
    rig.connect()
    assert b"HTTP/1.1" in rig.caster.read_until(b"\r\n\r\n")
    rig.caster.hang_up()
    assert "hung up" in rig.problem()
    rig.turn(10.1)
    asked = rig.answer(ICY)
    assert asked.startswith(b"GET /BASE HTTP/1.0\r\n") and b"Ntrip-Version" not in asked
    assert rig.passes(frame()) == [frame()]


def test_a_source_table_in_plain_text_is_a_wrong_mount(start):
    rig = start()
    rig.answer(b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\n\r\nSTR;OTHER;;RTCM 3.2\r\n")
    assert "has no mount BASE" in rig.problem()


def test_a_password_in_place_of_its_files_name_is_not_repeated(start):
    problem = start("ntrip://me@{}/BASE", password_file="hunter2").problem()
    assert "can't read the password file" in problem and "hunter2" not in problem


def test_a_stream_that_falls_silent_is_named_and_dialled_again(start):
    rig = start()
    rig.answer(ICY)
    rig.passes(frame())
    assert rig.turn(9.0) is None
    rig.caster.link.sendall(wrapped(b"") + frame(1, 900)[:800])  # neither is a correction
    select.select(rig.client.filenos(), [], [], 60)
    assert "is silent: check the network" in rig.turn(1.1)
    rig.turn(0.5)
    rig.answer(ICY + b"Server: some caster\r\n\r\n")
    assert "is silent" in rig.turn()  # until a frame proves otherwise
    assert rig.passes(frame(2)) == [frame(2)] and rig.turn() is None


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (ICY + PLAIN_GGA * 10, "other than RTCM 3"),
        (b"HTTP/1.1 200", "takes the connection but does not answer"),
    ],
    ids=["NMEA", "no answer"],
)
def test_a_caster_that_gives_no_corrections_is_named(start, reply, words):
    rig = start()
    rig.answer(reply)
    assert rig.turn() is None
    assert words in rig.turn(10.1)


def test_a_refusal_is_not_tried_again_for_ten_seconds(start):
    rig = start()
    rig.answer(b"SOURCETABLE 200 OK\r\n")
    assert "has no mount BASE" in rig.turn(9.9) and not rig.is_dialling()
    rig.turn(0.2)
    assert rig.is_dialling(60)


def test_pauses_grow_while_each_connection_ends_at_once(start, monkeypatch):
    monkeypatch.setattr("random.uniform", lambda _, most: most)
    rig = start("tcp://{}")
    for pause_s in (0.5, 1, 2, 4, 8, 16, 30, 30):
        rig.connect()
        rig.passes(frame())
        rig.caster.hang_up()
        assert "lost the connection" in rig.problem()
        rig.turn(pause_s - 0.1)
        assert not rig.is_dialling(0.01)
        rig.turn(0.2)


def test_a_port_where_nothing_listens_is_named(start):
    assert "no caster listens at 127.0.0.1" in start(f"ntrip://127.0.0.1:{free_port()}/M").problem()


def test_a_slow_name_server_does_not_hold_the_loop(start, monkeypatch):
    may_answer = threading.Event()

    def look_up(*_):
        may_answer.wait(60)
        raise socket.gaierror

    rig = start("ntrip://caster.example/BASE")
    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    assert rig.turn() is rig.turn(1.0) is None
    may_answer.set()
    assert "can't look up the caster caster.example" in rig.problem()


def test_a_flood_is_read_a_slice_at_a_time(start):
    rig = start("tcp://{}")
    rig.connect().sendall(frame(0, 1_000) * 60)
    rig.turn(0.1)
    rig.until(lambda: not rig.client.filenos())
    assert len(rig.frames) <= 33
    rig.until(lambda: rig.turn(0.1) or len(rig.frames) == 60)


def test_tls_with_a_private_ca(start, certificates):
    rig = start("ntrips://{}/BASE", certificates / "broker", ca_file=f"{certificates}/ca.crt")
    rig.whereabouts.observe(make_fix(), b"")
    rig.answer(CHUNKED)
    frames = [frame(serial, 1_000) for serial in range(10)]
    assert rig.passes(chunk(b"".join(frames)), 10) == frames
    assert rig.caster.read_until(b"\r\n").startswith(b"$GPGGA")


@pytest.mark.parametrize(
    ("identity", "ca", "words"),
    [
        ("broker", "stranger", "give its CA in rtk.ca_file"),
        ("elsewhere", "ca", "the caster's certificate is not for 127.0.0.1"),
        ("expired", "ca", "the caster's certificate has expired"),
    ],
)
def test_a_certificate_that_fails_is_named(start, certificates, identity, ca, words):
    rig = start("ntrips://{}/BASE", certificates / identity, ca_file=f"{certificates}/{ca}.crt")
    rig.turn()
    with suppress(ssl.SSLError, ConnectionError):
        rig.caster.accept()
    assert words in rig.problem()


def test_tls_on_one_side_alone_is_named(start):
    ours = start("ntrips://{}/BASE")
    ours.turn()
    ours.caster.accept().sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")
    assert "or use ntrip://" in ours.problem()
    theirs = start()
    theirs.connect().close()
    assert "use ntrips://" in theirs.problem()
