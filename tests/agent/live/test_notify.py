import os
import socket

import pytest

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
