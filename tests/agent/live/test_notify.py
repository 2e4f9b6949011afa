import os
import socket
from contextlib import suppress

import pytest

from agent.live import notify
from agent.live.notify import Notifier


@pytest.mark.parametrize("abstract", [False, True])
def test_systemd_hears_ready_watchdog_and_one_line_of_status(tmp_path, monkeypatch, abstract):
    monkeypatch.chdir(tmp_path)
    name = f"@phasefix-test-{os.getpid()}" if abstract else "/proc/self/cwd/notify"
    monkeypatch.setenv("NOTIFY_SOCKET", name)
    monkeypatch.setenv("WATCHDOG_USEC", "8000000")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(name.replace("@", "\0"))
        systemd.settimeout(10)
        notifier = Notifier()
        notifier.ready()
        for now_s in (0, 1, 2, 3):
            notifier.feed_watchdog(now_s)
        notifier.tell("no port\nREADY=1")
        heard = [systemd.recv(100) for _ in range(4)]
    assert heard == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1", b"STATUS=no port READY=1"]


@pytest.mark.parametrize("with_library", [False, True])
def test_a_busy_systemd_is_not_waited_for_and_misses_nothing(monkeypatch, with_library):
    kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
    with (
        socket.socket(socket.AF_UNIX, kind) as systemd,
        socket.socket(socket.AF_UNIX, kind) as other,
    ):

        def library(message):
            try:
                return other.sendto(message.encode(), systemd.getsockname())
            except BlockingIOError:
                pytest.fail("libsystemd would wait here")

        def heard():
            with suppress(BlockingIOError):
                while True:
                    yield systemd.recv(100)

        systemd.bind("")
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + systemd.getsockname()[1:].decode())
        monkeypatch.setattr(notify, "notify", library if with_library else None)
        with suppress(BlockingIOError):
            while True:  # a socket each, so that the queue fills before a sender's own buffer
                with socket.socket(socket.AF_UNIX, kind) as service:
                    service.sendto(b"other", systemd.getsockname())
        notifier = Notifier()
        notifier.ready()
        notifier.feed_watchdog(0.0)
        notifier.tell("old")
        notifier.tell("new")
        assert set(heard()) == {b"other"}
        notifier.feed_watchdog(0.1)
        assert list(heard()) == [b"READY=1", b"WATCHDOG=1", b"STATUS=new"]
