"""What a busy bus costs over slcan: the agent's reader beside python-can's, on a pty.

    python -m tests.benchmarks.slcan [SECONDS]

Another process writes each frame by itself, on time, and loses those that the pty has no room
for, as an adapter does. Of the frames, 50 a second are the wheels'.
"""

import multiprocessing
import os
import sys
import time
import tty
from contextlib import closing

import can

from drivers.clocks import GnssClock
from drivers.wheels.link import Wheels
from drivers.wheels.settings import WheelSettings

RATES_HZ = (100, 700, 1800, 3500)
WHEELS_HZ = 50
WHEEL_LINE = b"t221803E8000000000000\r"
SETTLE_S = 0.5


def send(adapter, rate_hz, seconds, lost):
    time.sleep(SETTLE_S / 2)
    start_s = time.monotonic()
    for number in range(int(rate_hz * seconds)):
        time.sleep(max(start_s + number / rate_hz - time.monotonic(), 0))
        line = b"T18FE%02X008%016X\r" % (number % 97, number)
        line = line if number % (rate_hz // WHEELS_HZ) else WHEEL_LINE
        try:
            lost.value += os.write(adapter, line) < len(line)
        except BlockingIOError:
            lost.value += 1


def ours(channel, start):
    """All the way to motions, fetched ten times a second as the agent's loop does."""
    clock = GnssClock()
    clock.observe(1.4e9, time.monotonic())
    with closing(Wheels(WheelSettings(interface="slcan", channel=channel), clock)) as wheels:
        while not wheels.status(time.monotonic()).opens:
            time.sleep(0.01)
        end_s = start()
        while time.monotonic() < end_s:
            time.sleep(0.1)
            wheels.poll(time.monotonic())
        return wheels.status(time.monotonic()).frames


def python_can(channel, start):
    """Receiving alone."""
    wanted = [{"can_id": 0x221, "can_mask": 0x7FF, "extended": False}]
    with can.Bus(channel, "slcan", can_filters=wanted, timeout=0.5, sleep_after_open=0) as bus:
        end_s, frames = start(), 0
        while (left_s := end_s - time.monotonic()) > 0:
            try:
                frames += bus.recv(left_s) is not None
            except (ValueError, IndexError):
                continue
        return frames


def measure(reader, rate_hz, seconds):
    adapter, port = os.openpty()
    tty.setraw(port)
    os.set_blocking(adapter, False)
    context = multiprocessing.get_context("fork")
    lost = context.Value("i", 0, lock=False)
    sender = context.Process(target=send, args=(adapter, rate_hz, seconds, lost))
    start_cpu_s = 0.0

    def start():
        nonlocal start_cpu_s
        sender.start()
        start_cpu_s = time.process_time()
        return time.monotonic() + seconds + 2 * SETTLE_S

    frames = reader(os.ttyname(port), start)
    share = (time.process_time() - start_cpu_s) / seconds
    sender.join()
    os.close(adapter)
    os.close(port)
    return f"{100 * share:.1f} % | {lost.value} | {frames} of {WHEELS_HZ * seconds}"


def main(seconds=10):
    columns = "Share of a core | Frames lost | Wheel frames"
    print(f"| Frames a second | Reader | {columns} |\n|-|-|-|-|-|")
    for rate_hz in RATES_HZ:
        for name, reader in (("phasefix", ours), ("python-can", python_can)):
            print(f"| {rate_hz} | {name} | {measure(reader, rate_hz, seconds)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
