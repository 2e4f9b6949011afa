"""Watch the real agent position a simulated robot. No hardware or network is needed.

examples:
  make demo
  make demo ARGS="--duration 600 --seed 3"
  make demo ARGS=--no-rtk
"""

import argparse
import contextlib
import itertools
import json
import os
import queue
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import msgspec
from paho.mqtt.client import MQTTMessage

from agent.demo import story
from agent.demo.bridge import Bridge
from agent.demo.broker import HOST, embedded_broker, subscription
from agent.demo.score import Score
from agent.demo.screen import Lines, Map, can_draw
from agent.fleet.service import FleetService
from agent.mqtt.names import topic
from agent.mqtt.settings import MqttSettings
from agent.payloads import FixPayload
from drivers.simulated.live import LiveRobot
from drivers.simulated.scenario import Scenario

_ROBOT = "demo"
_ROUTE_POINTS = 1200  # more than a lap
_START_LIMIT_S = 60.0


class DemoError(Exception):
    pass


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m agent.demo",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add(
        "--duration", type=float, default=story.DURATION_S, metavar="S", help="default: %(default)g"
    )
    add("--seed", type=int, default=0, metavar="N", help="another sky")
    add("--no-rtk", action="store_true", help="the robot never gets corrections")
    args = parser.parse_args()
    try:
        scenario = story.scenario_of(args.duration, args.seed, with_rtk=not args.no_rtk)
    except ValueError as error:
        parser.error(str(error))
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory(prefix="phasefix-") as folder:
            summary = _demonstrate(scenario, Path(folder))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (DemoError, OSError) as error:
        print(f"demo: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    print("\nAgainst the simulator's truth:")
    for name, figure in summary:
        print(f"  {name:<22}{figure}")
    return 0


def _demonstrate(scenario: Scenario, folder: Path) -> list[tuple[str, str]]:
    with contextlib.ExitStack() as stack:
        port = stack.enter_context(embedded_broker())
        url = f"mqtt://{HOST}:{port}"
        page = stack.enter_context(FleetService(MqttSettings(url=url), HOST))
        messages = stack.enter_context(subscription(port, topic(_ROBOT, "#")))
        robot = stack.enter_context(contextlib.closing(LiveRobot(scenario, folder, warm=True)))
        print("A simulated F9P and CAN bus feed `phasefix run`. These are its fixes, over MQTT.")
        print("Errors count from the start, whose place on the Earth is a metre or two off.")
        if scenario.rtk:
            print("Halfway the robot gets RTK, and then loses it. Errors then count from the base.")
        print(
            f"\n  fleet page  {page.url}\n  broker      {url}, {topic(_ROBOT, 'fix')}\n", flush=True
        )
        log = folder / "agent.log"
        agent = stack.enter_context(_agent(_configuration(folder, robot, url), log))

        score, bridge = Score(robot.simulation), Bridge()
        route = itertools.islice(robot.simulation.truths(), _ROUTE_POINTS)
        screen = Map([score.place_m(at.position) for at in route]) if can_draw() else Lines()
        if _await_first(messages, agent):
            stack.enter_context(robot)
        with contextlib.suppress(KeyboardInterrupt):
            for fix in _fixes(messages, robot, agent):
                screen.show(scored := score.add(fix))
                bridge.add(scored)
                truth = robot.simulation.base_truth if fix.frame_rtk else robot.simulation.truth
                true = truth(fix.time_gps_s).position
                page.add_truth(_ROBOT, true.lat_deg, true.lon_deg)

        said = log.read_text(errors="replace").rstrip()
        if agent.poll():
            raise DemoError(f"the agent ended with status {agent.returncode}. It said:\n{said}")
        if not score.phase_fixes:
            raise DemoError(f"none of {score.fixes} fixes used the phase. The agent said:\n{said}")
        if score.lost:
            print(f"\nSome fixes had no position. The agent said:\n{said}")
        return score.summary() + bridge.summary()


def _configuration(folder: Path, robot: LiveRobot, url: str) -> Path:
    """A file of its own keeps an installed agent's configuration out of the demo."""
    settings = {
        "receiver.port": str(robot.receiver.path),
        "wheels.interface": "slcan",
        "wheels.channel": str(robot.wheels.path),
        "antenna.offset_m": story.ANTENNA_OFFSET_M,
        "rtk.enabled": robot.simulation.scenario.rtk is not None,
        "nmea.outputs": [],
        "mqtt.url": url,
        "mqtt.robot": _ROBOT,
        "mqtt.fix_rate_hz": 10,
        "mqtt.health_rate_hz": 1,
        "state.directory": str(folder / "state"),
    }
    lines = (
        f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in settings.items()
    )
    path = folder / "phasefix.toml"
    path.write_text("".join(lines), encoding="utf-8")
    return path


@contextlib.contextmanager
def _agent(configuration: Path, log: Path) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-m", "agent", "run", "--config", str(configuration)]
    with log.open("wb") as said, subprocess.Popen(command, stdout=said, stderr=said) as process:
        try:
            yield process
        finally:
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(5)
            process.kill()


def _await_first(messages: queue.Queue[MQTTMessage], agent: subprocess.Popen[bytes]) -> bool:
    """The robot waits for the agent, however slow the machine is."""
    limit_mono_s = time.monotonic() + _START_LIMIT_S
    while messages.empty() and agent.poll() is None and time.monotonic() < limit_mono_s:
        time.sleep(0.05)
    return not messages.empty()


def _fixes(
    messages: queue.Queue[MQTTMessage], robot: LiveRobot, agent: subprocess.Popen[bytes]
) -> Iterator[FixPayload]:
    while robot.playing() and agent.poll() is None:
        with contextlib.suppress(queue.Empty):
            message = messages.get(timeout=0.2)
            if message.topic == topic(_ROBOT, "fix"):
                yield msgspec.json.decode(message.payload, type=FixPayload)


if __name__ == "__main__":
    sys.exit(main())
