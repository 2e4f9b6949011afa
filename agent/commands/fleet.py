"""Serve a live page of all the robots on a broker: a map, and who needs attention first.

examples:
  phasefix fleet    # a broker on this computer
  phasefix fleet mqtts://broker.example --ca-file ca.crt --password-file dashboard.txt
  phasefix fleet --tiles 'https://tiles.example/{z}/{x}/{y}.png' --tiles-credit 'Example Maps'

The page has no login. It is served to this computer alone, unless --listen says otherwise.
"""

import argparse
import contextlib
import logging
import re
import signal

from agent.errors import UsageError
from agent.fleet.listener import in_flags
from agent.fleet.service import MAX_ROBOTS, STALE_S, FleetService
from agent.mqtt.credentials import read_password, tls_context
from agent.mqtt.faults import BrokerError
from agent.mqtt.settings import MqttSettings

_ADDRESS = re.compile(r"(?:\[(?P<v6>[0-9a-fA-F:.]+)\]:|(?P<host>[\w.\-]*):)?(?P<port>[0-9]{1,5})")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("url", nargs="?", default="mqtt://127.0.0.1", help="the broker (default: %(default)s)")
    add("--username", default="", metavar="NAME", help="the login (default: dashboard)")
    add("--password-file", default="", metavar="FILE", help="holds the login's password")
    add("--ca-file", default="", metavar="FILE", help="a private CA to trust")
    add("--cert-file", default="", metavar="FILE", help="a client certificate")
    add("--key-file", default="", metavar="FILE", help="its key")
    add("--listen", default="127.0.0.1:8080", metavar="[HOST:]PORT", help="default: %(default)s")
    add("--tiles", default="", metavar="URL", help="map tiles; without them, a grid in metres")
    add("--tiles-credit", default="", metavar="TEXT", help="the credit that the tiles ask for")
    add(
        "--stale-after",
        type=float,
        default=STALE_S,
        metavar="SECONDS",
        help="silence after which a robot is stale (default: %(default)g)",
    )
    add("--max-robots", type=int, default=MAX_ROBOTS, metavar="N", help="default: %(default)s")


def run(args: argparse.Namespace) -> int:
    if not (args.stale_after > 0 and args.max_robots > 0):
        raise UsageError("--stale-after and --max-robots must be above 0")
    logging.basicConfig(level=logging.INFO, format="phasefix: %(message)s")
    try:
        service = FleetService(
            _broker(args),
            *_address(args.listen),
            tiles=args.tiles,
            tiles_credit=args.tiles_credit,
            max_robots=args.max_robots,
            stale_s=args.stale_after,
        )
    except OSError as error:
        raise OSError(f"can't serve on {args.listen}: {error.strerror}; change --listen") from None
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), service:
        print(f"The fleet page is at {service.url}", flush=True)
        if not service.is_local:
            logging.warning("the page has no login: whoever reaches this port sees every robot")
        signal.pause()
    return 0


def _broker(args: argparse.Namespace) -> MqttSettings:
    try:
        settings = MqttSettings(
            url=args.url or "none",
            robot="dashboard",  # the login where there is a password and no user name
            username=args.username,
            password_file=args.password_file,
            ca_file=args.ca_file,
            cert_file=args.cert_file,
            key_file=args.key_file,
        )
        read_password(settings)
        tls_context(settings)
    except (ValueError, BrokerError) as error:
        raise UsageError(in_flags(str(error))) from None
    return settings


def _address(text: str) -> tuple[str, int]:
    found = _ADDRESS.fullmatch(text.strip())
    if found is None or int(found["port"]) > 65_535:
        raise UsageError(f"--listen must be PORT or HOST:PORT, such as 0.0.0.0:8080, not {text!r}")
    return found["v6"] or found["host"] or "127.0.0.1", int(found["port"])
