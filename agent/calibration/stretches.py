"""The parts of a long recording in which the robot last drove, found from its wheels alone."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

from agent.calibration.drive import ENOUGH_MOVING_S
from agent.config.loading import config_from_values
from agent.config.schema import Config
from agent.recording.reader import Recording
from agent.recording.stored import find_segments
from agent.tracker import Input
from drivers.errors import InputError
from estimator.measurements import Epoch, Motion, MotionSource

_MOVING_M, _MOVING_RAD = 0.02, 0.02  # in a second; an encoder's jitter adds up to less
_LEAD_S = 30  # for the estimator to take up the phase again
_TRAIL_S = 5


def newest_driving(path: Path) -> tuple[Config, list[Iterator[Input]]]:
    """The newest configuration, and the driving of each segment, oldest first.

    Only segments with the newest wheel settings count, since their motions were made with them.
    """
    newest, parts, wanted_s = None, list[Iterator[Input]](), ENOUGH_MOVING_S
    for recording in _segments_newest_first(path):
        config = config_from_values(recording.values)
        newest = newest or config
        if config.wheels != newest.wheels:
            continue
        if seconds := _driven_seconds(recording.motions(), wanted_s):
            parts[:0] = (_around(seconds, inputs) for _, inputs in recording.runs())
            if not (wanted_s := wanted_s - len(seconds)):
                break
    if not (newest and parts):
        raise InputError(
            "the wheels never turn in the runs that had the newest wheel settings: drive for two"
            " minutes under open sky and try again. If the robot did, `phasefix doctor` checks"
            " the CAN bus"
        )
    return newest, parts


def _segments_newest_first(path: Path) -> Iterator[Recording]:
    """Raises `InputError` only if none of them can be read."""
    refusal, has_read = None, False
    for segment in reversed(list(find_segments(path))):
        try:
            recording = Recording(segment.path)
        except InputError as error:
            refusal = error
        else:
            has_read = True
            yield recording
    if refusal and not has_read:
        raise refusal


def _driven_seconds(motions: Iterable[Motion], most: int) -> list[int]:
    """The last whole seconds of GPS time in which the wheels travelled or turned."""
    seconds = deque[int](maxlen=most)
    second, travel_m, turn_rad = 0, 0j, 0.0
    for item in motions:
        if item.source != MotionSource.WHEELS:
            continue
        if (now := math.floor(item.end_gps_s)) != second:
            second, travel_m, turn_rad = now, 0j, 0.0
        travel_m += complex(item.forward_m, item.left_m)
        turn_rad += item.turn_rad or 0.0
        moves = abs(travel_m) > _MOVING_M or abs(turn_rad) > _MOVING_RAD
        if moves and not (seconds and seconds[-1] == second):
            seconds.append(second)
    return list(seconds)


def _around(seconds: list[int], inputs: Iterable[Input]) -> Iterator[Input]:
    """The epochs and motions of those seconds and their margins, and every ephemeris."""
    near = {one for second in seconds for one in range(second - _LEAD_S, second + _TRAIL_S + 1)}
    for item in inputs:
        if isinstance(item, Epoch):
            is_wanted = int(item.time_gps_s) in near
        else:
            is_wanted = not isinstance(item, Motion) or int(item.end_gps_s) in near
        if is_wanted:
            yield item
