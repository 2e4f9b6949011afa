"""Turn a receiver log or a flight recording into a track.

NMEA goes to standard output; progress and a summary go to standard error. Each fix rests only
on what was known at its time, and the same call always gives the same bytes.

examples:
  phasefix replay drive.ubx > track.nmea
  phasefix replay drive.ubx.gz --wheels can.log --jsonl track.jsonl > track.nmea
  phasefix replay rover.obs --nav rover.nav --odometry slam.tum --geojson track.geojson
  phasefix replay drive.ubx --start 63.82051,20.30362,52.4 --set nmea.accuracy=relative
  phasefix replay rtk.ubx --rtk-trial --jsonl trial.jsonl > track.nmea
  phasefix replay /var/lib/phasefix > again.nmea    # what the agent recorded
  cat part1.ubx part2.ubx | phasefix replay - --jsonl - | jq .quality
"""

import argparse
import contextlib
import functools
import itertools
import json
import sys
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from agent.config.options import add_config_arguments, load_config
from agent.config.schema import Config
from agent.errors import UsageError
from agent.logged import collected_warnings
from agent.replay import outputs
from agent.replay.logs import LogReplay
from agent.replay.odometry import OdometryLog
from agent.replay.summary import Summary
from agent.tracker import Tracker
from drivers.coordinates import parse_point
from drivers.errors import InputError
from drivers.gnss_log import GnssLog
from estimator.fix import Fix
from estimator.methods import METHODS

if (
    TYPE_CHECKING
):  # each is imported by the calls that need it, since short replays are mostly start
    from agent.replay.flight import FlightReplay
    from agent.replay.trial.run import Trial


def add_arguments(parser: argparse.ArgumentParser) -> None:
    methods = ", ".join(METHODS)
    add = parser.add_argument
    add(
        "gnss_file",
        metavar="GNSS_FILE",
        help="UBX or RINEX observations, packed or not; a recording's folder; - for standard input",
    )
    add(
        "--nav",
        action="append",
        default=[],
        metavar="FILE",
        help="a RINEX navigation file; may be repeated",
    )
    add("--wheels", metavar="FILE", help="a CAN log, read as wheels.profile says")
    add("--odometry", metavar="FILE", help="poses in TUM format, stamped in UTC")
    add("--start", metavar="LAT,LON,H", help="the antenna's known start, with ellipsoidal height")
    add("--method", metavar="NAME", help=f"{methods} (default: full)")
    add(
        "--rtk-trial",
        action="store_true",
        help="from a log with RTK: the errors without it, and in gaps of 1, 5 and 15 minutes",
    )
    add("--jsonl", metavar="FILE", help="write each fix as a line of JSON, for `phasefix report`")
    add("--geojson", metavar="FILE", help="write the track for QGIS")
    add("--tum", metavar="FILE", help="write the track for evo")
    add_config_arguments(parser)


def run(args: argparse.Namespace) -> int:
    args.set = [*args.set, *_shortcuts(args)]
    trial = _trial() if args.rtk_trial else None
    replay, config = _replay(args, trial)
    paths = {kind: path for kind in outputs.WRITERS if (path := getattr(args, kind)) is not None}
    inputs = [args.gnss_file, *args.nav, args.wheels, args.odometry, args.config, config.wheels.dbc]
    if not isinstance(replay, LogReplay) and Path(args.gnss_file).is_file():
        inputs.append(Path(args.gnss_file).with_suffix(".ubx"))
    outputs.check_paths(paths, [str(path) for path in inputs if path])

    summary = Summary()
    with collected_warnings() as logged, contextlib.closing(_with_progress(replay)) as fixes:
        lines = trial.scored(fixes) if trial else ((fix, None) for fix in fixes)
        # Files from an earlier call are kept until the inputs have proved readable.
        if (first := next(lines, None)) is not None:
            with outputs.opened(paths, config.nmea) as write:
                for line in itertools.chain([first], lines):
                    write(*line)
                    summary.add(*line)
        warnings = [*replay.warnings(summary), *summary.warnings()]
    if text := summary.text():
        print(text, file=sys.stderr)
    for warning in (*logged, *warnings):
        print(f"phasefix: warning: {warning}", file=sys.stderr)
    if failure := replay.failure(summary):
        raise InputError(failure)
    return 0


def _shortcuts(args: argparse.Namespace) -> Iterator[str]:
    """The settings that options stand for."""
    if args.method is not None:
        yield f"estimator.method={json.dumps(args.method)}"
    if args.rtk_trial:  # so that the solutions are read; the trial says who is given them
        yield "rtk.enabled=true"
    if args.start is not None:
        try:
            point = parse_point(args.start)
        except InputError as error:
            raise UsageError(f"--start: {error}") from None
        yield f"origin.start={[point.lat_deg, point.lon_deg, point.height_m]}"


def _trial() -> "Trial":
    from agent.replay.trial.run import Trial

    return Trial()


def _is_recording(path: Path) -> bool:
    if not path.is_dir() and path.suffix not in (".rec", ".jsonl"):
        return False
    from agent.recording.reader import is_recording

    return is_recording(path)


def _replay(
    args: argparse.Namespace, trial: "Trial | None"
) -> tuple["LogReplay | FlightReplay", Config]:
    path, new_tracker = Path(args.gnss_file), trial.tracker if trial else Tracker
    is_named = args.gnss_file != outputs.STANDARD_STREAM
    if is_named and _is_recording(path):
        from agent.recording.reader import Recording
        from agent.replay.flight import FlightReplay

        if args.nav or args.wheels or args.odometry:
            raise UsageError(
                "a flight recording holds its own ephemerides and odometry: "
                "leave out --nav, --wheels and --odometry"
            )
        recording, configure = Recording(path), functools.partial(load_config, args)
        return FlightReplay(recording, configure, new_tracker), configure(recording.values)
    if is_named and path.is_dir():
        raise InputError(f"{path} is a folder with no flight recording: name a log file in it")
    config = load_config(args)
    odometry = list(_odometry_logs(args, config))
    if config.estimator.method == "odometry" and not odometry:
        raise UsageError("the method odometry needs --wheels or --odometry")
    log = GnssLog(args.gnss_file, args.nav, config.rtk.enabled)
    return LogReplay(log, odometry, new_tracker(config.estimator_settings())), config


def _odometry_logs(args: argparse.Namespace, config: Config) -> Iterator[OdometryLog]:
    if args.wheels is not None:
        from drivers.wheels.log import read_wheels

        motions = read_wheels(Path(args.wheels), config.wheels)
        yield OdometryLog(args.wheels, motions, "wheels", config.wheels.time_offset_s)
    if args.odometry is not None:
        from drivers.poses.tum import read_poses

        motions = read_poses(Path(args.odometry), config.odometry)
        yield OdometryLog(args.odometry, motions, "odometry", config.odometry.time_offset_s)


def _with_progress(replay: "LogReplay | FlightReplay") -> Generator[Fix, None, None]:
    if not sys.stderr.isatty() or sys.stdout.isatty():  # sentences would tear the bar
        yield from replay.fixes()
        return
    from tqdm import tqdm

    with tqdm(desc="replay", unit="B", unit_scale=True, leave=False, dynamic_ncols=True) as bar:
        for fix in replay.fixes():
            read_bytes, bar.total = replay.progress_bytes
            bar.update(read_bytes - bar.n)
            yield fix
