"""One line of JSON each way, then the connection ends."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from agent.payloads import SCHEMA_VERSION, FixPayload, HealthPayload, Level
from agent.shifts import Shift
from agent.state.formats import KnownPoint
from estimator.saved import Calibration

SOCKET_NAME = "agent.sock"
MAX_REQUEST_BYTES = 1024
NAME_RULE = "a name has up to 64 letters, digits and the signs - _ . with no space"

_NAME = r"\A\w[\w.-]{0,63}\Z"
_Name = Annotated[str, Meta(pattern=_NAME)]


def is_point_name(text: str) -> bool:
    return re.match(_NAME, text) is not None


class _Request(
    Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True, tag_field="command"
):
    """Defaults are left out, so that an agent still running from before an upgrade understands."""


class GetStatus(_Request, frozen=True, tag="status"):
    pass


class GetSettings(_Request, frozen=True, tag="settings"):
    pass


class Mark(_Request, frozen=True, tag="mark"):
    name: _Name
    force: bool = False  # even if the robot moves


class Unmark(_Request, frozen=True, tag="unmark"):
    name: _Name


class AtName(_Request, frozen=True, tag="at"):
    name: _Name
    compare: bool = False  # only say how far off the position is
    force: bool = False  # even if the robot moves, or the point is far outside the stated error


class AtPlace(_Request, frozen=True, tag="at_place"):
    lat_deg: Annotated[float, Meta(ge=-90, le=90)]
    lon_deg: Annotated[float, Meta(ge=-180, le=180)]
    height_m: Annotated[float, Meta(ge=-1e5, le=1e5)]
    compare: bool = False
    force: bool = False


class Reframe(_Request, frozen=True, tag="reframe"):
    pass


Request = GetStatus | GetSettings | Mark | Unmark | AtName | AtPlace | Reframe


class Problem(Struct, frozen=True):
    level: Level
    text: str


class ReceiverLink(Struct, frozen=True):
    port: str | None
    baud: int | None  # None on USB or a network
    model: str | None
    firmware: str | None
    link_load: float | None  # the share of a UART's capacity in use
    problem: str | None  # why no usable data comes
    warning: str | None


class BrokerLink(Struct, frozen=True):
    broker: str
    robot: str
    connected: bool
    problem: str | None


class CorrectionsLink(Struct, frozen=True):
    source: str  # `rtk.corrections`, with no login
    age_s: float | None  # since a message came
    passed: int  # RTCM messages written to the receiver's port
    dropped: int
    problem: str | None


class OutputLink(Struct, frozen=True):
    name: str  # as in `nmea.outputs`
    readers: int | None  # None where there is no telling
    problem: str | None


class Status(Struct, frozen=True, kw_only=True):
    """What `phasefix status --json` prints."""

    schema: int = SCHEMA_VERSION
    health: HealthPayload
    problems: list[Problem]  # the worst first
    fix: FixPayload | None  # the newest that was sent, with its satellites
    receiver: ReceiverLink
    mqtt: BrokerLink | None  # None if it is off
    calibrations: tuple[Calibration, ...]
    points: dict[str, KnownPoint]
    last_shift: Shift | None = None  # since the agent's start
    corrections: CorrectionsLink | None = None  # None if none are passed on
    outputs: tuple[OutputLink, ...] | None = None  # None from an agent of release 0.1.0


class Setting(Struct, frozen=True, array_like=True):
    json: str  # with no login
    checksum: int  # with it


class Settings(Struct, frozen=True):
    folder: str  # where relative paths start
    by_key: dict[str, Setting]


class Reply(Struct, frozen=True, omit_defaults=True):
    done: bool
    text: str = ""
    status: Status | None = None
    settings: Settings | None = None


_decoder = msgspec.json.Decoder(Request)


def parse_request(line: bytes) -> Request:
    """Raises `ValueError`."""
    if len(line) > MAX_REQUEST_BYTES:
        raise ValueError(f"a request has at most {MAX_REQUEST_BYTES} bytes")
    try:
        request: Request = _decoder.decode(line)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(f"not a request: {error}") from None
    return request


@contextmanager
def socket_address(directory: Path) -> Iterator[str]:
    """An address holds only 107 bytes, so the directory goes by its descriptor."""
    descriptor = os.open(directory, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/{SOCKET_NAME}"
    finally:
        os.close(descriptor)
