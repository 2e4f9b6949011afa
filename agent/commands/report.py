"""Make one page of plots and figures from a track, and compare it with a reference.

The page needs no network and no other file. A reference is NMEA from an RTK receiver, a solution
of RTKLIB (.pos), or a table with columns named time (UTC), lat, lon and height (ellipsoidal).
A track from `replay --rtk-trial` needs none: it holds the receiver's own fixes.

examples:
  phasefix replay drive.ubx --jsonl drive.jsonl > drive.nmea
  phasefix report drive.jsonl    # writes drive.html
  phasefix report drive.jsonl --reference rtk.nmea --output comparison.html
  phasefix replay drive.ubx --jsonl - | phasefix report - --reference rtklib.pos
"""

import argparse
import importlib.util
import os
import sys
from pathlib import Path

from agent.errors import UsageError
from agent.logged import collected_warnings
from agent.report.track import read_track
from drivers.errors import InputError
from drivers.files import STANDARD_INPUT
from drivers.table import parse_number
from drivers.tracks.reference import read_reference

_MAX_OFFSET_S = 4e9  # a clock that starts at 1970 is less far off
_NO_MATPLOTLIB = (
    "the report needs matplotlib, which is in the extra `report`: install phasefix[report], or run"
    " `pipx inject phasefix matplotlib`. From a robot, copy the track to a laptop that has it"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("track", metavar="TRACK", help="a file from `replay --jsonl`; - for standard input")
    add("--reference", metavar="FILE", help="a track of the same antenna to compare with")
    add(
        "--time-offset",
        type=_seconds,
        default=0.0,
        metavar="SECONDS",
        help="added to the reference's times, if it is on another clock",
    )
    add("--output", metavar="FILE", help="the page (default: TRACK, ending in .html); - for stdout")


def run(args: argparse.Namespace) -> int:
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError(_NO_MATPLOTLIB)
    if args.track == args.reference == STANDARD_INPUT:
        raise UsageError("only one of the track and the reference can be standard input")
    output = _output(args)
    reference, reference_name = None, ""
    with collected_warnings() as warnings:
        track = read_track(args.track)
        if args.reference is not None:
            reference = read_reference(args.reference, float(track.time_gps_s[0]))
            reference_name = _shown(args.reference)
    for path in {args.track, args.reference} - {None, STANDARD_INPUT}:
        warnings = [warning.replace(path, _shown(path), 1) for warning in warnings]

    from agent.report.page import make_report  # matplotlib is slow to import

    report = make_report(
        track,
        _shown(args.track),
        reference,
        reference_name,
        offset_s=args.time_offset,
        warnings=[f"Warning: {warning}." for warning in warnings],
    )
    if output is None:
        sys.stdout.buffer.write(report.html.encode())
    else:
        output.write_text(report.html, "utf-8")
    lines = [f"{label}: {value} ({meaning})" for label, value, meaning in report.headlines]
    lines += report.notes[1:] if report.failure else report.notes
    print(*lines, *([f"Wrote {output}"] if output else []), sep="\n", file=sys.stderr)
    if report.failure:
        raise InputError(f"{report.failure}, so nothing was compared. {report.notes[0]}")
    return 0


def _seconds(text: str) -> float:
    seconds = parse_number(text)
    if seconds is None or abs(seconds) > _MAX_OFFSET_S:
        raise argparse.ArgumentTypeError("give a number of seconds, such as -18")
    return seconds


def _output(args: argparse.Namespace) -> Path | None:
    """Checked before a long log is read. None is standard output."""
    if args.output == "-":
        return None
    beside = "report" if args.track == STANDARD_INPUT else os.path.splitext(args.track)[0]  # noqa: PTH122
    output = Path(args.output or f"{beside}.html")
    if output.is_dir() or not output.parent.is_dir():
        raise UsageError(f"can't write {output}: give --output a file in a folder that exists")
    for source in filter(None, (args.track, args.reference)):
        if output.exists() and Path(source).exists() and output.samefile(source):
            raise UsageError(f"the page would overwrite {source}: give --output another name")
    return output


def _shown(path: str) -> str:
    """The name without its folders, since the page may be passed on."""
    name = "standard input" if path == STANDARD_INPUT else Path(path).name
    return os.fsencode(name).decode(errors="replace")
