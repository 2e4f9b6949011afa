"""What the running agent is doing, and why there is no fix.

The exit status is 0 while carrier phase is tracked, and 1 if not or if no agent runs.

examples:
  sudo phasefix status
  sudo phasefix status --watch
  phasefix status --config robot.toml --json | jq .fix.sigma_rel_m
  until phasefix status > /dev/null; do sleep 1; done
"""

import argparse
import shutil
import sys
import time
from pathlib import Path
from typing import NoReturn

import msgspec

from agent.config.options import add_config_arguments, load_config
from agent.control.client import ask_status
from agent.control.display import status_text
from agent.control.protocol import Status
from drivers.errors import InputError
from estimator.fix import Quality

_CLEAR_SCREEN = "\x1b[H\x1b[J"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one line of JSON")
    parser.add_argument("--watch", action="store_true", help="print again each second")
    add_config_arguments(parser, installed=True)


def run(args: argparse.Namespace) -> int:
    directory = load_config(args).state.path()
    if args.watch:
        _watch(directory, args.json)
    status = ask_status(directory)
    print(_text(status, args.json))
    return 0 if status.health.quality == Quality.PHASE else 1


def _watch(directory: Path, as_json: bool) -> NoReturn:
    """Goes on while the agent restarts."""
    start = "" if as_json else _CLEAR_SCREEN if sys.stdout.isatty() else "\n"
    while True:
        try:
            print(start + _text(ask_status(directory), as_json), flush=True)
        except InputError as error:
            print(f"{start}phasefix: {error}", file=sys.stderr)
        time.sleep(1.0)


def _text(status: Status, as_json: bool) -> str:
    if as_json:
        return msgspec.json.encode(status).decode()
    return status_text(status, shutil.get_terminal_size((100, 24)).columns)
