"""A field robot with known truth: a ZED-F9P, and AgileX wheels on CAN.

Writes gnss.ubx, wheels.log and truth.csv into FOLDER. With --live it plays in real time instead,
through the serial ports FOLDER/gnss and FOLDER/can, and writes truth.csv as it goes, or
truth-2.csv and so on if that is there.

With --dock it stands in its dock for 50 s, drives a loop for 40 s, and is back on the same spot,
over and over: time enough to try `phasefix mark` and `phasefix at`.

With --rtk the receiver has corrections too, and sends its own solution. Every eight minutes that
goes float, gives false fixes and loses its corrections. The truth is then in the base's frame.

examples:
  phasefix simulate drive --duration 600 --seed 7
  phasefix replay drive/gnss.ubx --wheels drive/wheels.log > track.nmea

  phasefix simulate mower --rtk
  phasefix replay mower/gnss.ubx --set rtk.enabled=true > track.nmea

  phasefix simulate robot --live &
  phasefix run --set receiver.port=robot/gnss \\
      --set wheels.interface=slcan --set wheels.channel=robot/can
"""

import argparse
import math
import signal
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from agent.errors import UsageError
from drivers.coordinates import parse_point
from drivers.errors import InputError
from drivers.simulated.folder import write_folder
from drivers.simulated.live import LiveRobot
from drivers.simulated.route import errands
from drivers.simulated.scenario import FalseFix, Outage, RtkErrors, RtkFloat, RtkGap, Scenario
from drivers.simulated.simulation import Simulation
from estimator.gpstime import DAY_S

_FILE_DURATION_S = 300.0
# It drives under a tree every four minutes.
_FIRST_TREE_S, _TREE_PERIOD_S, _UNDER_TREE_S = 200, 240, 3.0
# Each false fix follows a minute or more of good ones, even after a cold start or a tree.
_RTK_PERIOD_S = 480
_RTK_TROUBLES = (
    FalseFix(100, 15, (0.3, -0.2, 0.4)),
    RtkFloat(130, 20),
    RtkGap(165, 20),
    RtkGap(215, 75),
    FalseFix(370, 45, (-0.15, 0.2, -0.3)),
)
_LIVE_OPTIONS = ("receiver", "can", "time_scale")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER")
    add("--duration", type=float, metavar="S", help="seconds (default: 300; live, a day)")
    add("--seed", type=int, default=0, metavar="N", help="another sky, and other errors")
    add("--start", metavar="LAT,LON,H", help="where the robot starts")
    add("--warm", action="store_true", help="send all ephemerides at once, not over 36 s")
    add("--wheel-rate", type=int, default=50, metavar="HZ", help="CAN frames a second (default 50)")
    add("--dock", action="store_true", help="return to the start every 90 s, and stand there")
    add("--rtk", action="store_true", help="add RTK, with gaps, float spells and false fixes")
    add = parser.add_argument_group("live").add_argument
    add("--live", action="store_true", help="play in real time")
    add("--receiver", type=Path, metavar="DEVICE", help="be the receiver on this serial device")
    add("--can", metavar="INTERFACE:CHANNEL", help="send the wheels here, as in socketcan:vcan0")
    add("--time-scale", type=float, metavar="X", help="play X times as fast")


def run(args: argparse.Namespace) -> int:
    if str(args.folder) == "-":
        raise UsageError("several files can't go to standard output: name a folder")
    scenario = _scenario(args)
    if args.live:
        _play(scenario, args)
        return 0
    for name in _LIVE_OPTIONS:
        if getattr(args, name) is not None:
            raise UsageError(f"--{name.replace('_', '-')} needs --live")
    write_folder(Simulation(scenario), args.folder, args.warm)
    print(f"wrote {scenario.duration_s:g} s of driving to {args.folder}", file=sys.stderr)
    return 0


def _scenario(args: argparse.Namespace) -> Scenario:
    usual_s = DAY_S if args.live else _FILE_DURATION_S
    duration_s = usual_s if args.duration is None else args.duration
    try:
        scenario = Scenario(duration_s, args.seed, wheel_rate_hz=args.wheel_rate)
        place = scenario.place if args.start is None else parse_point(args.start)
    except (ValueError, InputError) as error:
        raise UsageError(str(error)) from error
    trees_s = range(_FIRST_TREE_S, int(duration_s), _TREE_PERIOD_S)
    outages = [Outage(start_s, _UNDER_TREE_S, keep=3) for start_s in trees_s]
    troubles = [
        replace(trouble, start_s=start_s + trouble.start_s)
        for start_s in range(0, math.ceil(duration_s), _RTK_PERIOD_S)
        for trouble in _RTK_TROUBLES
    ]
    rtk = RtkErrors() if args.rtk else None
    route = errands(duration_s) if args.dock else None
    return replace(scenario, place=place, route=route, events=[*outages, *troubles], rtk=rtk)


def _play(scenario: Scenario, args: argparse.Namespace) -> None:
    time_scale = 1.0 if args.time_scale is None else args.time_scale
    if not 0 < time_scale < math.inf:
        raise UsageError("--time-scale must be a number above 0")
    interface, _, channel = (args.can or "").partition(":")
    if args.can is not None and not (interface and channel):
        raise UsageError("--can takes INTERFACE:CHANNEL, such as socketcan:vcan0")
    robot = LiveRobot(
        scenario,
        args.folder,
        time_scale=time_scale,
        warm=args.warm,
        receiver_device=args.receiver,
        can_bus=(interface, channel) if args.can else None,
    )
    with closing(robot):
        for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(ending, lambda *_: robot.stop())
        wheels = args.can or f"slcan:{robot.wheels.path}"
        places = f"receiver on {robot.receiver.path}, wheels on {wheels}"
        print(f"{places}, truth in {robot.truth_path}", file=sys.stderr, flush=True)
        robot.play()
