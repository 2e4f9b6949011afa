"""Tell the running agent to start a new frame at its best estimate on the Earth.

Use it when health says that the frame is far off, or to leave a known point's frame. The position
jumps once, so stop the robot first. The frame counter of the fixes goes up, and stored points are
kept. Without a satellite fix it is refused, with exit status 1.

examples:
  sudo phasefix reframe
  phasefix reframe --config robot.toml
"""

import argparse

from agent.config.options import add_config_arguments, load_config
from agent.control.client import ask
from agent.control.protocol import Reframe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser, installed=True)


def run(args: argparse.Namespace) -> int:
    print(ask(load_config(args).state.path(), Reframe()).text)
    return 0
