"""`--config` and `--set`, shared by the commands."""

import argparse
from pathlib import Path

from agent.config.loading import Values, config_from_values, value_from_word, values_from_file
from agent.config.schema import Config

INSTALLED_FILE = Path("/etc/phasefix/phasefix.toml")


def add_config_arguments(parser: argparse.ArgumentParser, *, installed: bool = False) -> None:
    """With `installed`, the command reads the package's file unless it is given another."""
    default = f" (default: {INSTALLED_FILE}, if it exists)" if installed else ""
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help=f"a TOML configuration file{default}"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="set one key, over the file; the value is TOML or plain text; may be repeated",
    )
    parser.set_defaults(installed_config=installed)


def load_config(args: argparse.Namespace, base: Values | None = None) -> Config:
    """The defaults, then `base`, then the file, then each `--set`. Raises `UsageError`."""
    values = dict(base or {})
    if args.config is not None:
        values |= values_from_file(args.config)
    elif args.installed_config and _is_installed():
        values |= values_from_file(INSTALLED_FILE)
    for word in args.set:
        values |= value_from_word(word)
    return config_from_values(values)


def _is_installed() -> bool:
    try:
        return INSTALLED_FILE.exists()
    except PermissionError:
        return True  # reading it will say what is wrong
