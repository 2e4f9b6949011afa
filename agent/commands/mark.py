"""Store the antenna's present position as a known point, for `phasefix at`.

The agent must be tracking carrier phase, and the robot must stand still: otherwise it is refused,
with exit status 1. A point of the same name is replaced.

examples:
  sudo phasefix mark dock
  sudo phasefix mark --remove old-gate
"""

import argparse

from agent.config.options import add_config_arguments, load_config
from agent.control.client import ask
from agent.control.protocol import NAME_RULE, Mark, Unmark, is_point_name
from agent.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="letters, digits and the signs - _ .")
    parser.add_argument("--remove", action="store_true", help="forget the point instead")
    parser.add_argument("--force", action="store_true", help="even if the robot moves")
    add_config_arguments(parser, installed=True)


def run(args: argparse.Namespace) -> int:
    if not is_point_name(args.name):
        raise UsageError(NAME_RULE)
    request = Unmark(args.name) if args.remove else Mark(args.name, args.force)
    print(ask(load_config(args).state.path(), request).text)
    return 0
