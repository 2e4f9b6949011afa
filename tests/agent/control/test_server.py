import json
import select
import socket
import stat
from contextlib import ExitStack, closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.cli import main
from agent.control.protocol import Reply, Request, parse_request, socket_address
from agent.control.server import ControlServer


class Bench:
    def __init__(self, directory, stack):
        self.directory, self._stack = directory, stack
        self.server = ControlServer(directory, lambda asked, say: say(Reply(True, repr(asked))))
        stack.enter_context(closing(self.server))
        self.turn()

    def turn(self, now_s=0.0):
        self.server.poll(now_s, set(select.select(self.server.filenos(), [], [], 0)[0]))

    def connect(self):
        client = self._stack.enter_context(socket.socket(socket.AF_UNIX))
        client.settimeout(10)
        with socket_address(self.directory) as address:
            client.connect(address)
        self.turn()
        return client

    def ask(self, *pieces):
        client = self.connect()
        for piece in pieces:
            client.sendall(piece)
            self.turn()
        return json.loads(client.recv(10_000))


@pytest.fixture
def bench(tmp_path):
    directory = tmp_path / ("longer than a socket's address may be " * 4)
    directory.mkdir()
    (directory / "agent.sock").touch()  # left by an agent that was killed
    with ExitStack() as stack:
        yield Bench(directory, stack)


def test_only_the_owner_may_use_the_socket(bench):
    assert stat.filemode((bench.directory / "agent.sock").stat().st_mode) == "srw-------"


def test_a_request_may_come_in_pieces(bench):
    reply = bench.ask(b'{"command": "ma', b'rk", "name": "dock"}', b"\n")
    assert reply == {"done": True, "text": "Mark(name='dock', force=False)"}


@pytest.mark.parametrize(
    "line",
    [
        b"\xff\xfe\n",
        b"[" * 1000 + b"\n",
        b"x" * 5000,
        b'{"command": "reboot"}\n',
        b'{"command": "mark", "name": "a b\\n"}\n',
        b'{"command": "mark", "name": "\xff"}\n',
        b'{"command": "at_place", "lat_deg": 91, "lon_deg": 0, "height_m": 0}\n',
        b'{"command": "at_place", "lat_deg": 1e999, "lon_deg": 0, "height_m": 0}\n',
    ],
    ids=lambda line: repr(line[:40]),
)
def test_a_bad_request_is_refused_and_the_next_is_served(bench, line):
    assert bench.ask(line)["done"] is False
    assert bench.ask(b'{"command": "status"}\n')["done"] is True


def test_idle_clients_are_capped_and_dropped(bench):
    idle = [bench.connect() for _ in range(50)]
    assert len(bench.server.filenos()) == 9
    assert bench.ask(b'{"command": "status"}\n')["done"] is True
    bench.turn(now_s=6.0)
    assert idle[-1].recv(1) == b""


@given(
    st.binary() | st.text().map(lambda name: json.dumps({"command": "at", "name": name}).encode())
)
def test_any_bytes_are_a_request_or_refused(line):
    try:
        assert isinstance(parse_request(line), Request)
    except ValueError as error:
        assert str(error)


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        (["status"], 1, "no agent is running"),
        (["at", "-33.8,151.2,40"], 1, "no agent is running"),
        (["at", "33.8", "S", "151.2", "E", "40"], 1, "no agent is running"),
        (["at", "33.8,151.2"], 2, "height"),
        (["mark", "a/b"], 2, "letters, digits"),
    ],
)
def test_the_commands_without_an_agent(tmp_path, capsys, words, status, said):
    (tmp_path / "empty.toml").touch()
    where = ["--config", str(tmp_path / "empty.toml"), "--set", f"state.directory={tmp_path}"]
    assert main([*words, *where]) == status
    assert said in capsys.readouterr().err
