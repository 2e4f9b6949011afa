"""`phasefix run` as a real process, watched as systemd and a consumer would watch it."""

import os
import socket
import subprocess
import sys
import threading
import time
from dataclasses import dataclass

from agent.control.client import ask_status
from drivers.errors import InputError
from tests.needs import ROOT

# Preludes that lift the agent's own time limits, for tests that a busy machine would upset.
PATIENT_EXIT = """
import agent.live.journal, agent.live.loop
agent.live.journal._CLOSE_S += 60
agent.live.loop._CLOSE_S += 60
"""
NEVER_LATE = """
import agent.live.pacing
agent.live.pacing._FRESH_S += 1e6
agent.live.pacing._LATE_S += 1e6
"""


@dataclass(frozen=True)
class Gga:
    heard_mono_s: float
    fields: list[str]

    @property
    def quality(self):
        return int(self.fields[6])

    @property
    def day_s(self):
        """UTC; None if it is left out."""
        text = self.fields[1]
        return int(text[:2]) * 3600 + int(text[2:4]) * 60 + float(text[4:]) if text else None


class AgentProcess:
    """`prelude` is Python that runs first in the process, to plant a fault."""

    def __init__(self, folder, settings, prelude=""):
        self.state = folder / "state"
        config = folder / "phasefix.toml"
        config.write_text(f"[state]\ndirectory = '{self.state}'\n")
        self.options = ["--config", str(config)]
        self.ggas, self.dates, self.log, self.notes = [], [], [], []
        self._systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._systemd.bind("")  # the kernel picks an abstract name
        environment = os.environ | {
            "NOTIFY_SOCKET": "@" + self._systemd.getsockname()[1:].decode(),
            "WATCHDOG_USEC": "2000000",
            "OPENBLAS_NUM_THREADS": "1",  # a prelude may load NumPy before the command sets this
        }
        code = f"{prelude}\nimport sys, agent.cli\nsys.exit(agent.cli.main())"
        sets = [f"--set={key}={value}" for key, value in settings.items()]
        self.started_mono_s = time.monotonic()
        self.process = subprocess.Popen(
            [sys.executable, "-c", code, "run", *self.options, *sets],
            cwd=ROOT,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        readers = (self._read_nmea, self._read_log, self._read_notes)
        self._threads = [threading.Thread(target=reader, daemon=True) for reader in readers]
        for thread in self._threads:
            thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        self.process.kill()
        self.ended()

    def stop(self):
        self.process.terminate()
        return self.ended()

    def ended(self):
        """The exit status, once all output is read."""
        status = self.process.wait(120)
        if self._systemd.fileno() >= 0:
            self._systemd.shutdown(socket.SHUT_RD)
            for thread in self._threads:
                thread.join()
            for stream in (self._systemd, self.process.stdout, self.process.stderr):
                stream.close()
        return status

    def wait_for(self, condition, limit_s=120.0):
        end_mono_s = time.monotonic() + limit_s
        while not (result := condition()):
            assert self.process.poll() is None, "".join(self.log)
            assert time.monotonic() < end_mono_s, "waited in vain\n" + "".join(self.log)
            time.sleep(0.05)
        return result

    def ready(self):
        self.wait_for(lambda: self.heard("READY=1"))
        return self

    def heard(self, note):
        """When systemd was told this."""
        return [at_mono_s for at_mono_s, text in self.notes if text == note]

    def next_gga(self, quality):
        first = len(self.ggas)
        return self.wait_for(lambda: [one for one in self.ggas[first:] if one.quality == quality])[
            0
        ]

    def status(self):
        return ask_status(self.state)

    def complains(self, words):
        """Waits for a problem with these words, and returns that status."""

        def status_with_them():
            try:
                status = self.status()
            except InputError:
                return None
            return status if any(words in problem.text for problem in status.problems) else None

        return self.wait_for(status_with_them)

    def command(self, *words):
        call = [sys.executable, "-m", "agent", *words, *self.options]
        return subprocess.run(call, cwd=ROOT, capture_output=True, text=True, timeout=120)

    def _read_nmea(self):
        for line in self.process.stdout:
            fields = line.strip().split(",")
            if fields[0].endswith("GGA"):
                self.ggas.append(Gga(time.monotonic(), fields))
            elif fields[0].endswith("RMC"):
                self.dates.append(fields[9])

    def _read_log(self):
        for line in self.process.stderr:
            self.log.append(line)

    def _read_notes(self):
        while note := self._systemd.recv(4096):
            self.notes.append((time.monotonic(), note.decode()))


def settings_for(robot, wheels=True):
    can = {"wheels.interface": "slcan", "wheels.channel": robot.wheels.path}
    return {
        "receiver.port": robot.receiver.path,
        "receiver.rate_hz": robot.simulation.scenario.rate_hz,
    } | (can if wheels else {"wheels.profile": "none"})
