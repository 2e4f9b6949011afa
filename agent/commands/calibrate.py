"""Find the wheel settings from a recorded drive, and print them as configuration.

Drive for a minute or two under open sky, mostly forward, with a few stops and tight turns both
ways. The track from the satellites alone then shows the wheels' scale, track width, signs and
delay, and the antenna's offset. A comment says what the drive did not show, and why.

examples:
  phasefix calibrate /var/lib/phasefix    # the newest driving that the agent recorded
  phasefix calibrate drive.ubx --wheels can.log
  phasefix calibrate drive.obs --nav drive.nav --wheels can.blf --set wheels.profile=odrive
"""

import argparse
import itertools
import logging
import sys
from collections.abc import Iterable
from pathlib import Path

from agent.calibration.drive import Drive
from agent.calibration.findings import configuration, examine
from agent.calibration.stretches import newest_driving
from agent.config.options import add_config_arguments, load_config
from agent.config.schema import Config
from agent.errors import UsageError
from agent.recording.reader import is_recording
from agent.tracker import Input, Tracker
from drivers.errors import InputError
from drivers.gnss_log import GnssLog
from drivers.wheels.log import read_wheels
from estimator.measurements import Motion, MotionSource
from estimator.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("gnss_file", metavar="GNSS_FILE", help="UBX or RINEX observations, or a recording's folder")
    add("--nav", action="append", default=[], metavar="FILE", help="a RINEX navigation file")
    add("--wheels", metavar="FILE", help="a CAN log, read as wheels.profile says")
    add_config_arguments(parser)


def run(args: argparse.Namespace) -> int:
    logging.basicConfig(format="phasefix: warning: %(message)s")
    drive, path = Drive(), Path(args.gnss_file)
    if is_recording(path):
        config = _read_recording(args, drive)
    elif path.is_dir():
        raise InputError(f"{path} is a folder with no flight recording: name a log file in it")
    else:
        config = _read_logs(args, drive)
    print(configuration(examine(drive, config.wheels), config.wheels, config.antenna.offset_m))
    return 0


def _read_logs(args: argparse.Namespace, drive: Drive) -> Config:
    if args.wheels is None:
        raise UsageError("a GNSS file needs its CAN log: add --wheels FILE")
    config = load_config(args)
    _follow(_shown(read_wheels(args.wheels, config.wheels), "wheels"), drive)
    epochs = _shown(GnssLog(args.gnss_file, args.nav), "satellites")
    _follow(itertools.takewhile(lambda _: not drive.is_enough, epochs), drive)
    return config


def _read_recording(args: argparse.Namespace, drive: Drive) -> Config:
    if args.nav or args.wheels or args.config or args.set:
        raise UsageError(
            "a flight recording holds its own ephemerides, wheels and configuration:"
            " leave out --nav, --wheels, --config and --set"
        )
    config, parts = newest_driving(Path(args.gnss_file))
    for inputs in parts:
        _follow(_shown(inputs, "recording"), drive)
    return config


def _shown(items: Iterable[Input], name: str) -> Iterable[Input]:
    from tqdm import tqdm

    return tqdm(items, name, unit=" messages", leave=False, disable=not sys.stderr.isatty())


def _follow(items: Iterable[Input], drive: Drive) -> None:
    tracker = Tracker(Settings())
    for item in items:
        if not isinstance(item, Motion):
            if fix := tracker.feed(item):
                drive.add_fix(fix)
        elif item.source is MotionSource.WHEELS:
            drive.add_motion(item)
    drive.end_run()
