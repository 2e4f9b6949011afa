"""Tell the running agent that the antenna stands on a known point now.

The track shifts once, and the frame counter of the fixes goes up. It is refused, with exit
status 1, while the robot moves and when the point is far outside the stated error. --force
overrides both, but a point over 10 m from where the code puts the robot is refused all the same.

--compare changes nothing: it prints the way from the position to the point and, in the Earth
frame, the origin.shift_enu_m that would put the position on it.

examples:
  sudo phasefix at dock
  sudo phasefix at 53.2794512,-9.0601347,71.42
  sudo phasefix at "33.8568 S, 151.2153 E, 40.2"
  sudo phasefix at --compare 53.2794512,-9.0601347,71.42
"""

import argparse

from agent.config.options import add_config_arguments, load_config
from agent.control.client import ask
from agent.control.protocol import AtName, AtPlace, is_point_name
from agent.errors import UsageError
from drivers.coordinates import parse_point
from drivers.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "point",
        nargs="+",
        metavar="POINT",
        help="a name from `phasefix mark`, or latitude, longitude and ellipsoidal height",
    )
    parser.add_argument(
        "--compare", action="store_true", help="only say how far the position is from the point"
    )
    parser.add_argument(
        "--force", action="store_true", help="even if the robot moves or seems to be elsewhere"
    )
    add_config_arguments(parser, installed=True)


def run(args: argparse.Namespace) -> int:
    request = _request(" ".join(args.point).strip(), args.compare, args.force)
    print(ask(load_config(args).state.path(), request).text)
    return 0


def _request(text: str, compare: bool, force: bool) -> AtName | AtPlace:
    if is_point_name(text):
        return AtName(text, compare, force)
    try:
        point = parse_point(text)
    except InputError as error:
        raise UsageError(f"neither a point's name nor its coordinates: {error}") from None
    return AtPlace(point.lat_deg, point.lon_deg, point.height_m, compare, force)
