"""What the real process costs: latency, processor, memory, start-up and card writes.

    python -m tests.benchmarks.live [--seconds 120] [--hours 0] [--rate 10]

Run it on a quiet machine. The robot has 30 satellites at 10 Hz and 100 wheel frames a second over
slcan; MQTT goes to Mosquitto, and the recorder is on. `--hours 24` measures instead the growth of
memory over a simulated day, which takes about half an hour at 10 Hz.
"""

import argparse
import logging
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import tty
from contextlib import contextmanager
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from agent.live.vitals import read_vitals
from drivers.simulated.constellations import LEAP_S
from drivers.simulated.live import LiveRobot
from drivers.simulated.scenario import Scenario
from estimator.gpstime import DAY_S
from tests.agent.live.rig import Rig
from tests.needs import ROOT
from tests.system.agent_process import AgentProcess, Gga, settings_for
from tests.system.broker import Mosquitto

SCENARIO = Scenario(duration_s=DAY_S, wheel_rate_hz=100)
SLICE_S = 0.1  # the period of Linux's own CPU quota


def cpu_s(pid):
    """Of all threads, to the nanosecond: the clock that clock_getcpuclockid(3) names."""
    return time.clock_gettime(~pid << 3 | 2)


def proc_value(pid, file, name):
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(name + ":"))


def stolen_s():
    """For how long a virtual machine's host has kept its processors waiting."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def cpu_percent(pid, seconds):
    start_s, start_cpu_s = time.monotonic(), cpu_s(pid)
    time.sleep(seconds)
    return 100 * (cpu_s(pid) - start_cpu_s) / (time.monotonic() - start_s)


class Stopwatch:
    """From the write of an epoch to its GGA on the agent's pty."""

    def __init__(self, robot, link):
        self.written_mono_s, self.ggas = {}, []
        send, output = robot.receiver.send, robot.f9p.output
        made = []

        def noted_output(epoch, truth):
            made.append(self._key((truth.time_gps_s - LEAP_S) % DAY_S))
            return output(epoch, truth)

        def noted_send(data):
            if made:  # before the write, which can hand the processor to the agent
                self.written_mono_s[made.pop()] = time.monotonic()
            send(data)

        robot.f9p.output, robot.receiver.send = noted_output, noted_send
        threading.Thread(target=self._read, args=[link], daemon=True).start()

    @staticmethod
    def _key(day_s):
        return round(day_s * 10)

    def _read(self, link):
        with os.fdopen(os.open(link, os.O_RDONLY | os.O_NOCTTY), "rb") as port:
            tty.setraw(port)
            try:
                for line in port:
                    if b"GGA" in line:
                        self.ggas.append(Gga(time.monotonic(), line.decode().split(",")))
            except OSError:
                return  # the agent has ended

    def take_ms(self):
        """The latencies of the tracked fixes since the last call."""
        ggas, self.ggas = self.ggas, []
        pairs = ((g, self.written_mono_s.get(self._key(g.day_s))) for g in ggas if g.quality == 5)
        return np.array([1e3 * (gga.heard_mono_s - at_s) for gga, at_s in pairs if at_s])


@contextmanager
def limited(pid, share):
    """Stops the process whenever it has used more than its share of one core."""
    done = threading.Event()

    def limit():
        credit_s, then_s, then_cpu_s, running = 0.0, time.monotonic(), cpu_s(pid), True
        while not done.wait(0.001):
            now_s, now_cpu_s = time.monotonic(), cpu_s(pid)
            credit_s += share * (now_s - then_s) - (now_cpu_s - then_cpu_s)
            credit_s, then_s, then_cpu_s = min(credit_s, share * SLICE_S), now_s, now_cpu_s
            if running != (credit_s > 0):
                running = not running
                os.kill(pid, signal.SIGCONT if running else signal.SIGSTOP)
        os.kill(pid, signal.SIGCONT)

    thread = threading.Thread(target=limit)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def latency_text(latencies_ms, seconds):
    if not len(latencies_ms):
        return "no tracked fix"
    median, high, worst = np.percentile(latencies_ms, [50, 99.9, 100])
    return (
        f"{len(latencies_ms) / seconds:.1f} Hz; latency median {median:.1f} ms,"
        f" 99.9 % {high:.1f} ms, worst {worst:.1f} ms ({len(latencies_ms)} fixes)"
    )


