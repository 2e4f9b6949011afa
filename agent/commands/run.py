"""Position the robot until stopped: read the receiver and odometry, send NMEA and MQTT.

A missing receiver, CAN link, consumer or broker is waited for. `phasefix status` says what is
wrong. SIGTERM and Ctrl-C end it cleanly.

examples:
  phasefix run --set wheels.profile=none
  phasefix run --config robot.toml
  phasefix run --set receiver.port=/dev/ttyAMA0 --set nmea.outputs=tcp://127.0.0.1:10110
"""

import argparse
import faulthandler
import gc
import logging
import signal
import sys
from contextlib import closing

from agent.config.options import add_config_arguments, load_config
from agent.live.journal import journal_on_stderr
from agent.live.loop import Agent, PartDiedError
from agent.live.parts import open_parts
from agent.state.directory import claimed

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_arguments(parser, installed=True)


def run(args: argparse.Namespace) -> int:
    config = load_config(args)
    faulthandler.enable()  # the watchdog's SIGABRT then logs where each thread stood
    stops: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
            signal.signal(number, lambda caught, _: stops.append(caught))
    with (
        journal_on_stderr() as journal,
        claimed(config.state.path()),
        closing(Agent(config, open_parts(config))) as agent,
    ):
        _keep_pauses_short()
        agent.notifier.ready()
        _log.info("started, with its state in %s", config.state.path())
        try:
            while not stops:
                agent.turn(agent.wait())
                journal.poll()
        except PartDiedError as error:
            _log.critical("%s; stopping, to be started again", error)
            return 1
        agent.notifier.stopping()
        _log.info("stopping on %s", signal.Signals(stops[0]).name)
    return 0


def _keep_pauses_short() -> None:
    # The loop collects garbage itself, between epochs, and never walks what the imports made.
    gc.disable()
    gc.freeze()
    sys.setswitchinterval(0.001)  # the longest that another thread holds up an epoch
