"""The fixes of a receiver's log and its odometry."""

import os
from collections.abc import Iterable, Iterator

from agent.tracker import Input, Tracker
from drivers.errors import InputError
from drivers.gnss_log import GnssLog
from drivers.ubx.decoder import Message
from estimator.fix import Fix
from estimator.measurements import Epoch, Motion
from estimator.settings import Settings

_STALE_MOTION_S = 600.0  # odometry from further before an epoch is about another drive


def replay_fixes(
    gnss_path: str | os.PathLike[str],
    nav_paths: Iterable[str | os.PathLike[str]] = (),
    motions: Iterable[Motion] = (),
    settings: Settings | None = None,
) -> Iterator[Fix]:
    """One fix for each epoch. `motions` are in time order. Raises `InputError`."""
    settings = settings or Settings()
    return solved(merged(GnssLog(gnss_path, nav_paths, settings.rtk), motions), Tracker(settings))


def merged(messages: Iterable[Message], motions: Iterable[Motion]) -> Iterator[Input]:
    """Before each epoch come the motions that had ended by then, and no others."""
    coming = iter(motions)
    motion = next(coming, None)
    for message in messages:
        if isinstance(message, Epoch):
            while motion is not None and motion.end_gps_s <= message.time_gps_s:
                if motion.end_gps_s > message.time_gps_s - _STALE_MOTION_S:
                    yield motion
                motion = next(coming, None)
        yield message


def solved(items: Iterable[Input], tracker: Tracker) -> Iterator[Fix]:
    """Stops if the known start is refused: the track would not be in the frame that was asked."""
    for item in items:
        if (fix := tracker.feed(item)) is not None:
            if refusal := tracker.estimator.start_refusal:
                raise InputError(f"the start (--start or origin.start) is refused: {refusal}")
            yield fix
