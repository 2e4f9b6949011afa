"""A recording's format.

A plain segment is two files: `NUMBER.ubx` has the receiver's bytes as they came, and `NUMBER.jsonl`
a `Header` and then an event a line, for all that the estimator was given, in that order. A packed
segment, `NUMBER.rec`, holds the same in blocks.
"""

import re
from pathlib import Path
from typing import Any

from msgspec import Struct

from agent.state import limits
from agent.state.formats import KnownPoint, Messages
from estimator.measurements import MotionSource
from estimator.saved import Calibration, SavedFrame

VERSION = 1
FOLDER = "recordings"  # in the state directory
SUFFIXES = PACKED, EVENTS, RECEIVER = ".rec", ".jsonl", ".ubx"

_SEGMENT_FILE = re.compile(r"([0-9]{6,12})\.(rec|jsonl|ubx)")


class Header(Struct, frozen=True, kw_only=True):
    """All that a replay needs to start at this segment."""

    version: int = VERSION
    first: bool  # the agent started here
    continues: bool = False  # it follows the segment before with nothing lost
    configuration: dict[str, Any]
    frame: SavedFrame | None
    calibrations: tuple[Calibration, ...]
    navigation: Messages

    def check(self) -> None:
        """Not the frame: a run in which the estimator went wild is one to replay."""
        for message in self.navigation.all():
            limits.check_navigation(message)


class _Event(Struct, frozen=True, array_like=True, gc=False):
    pass


class Solved(_Event, frozen=True, tag="epoch"):
    """An epoch of the `.ubx` file was solved. Epochs that were shed have no event."""

    time_gps_s: float
    sent: bool


class Silent(_Event, frozen=True, tag="silent"):
    """A fix without a position was sent, for want of a current one."""

    time_gps_s: float


class Broadcast(_Event, frozen=True, tag="navigation"):
    messages: Messages


class Moved(_Event, frozen=True, tag="motion"):
    start_gps_s: float
    end_gps_s: float
    forward_m: float
    left_m: float
    up_m: float
    turn_rad: float | None
    signed: bool
    source: MotionSource


class StoodAt(_Event, frozen=True, tag="at"):
    point: KnownPoint


class Reframed(_Event, frozen=True, tag="reframe"):
    pass


class Marked(_Event, frozen=True, tag="mark"):
    name: str
    point: KnownPoint


Event = Solved | Silent | Broadcast | Moved | StoodAt | Reframed | Marked


def segment_path(folder: Path, number: int, suffix: str) -> Path:
    return folder / f"{number:06d}{suffix}"


def segment_number(path: Path) -> int | None:
    found = _SEGMENT_FILE.fullmatch(path.name)
    return int(found[1]) if found else None


def segment_sizes(folder: Path) -> dict[int, int]:
    """Bytes by segment number, the oldest first."""
    sizes: dict[int, int] = {}
    for path in folder.iterdir():
        if (number := segment_number(path)) is not None:
            sizes[number] = sizes.get(number, 0) + path.stat().st_size
    return dict(sorted(sizes.items()))
