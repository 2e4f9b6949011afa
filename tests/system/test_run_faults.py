"""The real process, fed bytes by the test itself."""

import json
import os
import resource
import signal
import struct
import subprocess
import sys
import time

import pytest

from agent.cli import main
from drivers.simulated.cable import Cable
from drivers.simulated.scenario import Scenario
from drivers.simulated.simulation import Simulation
from drivers.simulated.stream import frame, rawx, ubx_epochs
from drivers.ubx.frames import Framer, Kind
from estimator.gpstime import WEEK_S
from tests.needs import ROOT, recording
from tests.system.agent_process import NEVER_LATE, PATIENT_EXIT, AgentProcess

SCENARIO = Scenario(duration_s=600, rate_hz=1, satellites=16, wheels=None)


class Bench:
    """A receiver that sends each epoch as soon as the last one's fix is out."""

    def __init__(self, folder):
        self.folder = folder
        self.cable = Cable(folder / "gnss", lambda _: b"", lambda: None)

    def start(self, prelude=PATIENT_EXIT, **settings):
        listen = {"receiver.port": self.cable.path, "receiver.configure": False}
        settings = listen | {"wheels.profile": "none"} | settings
        return AgentProcess(self.folder, settings, prelude)

    def connect(self, agent):
        agent.ready().wait_for(lambda: agent.status().health.receiver_connected)

    def send(self, agent, chunks, count):
        for _, (_, data) in zip(range(count), chunks, strict=False):
            first = len(agent.ggas)
            self.cable.send(data)
            agent.wait_for(
                lambda first=first: self.cable.serve() or any(g.day_s for g in agent.ggas[first:])
            )

    def track(self, agent, chunks):
        self.connect(agent)
        for _ in range(100):
            self.send(agent, chunks, 1)
            if agent.ggas[-1].quality == 5:
                return
        raise AssertionError(agent.status().problems)


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    yield bench
    bench.cable.unplug()


@pytest.fixture
def chunks():
    return ubx_epochs(Simulation(SCENARIO), warm=True)


