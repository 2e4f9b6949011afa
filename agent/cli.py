"""The `phasefix` command.

Each command is a module of `agent.commands` with `add_arguments(parser)` and `run(args)`, which
returns the exit status. Its docstring is its help. Only the chosen one is imported.
"""

import argparse
import os
import re
import sys

from agent.errors import UsageError
from agent.start_up import load_command
from drivers.errors import InputError

COMMANDS = {
    "run": "position the robot: the agent itself",
    "status": "what the running agent is doing, and why there is no fix",
    "doctor": "check an installation, and say how to mend each fault",
    "mark": "store the present position as a known point",
    "at": "say that the robot stands on a known point",
    "reframe": "start a new frame at the best estimate on the Earth",
    "replay": "turn a receiver log or a recording into a track",
    "unpack": "get a plain UBX file out of a recording",
    "report": "make a page of plots from a track",
    "calibrate": "find the wheel settings from a recorded drive",
    "simulate": "a simulated robot, live or written to files",
    "fleet": "serve the fleet page",
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version  # slow to import

        print(f"phasefix {version('phasefix')}")
        parser.exit()


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="phasefix",
        description="Decimetre positions from one GNSS receiver and wheels, with no base station.",
        epilog="`phasefix COMMAND --help` has examples.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if name == chosen:
            module = load_command(name)
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            # Lets a point start with a southern latitude, where argparse would see an option.
            command._negative_number_matcher = re.compile(r"-\.?\d")
            module.add_arguments(command)
    return parser


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


def main(argv: list[str] | None = None) -> int:
    # Before NumPy loads: on matrices this small, threads only add delay.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    for stream, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, stream) is None:  # closed by whatever started us
            setattr(sys, stream, open(os.devnull, mode))  # noqa: PTH123, SIM115
    words = sys.argv[1:] if argv is None else argv
    args = _parser(words[0] if words else None).parse_args(words)
    try:
        return int(args.run(args))
    except BrokenPipeError:
        # The reader left, as `head` does. Keep Python from failing again on its last flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (UsageError, InputError, OSError) as error:
        print(f"phasefix: {_cause(error)}", file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1
    except KeyboardInterrupt:
        return 130