def measure_start(folder, broker):
    listing = "import sys, agent.commands.run; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", listing], cwd=ROOT, text=True).split()
    parts = [m for m in modules if m.startswith("scipy.") and m.count(".") == 1 and "._" not in m]
    peer = f"import {', '.join(['numpy', *parts])}; print(flush=True)"
    peers_s, ours_s = [], []
    for _ in range(5):
        start_s = time.monotonic()
        with subprocess.Popen([sys.executable, "-c", peer], stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            peers_s.append(time.monotonic() - start_s)
        with AgentProcess(folder, absent_devices(folder, broker)) as agent:
            ours_s.append(agent.ready().heard("READY=1")[0] - agent.started_mono_s)
    ours, theirs = statistics.median(ours_s), statistics.median(peers_s)
    print(
        f"start to READY: {ours:.2f} s, {ours / theirs:.2f} times NumPy and SciPy ({theirs:.2f} s)"
    )


def absent_devices(folder, broker):
    return {
        "receiver.port": folder / "absent",
        "wheels.interface": "slcan",
        "wheels.channel": folder / "absent-too",
        "nmea.outputs": f"pty:{folder}/nmea",
        "mqtt.url": broker.url,
    }


def measure_idle(folder, broker, seconds):
    with AgentProcess(folder, absent_devices(folder, broker)) as agent:
        agent.ready()
        time.sleep(5)
        print(f"no receiver: {cpu_percent(agent.process.pid, seconds):.2f} % of a core")


def measure_work(folder, broker, seconds):
    with LiveRobot(SCENARIO, folder / "robot", warm=True) as robot:
        with AgentProcess(folder, absent_devices(folder, broker) | settings_for(robot)) as agent:
            agent.ready().wait_for(lambda: agent.status().health.odometry == "used")
            watch, pid = Stopwatch(robot, folder / "nmea"), agent.process.pid
            time.sleep(5)
            watch.take_ms()
            written = proc_value(pid, "io", "write_bytes")
            recorded, stolen_before_s = recorded_bytes(agent), stolen_s()
            percent = cpu_percent(pid, seconds)
            print(f"whole agent: {latency_text(watch.take_ms(), seconds)}")
            print(
                f"  {percent:.1f} % of a core; the host took {stolen_s() - stolen_before_s:.1f} s"
            )
            print(
                f"  resident memory at most {proc_value(pid, 'status', 'VmHWM') * 1024e-6:.1f} MB"
            )
            card, recorder = (
                count * DAY_S / seconds / 1e6
                for count in (
                    proc_value(pid, "io", "write_bytes") - written,
                    recorded_bytes(agent) - recorded,
                )
            )
            print(f"  writes: {card:.0f} MB a day in pages, for {recorder:.0f} MB of recordings")
            start_s = time.monotonic()
            agent.stop()
            print(f"  SIGTERM to exit: {time.monotonic() - start_s:.2f} s")
        measure_limited(folder, broker, robot, seconds / 4)


def measure_limited(folder, broker, robot, seconds):
    settings = absent_devices(folder, broker) | settings_for(robot, wheels=False)
    with AgentProcess(folder, settings) as agent:
        agent.ready().wait_for(lambda: agent.status().health.quality == 5)
        watch = Stopwatch(robot, folder / "nmea")
        time.sleep(5)
        for share in (0.1, 0.02, 0.01):
            with limited(agent.process.pid, share):
                watch.take_ms()
                time.sleep(seconds)
                text = latency_text(watch.take_ms(), seconds)
            print(f"on {share:.0%} of a core, no wheels: {text}")
            print(f"  health: {agent.status().health.reason or 'ok'}")


def recorded_bytes(agent):
    return sum(path.stat().st_size for path in (agent.state / "recordings").iterdir())


def measure_growth(folder, hours, rate_hz):
    logging.disable(logging.ERROR)
    scenario = Scenario(duration_s=hours * 3600 + 60, rate_hz=rate_hz, wheel_rate_hz=5 * rate_hz)
    sizes_mb = []
    with Rig(scenario, folder, {"recorder.max_mb": 50.0, "receiver.rate_hz": rate_hz}) as rig:
        rig.start()
        for _ in range(hours * 60):
            rig.run(60)
            rig.sent.clear()
            rig.healths.clear()
            sizes_mb.append(read_vitals(folder).memory_mb)
    first, last = max(sizes_mb[:60]), max(sizes_mb[-60:])
    print(f"memory, with the simulator's: {first} MB in hour 1, {last} MB in hour {hours}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=120.0, help="of the main measurement")
    parser.add_argument("--hours", type=int, default=0, help="to simulate for memory growth")
    parser.add_argument("--rate", type=int, default=10, help="Hz, in those hours")
    args = parser.parse_args()
    sys.setswitchinterval(0.0002)  # or the simulator's thread would delay the stopwatch
    # /tmp may be in memory, where no writes are counted.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:
        folder = Path(name)
        if args.hours:
            measure_growth(folder, args.hours, args.rate)
            return
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        os.environ["PYTHONPYCACHEPREFIX"] = str(folder / "bytecode")
        broker = Mosquitto(folder).start()
        try:
            measure_start(folder, broker)
            measure_idle(folder, broker, args.seconds / 4)
            measure_work(folder, broker, args.seconds)
        finally:
            broker.kill()


if __name__ == "__main__":
    main()
