"""Many robots at 1 Hz through Mosquitto to the fleet page, all on loopback.

    python -m tests.benchmarks.fleet [--robots 1000] [--seconds 120] [--screenshot FILE]

Each robot has a connection of its own and sends the default topics at the default rates. The
robots, the broker, the page's server and Chromium are separate processes.
"""

import argparse
import contextlib
import math
import multiprocessing
import os
import resource
import statistics
import tempfile
import time
from array import array
from pathlib import Path

import msgspec

from agent.fleet.service import FleetService
from agent.mqtt.connection import dial
from agent.mqtt.settings import MqttSettings
from agent.payloads import HealthPayload, fix_payload

NMEA = b"x" * 400  # an epoch's size; the page does not subscribe to it
SLOWEST_MS = 60_000


def process_use(pid):
    """Resident megabytes, and processor seconds so far."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return int(fields[21]) * resource.getpagesize() / 1e6, cpu_s


def serve(url, robots, pipe):
    """Times each fix as it enters the roster. All processes share the monotonic clock."""
    by_delay_ms = array("q", [0]) * (SLOWEST_MS + 1)
    service = FleetService(MqttSettings(url=url), max_robots=robots)
    take = service.roster.take

    def timed_take(topic, payload, now_mono_s):
        take(topic, payload, now_mono_s)
        if topic.endswith("/fix"):
            sent_ms = int(payload.split(b",", 2)[1].removeprefix(b'"seq":'))
            by_delay_ms[min(int(time.monotonic() * 1000) - sent_ms, SLOWEST_MS)] += 1

    service.roster.take = timed_take
    with service:
        pipe.send(service.url)
        while pipe.recv():
            pipe.send(by_delay_ms)


def drive(url, robots, seconds, pipe):
    """The sequence number carries the time of sending."""
    from tests.agent.mqtt.fixes import fix_at

    settings = MqttSettings(url=url, keepalive_s=600)
    links = [dial(settings, timeout_s=60) for _ in range(robots)]
    model, side = fix_payload(fix_at(0), 0), math.ceil(math.sqrt(robots))
    good, bad = HealthPayload(level="ok", reason=None), HealthPayload(level="warning", reason="hot")
    pipe.send("connected")
    start_s = time.monotonic()
    for second in range(seconds):
        for number, link in enumerate(links):
            time.sleep(max(0.0, start_s + second + number / robots - time.monotonic()))
            turn = second / 20 + number
            fix = msgspec.structs.replace(
                model,
                seq=int(time.monotonic() * 1000),
                time_gps_s=model.time_gps_s + second,
                lat_deg=round(52 + number // side * 1e-3 + 2.7e-4 * math.cos(turn), 9),
                lon_deg=round(5 + number % side * 2e-3 + 4.4e-4 * math.sin(turn), 9),
            )
            prefix = f"phasefix/robot-{number}"
            link.publish(f"{prefix}/fix", msgspec.json.encode(fix), 0)
            link.publish(f"{prefix}/nmea", NMEA, 0)
            if (second + number) % 5 == 0:
                link.publish(
                    f"{prefix}/health", msgspec.json.encode(good if number % 50 else bad), 0
                )
    pipe.send(robots * seconds / (time.monotonic() - start_s))
    pipe.recv()


def time_to_choose_s(page, name):
    """From a click in the list until the card shows that robot's own details."""
    page.fill("#search", name)
    row = page.get_by_role("button", name=name, exact=True)
    row.wait_for()
    start_s = time.monotonic()
    row.dispatch_event("click")
    page.locator("#card", has=page.get_by_text(name, exact=True), has_text="m/s").wait_for()
    took_s = time.monotonic() - start_s
    page.fill("#search", "")
    page.dispatch_event("#close", "click")
    return took_s


def percentile_ms(by_delay_ms, share):
    wanted, seen = share * sum(by_delay_ms), 0
    return next(ms for ms, count in enumerate(by_delay_ms) if (seen := seen + count) >= wanted)


def measure(robots, seconds, screenshot=None):
    from tests.system.broker import Mosquitto, wait_for
    from tests.system.browser import chromium

    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, robots + 1024), most_files))
    with contextlib.ExitStack() as stack:

        def start(work, *arguments):
            ours, theirs = multiprocessing.Pipe()
            context = multiprocessing.get_context("spawn")
            process = context.Process(target=work, args=(*arguments, theirs))
            process.start()
            theirs.close()
            stack.callback(process.join)
            stack.callback(process.kill)
            return process, ours

        def delays():
            to_server.send(True)
            return to_server.recv()

        broker = Mosquitto(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        stack.callback(broker.kill)
        broker.start()
        server, to_server = start(serve, broker.url, robots)
        page = stack.enter_context(chromium()).new_page(viewport={"width": 1360, "height": 800})
        page.set_default_timeout(SLOWEST_MS)
        page.goto(to_server.recv())
        page.get_by_text("Live from").wait_for()
        _, to_robots = start(drive, broker.url, robots, seconds)
        to_robots.recv()
        start_s, pids = time.monotonic(), (server.pid, broker.process.pid)
        before_s = [process_use(pid)[1] for pid in pids]
        memory_mb, clicks_s = [], []
        while not clicks_s or not to_robots.poll(3):
            clicks_s.append(time_to_choose_s(page, f"robot-{len(clicks_s) * 37 % robots}"))
            memory_mb.append(process_use(server.pid)[0])
        rate_hz, took_s = to_robots.recv(), time.monotonic() - start_s
        cpu_s = [process_use(pid)[1] - was_s for pid, was_s in zip(pids, before_s, strict=True)]
        if screenshot:
            page.screenshot(path=screenshot)
        with contextlib.suppress(AssertionError):
            wait_for(lambda: sum(delays()) >= robots * seconds, limit_s=20)
        by_delay_ms = delays()
        return {
            "fixes sent": robots * seconds,
            "fixes sent a second": rate_hz,
            "fixes lost": robots * seconds - sum(by_delay_ms),
            "delay, median (ms)": percentile_ms(by_delay_ms, 0.5),
            "delay, 99 % (ms)": percentile_ms(by_delay_ms, 0.99),
            "delay, worst (ms)": percentile_ms(by_delay_ms, 1),
            "server's memory after a quarter (MB)": memory_mb[len(memory_mb) // 4],
            "server's memory at the end (MB)": memory_mb[-1],
            "server's share of a core (%)": 100 * cpu_s[0] / took_s,
            "broker's share of a core (%)": 100 * cpu_s[1] / took_s,
            "click to details, median (ms)": 1000 * statistics.median(clicks_s),
            "click to details, worst (ms)": 1000 * max(clicks_s),
            "load average of the machine": os.getloadavg()[0],
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--robots", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=120)
    parser.add_argument("--screenshot")
    for name, value in measure(**vars(parser.parse_args())).items():
        print(f"{name:40}{value:10.1f}")
