"""Make one page of plots and figures from a track, and compare it with a reference.

The page needs no network and no other file. A reference is NMEA from an RTK receiver, a solution
of RTKLIB (.pos), or a table of gps_week, gps_tow, lat_deg, lon_deg and ellipsoidal height_m.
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
from agent.report.track import read_track
from drivers.errors import InputError
from drivers.files import STANDARD_INPUT
from drivers.tracks.reference import read_reference

_NO_MATPLOTLIB = (
    "the report needs matplotlib, which is in the extra `report`: install phasefix[report], or run"
    " `pipx inject phasefix matplotlib`. From a robot, copy the track to a laptop that has it"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("track", metavar="TRACK", help="a file from `replay --jsonl`; - for standard input")
    add("--reference", metavar="FILE", help="a track of the same antenna to compare with")
    add("--output", metavar="FILE", help="the page (default: TRACK, ending in .html); - for stdout")


def run(args: argparse.Namespace) -> int:
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError(_NO_MATPLOTLIB)
    if args.track == args.reference == STANDARD_INPUT:
        raise UsageError("only one of the track and the reference can be standard input")
    output = _output(args)
    track = read_track(args.track)
    reference, reference_name = None, ""
    if args.reference is not None:
        reference = read_reference(args.reference, float(track.time_gps_s[0]))
        reference_name = _shown(args.reference)

    from agent.report.page import make_report  # matplotlib is slow to import

    report = make_report(track, _shown(args.track), reference, reference_name)
    if output is None:
        sys.stdout.buffer.write(report.html.encode())
    else:
        output.write_text(report.html, "utf-8")
    lines = [f"{label}: {value} ({meaning})" for label, value, meaning in report.headlines]
    print(
        *lines, *report.notes, *([f"Wrote {output}"] if output else []), sep="\n", file=sys.stderr
    )
    return 0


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
