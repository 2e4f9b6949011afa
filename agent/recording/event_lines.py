"""Lines of events as parts of a block. The odometry's numbers are most of them, and go apart."""

import re
from dataclasses import replace

import msgspec
import numpy as np

from agent.recording.blocks import MAX_BYTES, Part
from agent.recording.columns import (
    changes,
    from_grid,
    pack_integers,
    to_grid,
    totals,
    unpack_integers,
)
from estimator.measurements import Motion

_TRAVEL_STEP = 2.0**-20  # about a micrometre, or a microradian
_TIME_STEP_S = 2.0**-22  # the last bit of a GPS time
_STEPS = (_TIME_STEP_S,) * 2 + (_TRAVEL_STEP,) * 4  # of start, end, forward, left, up and turn
_MOTION = re.compile(rb'\["motion",((?:(?:-?\d[\d.e+-]*|null),){6})')
_MARK = b"\x01"  # stands for a match; JSON has no such byte
_MAX_MOTIONS = MAX_BYTES // 160  # a match is shorter than that


def rounded(motion: Motion) -> Motion:
    """Far finer than any odometry measures. The digits beyond would be a tenth of a recording."""

    def nearest(value: float) -> float:
        return round(float(value) / _TRAVEL_STEP, 0) * _TRAVEL_STEP + 0.0  # never -0.0

    return replace(
        motion,
        forward_m=nearest(motion.forward_m),
        left_m=nearest(motion.left_m),
        up_m=nearest(motion.up_m),
        turn_rad=None if motion.turn_rad is None else nearest(motion.turn_rad),
    )


def pack(lines: bytes) -> list[Part]:
    pieces = _MOTION.split(lines)
    if len(pieces) == 1:
        return [lines]
    numbers = msgspec.json.decode(b"[%b]" % b"".join(pieces[1::2])[:-1])
    table = np.array(numbers, np.float64).reshape(-1, len(_STEPS)).T  # null becomes NaN
    (start, end, *travel), rests = zip(*map(to_grid, table, _STEPS), strict=True)
    length = end - start
    columns = changes(end) - length, *map(changes, (length, *travel, *rests))
    return [_MARK.join(pieces[::2]), *(part for one in columns for part in pack_integers(one))]


def unpack(parts: list[bytes]) -> bytes:
    """Raises `ValueError`."""
    text, *later = parts
    if not later:
        return text
    if (count := text.count(_MARK)) > _MAX_MOTIONS:
        raise ValueError("a block expands too far")
    rest = iter(later)
    pause = unpack_integers(rest, count)
    length, *travel = (totals(unpack_integers(rest, count)) for _ in _STEPS[1:])
    rests = [totals(unpack_integers(rest, count)) for _ in _STEPS]
    end = totals(pause + length)
    table = np.array(list(map(from_grid, (end - length, end, *travel), rests, _STEPS)))
    motions = (b'["motion",%b,' % msgspec.json.encode(row)[1:-1] for row in table.T.tolist())
    first, *others = text.split(_MARK)
    return first + b"".join(motion + other for motion, other in zip(motions, others, strict=True))