def test_a_real_log_through_a_pty_gives_the_positions_of_replay(bench, tmp_path):
    data = recording("umea-walk/gnss.ubx").read_bytes()[:250_000]
    (tmp_path / "start.ubx").write_bytes(data)
    call = [sys.executable, "-m", "agent", "replay", tmp_path / "start.ubx"]
    lines = subprocess.run(call, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    ggas = [line.split(",") for line in lines.splitlines() if "GGA" in line]
    expected = [fields for fields in ggas if fields[6] != "0"]
    assert len(expected) > 40
    outputs = {"nmea.outputs": f"file:{tmp_path}/live.nmea,stdout"}
    with bench.start(PATIENT_EXIT + NEVER_LATE, **outputs) as agent:
        bench.connect(agent)
        bench.cable.send(data)
        agent.wait_for(
            lambda: bench.cable.serve() or expected[-1][1] in [g.fields[1] for g in agent.ggas]
        )
        assert agent.stop() == 0
    live = [line.split(",") for line in (tmp_path / "live.nmea").read_text().splitlines()]
    live = [fields for fields in live if "GGA" in fields[0] and fields[6] != "0"]
    assert live == expected


def test_a_receiver_that_sends_only_nmea_is_named(bench):
    sentence = b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n"
    with bench.start() as agent:
        bench.connect(agent)
        agent.wait_for(
            lambda: bench.cable.send(sentence) or "only NMEA" in agent.status().health.reason
        )
        assert "RXM-RAWX" in agent.status().health.reason
        agent.next_gga(0)


def test_a_cache_a_week_old_is_not_used(bench, chunks):
    with bench.start() as agent:
        bench.track(agent, chunks)
        assert agent.stop() == 0
    later = Scenario(rate_hz=1, satellites=16, start_gps_s=SCENARIO.start_gps_s + WEEK_S)
    with bench.start() as agent:
        bench.connect(agent)
        bench.send(agent, ((0, rawx(epoch)) for epoch in Simulation(later).epochs()), 10)
        assert {gga.quality for gga in agent.ggas} == {0}
    assert len(json.loads((agent.state / "ephemerides.json").read_text())["messages"]["kepler"]) > 8


def test_no_1980_date_and_utc_unconfirmed_until_it_is_known(bench):
    def changed(epoch, week=None, leap_known=True):
        payload = bytearray(Framer().feed(rawx(epoch))[0].payload)
        if week is not None:
            struct.pack_into("<H", payload, 8, week)
        payload[12] &= 0xFE | leap_known
        return 0, frame(Kind.RXM_RAWX, bytes(payload))

    epochs = Simulation(SCENARIO).epochs()
    with bench.start() as agent:
        bench.connect(agent)
        agent.wait_for(
            lambda: (
                bench.cable.send(changed(next(epochs), week=0)[1])
                or "date" in agent.status().health.reason
            )
        )
        agent.next_gga(0)
        assert set(agent.dates) == {""}
        bench.send(agent, (changed(epoch, leap_known=False) for epoch in epochs), 3)
        assert not agent.complains("UTC is unconfirmed").fix.utc_confirmed
        bench.send(agent, map(changed, epochs), 3)
        agent.wait_for(lambda: agent.status().fix.utc_confirmed)
        assert set(agent.dates) == {"", "060126"}


HANG = """
import threading, agent.live.notify, estimator.core
def hang(*_):
    agent.live.notify.Notifier()._send(HUNG="1")
    threading.Event().wait()
estimator.core.Estimator.update = hang
"""
DIE = """
import agent.state.store
agent.state.store.write_atomically = lambda *_: 1 / 0
"""


def test_a_hung_loop_stops_the_pings_and_the_log_says_where(bench, chunks):
    with bench.start(HANG) as agent:
        bench.connect(agent)
        agent.wait_for(lambda: len(agent.heard("WATCHDOG=1")) > 1)
        bench.cable.send(next(chunks)[1])
        agent.wait_for(lambda: agent.heard("HUNG=1"))
        time.sleep(2)
        resource.prlimit(agent.process.pid, resource.RLIMIT_CORE, (0, 0))
        agent.process.send_signal(signal.SIGABRT)  # as the watchdog does
        assert agent.ended() == -signal.SIGABRT
    assert agent.notes[-1][1] == "HUNG=1"
    assert " in hang\n" in "".join(agent.log)


def test_a_dead_thread_ends_the_process_as_failed(bench):
    with bench.start(PATIENT_EXIT + DIE) as agent:
        assert agent.ended() == 1
        assert "the disk thread has died" in "".join(agent.log)


def test_failing_writes_stop_no_fix_and_fill_no_log(bench, chunks):
    with bench.start() as agent:
        bench.track(agent, chunks)
        resource.prlimit(agent.process.pid, resource.RLIMIT_FSIZE, (100, resource.RLIM_INFINITY))
        bench.send(agent, chunks, 60)
        agent.complains("can't record")
        bench.send(agent, chunks, 60)  # the frame then goes to a file of its own
        agent.complains("can't write")
        assert sum(gga.quality == 5 for gga in agent.ggas) > 30
        assert agent.stop() == 0
    assert sum("can't" in line for line in agent.log) <= 8
    assert len(list((agent.state / "recordings").iterdir())) <= 2
    (agent.state / "ephemerides.json").write_text('{"version": 1, "messages": {"kepler": [{"sat')
    with bench.start() as agent:
        agent.ready().complains("ephemerides.json is damaged")
        bench.track(agent, chunks)


STUCK_DISK = """
import os, threading
os.fsync = lambda _: threading.Event().wait()
"""


def test_a_stuck_disk_holds_up_neither_fixes_nor_the_exit(bench, chunks):
    with bench.start(STUCK_DISK) as agent:
        bench.track(agent, chunks)
        assert agent.stop() == 0


def test_a_state_directory_that_cannot_be_made_stops_no_fix(bench, chunks, tmp_path):
    (tmp_path / "state").touch()
    with bench.start() as agent:
        agent.ready().wait_for(lambda: bench.cable.send(next(chunks)[1]) or agent.ggas)
        chunks = ubx_epochs(Simulation(SCENARIO), warm=True)
        agent.wait_for(
            lambda: bench.cable.send(next(chunks)[1]) or any(g.quality == 5 for g in agent.ggas)
        )
        assert "can't use the state directory" in "".join(agent.log)


def test_a_bad_configuration_is_a_wrong_call(capsys):
    assert main(["run", "--config", os.devnull, "--set", "wheels.profil=none"]) == 2
    assert "wheels.profile" in capsys.readouterr().err


def test_a_value_that_could_not_be_recorded_is_refused_at_once(capsys):
    word = os.fsdecode(b"receiver.port=/dev/caf\xe9")
    assert main(["status", "--config", os.devnull, "--set", word]) == 2
    assert "receiver.port must be UTF-8" in capsys.readouterr().err
