"""From a correction's last byte to the receiver's port, and the agent's memory, for each source.

    python -m tests.benchmarks.corrections [--seconds 60] [SOURCE ...]

Run it on a quiet machine. The real agent has the load of `tests.benchmarks.live`. A base's burst of
four frames comes at random times, about 20 times a second, so that it meets every part of the loop.
"""

import argparse
import multiprocessing
import os
import queue
import random
import select
import socket
import tempfile
import threading
import time
import tty
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from drivers.simulated.live import LiveRobot
from drivers.simulated.scenario import RtkErrors
from tests.benchmarks.live import SCENARIO, absent_devices, proc_value
from tests.benchmarks.tables import print_table
from tests.drivers.corrections.streams import CHUNKED, Listener, chunk, frame
from tests.system.agent_process import AgentProcess
from tests.system.broker import Mosquitto, free_port, make_certificates, wait_for

SOURCES = ("none", "pty", "serial", "tcp-output", "tcp", "ntrip", "ntrips")
BURST = b"".join(frame(0, size) for size in (309, 268, 393, 370))  # a real base's MSM5 sizes
MEAN_PAUSE_S = 0.05
SYSTEM_CAS = Path("/etc/ssl/certs/ca-certificates.crt")


def open_pty(stack):
    near, far = os.openpty()
    tty.setraw(far)
    for fd in (near, far):
        stack.callback(os.close, fd)
    return near, os.ttyname(far)


def open_raw(stack, path):
    stack.callback(os.close, fd := os.open(path, os.O_RDWR | os.O_NOCTTY))
    return fd


class Tap(threading.Thread):
    """Between the agent and the simulated receiver. It notes when each burst has come."""

    def __init__(self, stack, receiver_path):
        super().__init__()
        self._agent, self.path = open_pty(stack)
        self._receiver = open_raw(stack, receiver_path)
        os.set_blocking(self._agent, False)
        self.arrivals_s = queue.SimpleQueue()
        self.readers = []  # the NMEA that comes on these is thrown away
        self._done = threading.Event()
        self.start()
        stack.callback(self.stop)

    def stop(self):
        self._done.set()
        self.join()

    def run(self):
        tail = b""
        while not self._done.is_set():
            for fd in select.select([self._agent, self._receiver, *self.readers], [], [], 0.1)[0]:
                with suppress(OSError):
                    data, now_s = os.read(fd, 65_536), time.monotonic()
                    if fd == self._receiver:
                        os.write(self._agent, data)
                    elif fd == self._agent:
                        if (tail := (tail + data)[-2 * len(BURST) :]).find(BURST) >= 0:
                            self.arrivals_s.put(now_s)
                            tail = b""
                        os.write(self._receiver, data)


def prepare(stack, source, folder, tap):
    """The agent's settings, and a function that connects to it and returns the way to send."""

    def write_back(fd):
        tap.readers.append(fd)
        return partial(os.write, fd)

    def dial_output():
        link = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return write_back(link.fileno())

    def serve():
        link = server.accept()
        if source == "tcp":
            return link.sendall
        server.read_until(b"\r\n\r\n")
        link.sendall(CHUNKED)
        return lambda data: link.sendall(chunk(data))

    settings = {"rtk.corrections": "outputs"}
    match source:
        case "none":
            return {}, lambda: None
        case "pty":
            return settings, lambda: write_back(open_raw(stack, folder / "nmea"))
        case "serial":
            near, device = open_pty(stack)
            return settings | {"nmea.outputs": f"serial:{device}"}, lambda: write_back(near)
        case "tcp-output":
            port = free_port()
            return settings | {"nmea.outputs": f"tcp://127.0.0.1:{port}"}, dial_output
    identity = None
    if source == "ntrips":  # by the system's CAs, which take more memory than a private one
        identity, bundle = make_certificates(folder) / "broker", folder / "bundle.crt"
        bundle.write_bytes(SYSTEM_CAS.read_bytes() + (folder / "ca.crt").read_bytes())
        stack.enter_context(patch.dict(os.environ, SSL_CERT_FILE=str(bundle)))
    server = stack.enter_context(closing(Listener(identity)))
    settings = {"rtk.corrections": f"{source}://{server.address}" + "/BASE" * (source != "tcp")}
    return settings, serve


def time_bursts_ms(send, tap, seconds):
    rng, end_s, latencies_ms = random.Random(0), time.monotonic() + seconds, []
    while time.monotonic() < end_s:
        time.sleep(rng.uniform(0, 2 * MEAN_PAUSE_S))
        if send:
            sent_s = time.monotonic()  # before the write, which can hand the processor to the agent
            send(BURST)
            latencies_ms.append(1e3 * (tap.arrivals_s.get(timeout=5) - sent_s))
    return latencies_ms


def play(folder):
    with LiveRobot(replace(SCENARIO, rtk=RtkErrors()), folder, warm=True):
        threading.Event().wait()


def measure(source, folder, broker, seconds):
    folder.mkdir()
    with ExitStack() as stack:
        # In a process of its own, or its arithmetic would hold up the tap.
        robot = multiprocessing.get_context("spawn").Process(target=play, args=[folder / "robot"])
        robot.start()
        stack.callback(robot.kill)
        wait_for((folder / "robot/truth.csv").exists)
        tap = Tap(stack, folder / "robot/gnss")
        settings, connect = prepare(stack, source, folder, tap)
        devices = {"receiver.port": tap.path, "wheels.channel": folder / "robot/can"}
        settings["rtk.enabled"] = source != "none"
        agent = AgentProcess(folder, absent_devices(folder, broker) | devices | settings)
        stack.enter_context(agent).ready()
        send = connect()
        stack.callback(tap.stop)  # before the descriptors that it reads are closed
        while agent.status().health.odometry != "used":
            time_bursts_ms(send, tap, 1.0)
        latencies_ms = time_bursts_ms(send, tap, seconds)
        figures = np.percentile(latencies_ms, [50, 99, 100]).tolist() if send else [None] * 3
        memory_mb = proc_value(agent.process.pid, "status", "VmHWM") * 1024e-6
        return source, len(latencies_ms), *figures, memory_mb


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sources", nargs="*", metavar="SOURCE", help=", ".join(SOURCES))
    parser.add_argument("--seconds", type=float, default=60.0, help="for each source")
    args = parser.parse_args()
    if unknown := set(args.sources) - set(SOURCES):
        parser.error(f"no such source: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        os.environ["PYTHONPYCACHEPREFIX"] = f"{name}/bytecode"
        stack.callback((broker := Mosquitto(Path(name)).start()).kill)
        measure("ntrips", Path(name, "compiling"), broker, 1.0)
        sources = args.sources or SOURCES
        print_table(
            "Corrections",
            ("Source", "Bursts", "Median, ms", "99 %, ms", "Worst, ms", "Memory at most, MB"),
            (measure(source, Path(name, source), broker, args.seconds) for source in sources),
        )


if __name__ == "__main__":
    main()
