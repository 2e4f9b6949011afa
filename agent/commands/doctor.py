"""Checks an installation, and says how to mend each fault.

It judges the configuration that it is given: the receiver's port, firmware and link, corrections,
odometry, the NMEA outputs, the broker and the disk. A running agent is asked about the parts that
it has the same settings for, and is never disturbed. Other parts are tried: the receiver is set up
as the agent would do it (in RAM only) and watched for a few seconds. The exit status is 1 if there
is a fault.

examples:
  sudo phasefix doctor
  phasefix doctor --config robot.toml
  phasefix doctor --set receiver.port=/dev/ttyAMA0 --set wheels.profile=none
"""

import argparse
import shutil
import sys

from agent.config.options import add_config_arguments, load_config
from agent.doctor.checks import examine
from agent.doctor.findings import Verdict


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser, installed=True)


def run(args: argparse.Namespace) -> int:
    columns = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    faults = 0
    for finding in examine(load_config(args)):
        print(finding.line(columns), flush=True)
        faults += finding.verdict is Verdict.FAULT
    print(f"\n{faults or 'No'} fault{'' if faults == 1 else 's'} found.")
    return 1 if faults else 0
