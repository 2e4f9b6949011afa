import os
import re
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

from tests.needs import ROOT


@pytest.fixture
def start(tmp_path):
    started = []

    def start(*words):
        command = [sys.executable, "-m", "agent.demo", *words]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        env = os.environ | {"TMPDIR": str(tmp_path)}
        started.append(subprocess.Popen(command, cwd=ROOT, env=env, **pipes))
        return started[-1]

    yield start
    for demo in started:
        demo.terminate()
        demo.communicate(timeout=60)


def await_line(demo, pattern):
    return next(found for line in demo.stdout if (found := re.search(pattern, line)))


def test_the_demo_follows_the_robot_and_leaves_nothing_behind(start, tmp_path):
    demo = start("--duration", "300")
    url = await_line(demo, r"http://127\.0\.0\.1:\d+/")[0]
    await_line(demo, r"carrier phase .* [12]\.\d\d m/s .* none ")  # the receiver tells of its RTK
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        url + "data/fleet"
    ) as page:
        assert b'"demo"' in page.read()
    (agent,) = Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()
    demo.send_signal(signal.SIGTERM)
    shown, complaints = demo.communicate(timeout=60)
    assert (demo.returncode, complaints) == (0, "")
    assert float(re.search(r"([\d.]+) cm RMS", shown)[1]) < 10
    assert not Path(f"/proc/{agent}").exists()
    assert not list(tmp_path.iterdir())


def test_it_ends_by_itself_and_fails_without_a_phase_fix(start):
    demo = start("--duration", "0.1", "--no-rtk")
    _, complaints = demo.communicate(timeout=120)
    assert demo.returncode == 1
    assert "used the phase" in complaints
