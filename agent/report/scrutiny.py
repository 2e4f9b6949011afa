"""What a reference does to the figures, though it reads without fault."""

import math

import numpy as np

from agent.report.clock import Way, find_clock_offset
from agent.report.comparison import Comparison
from agent.report.tables import length
from agent.report.track import Track
from drivers.tracks.reference import Reference
from drivers.words import time_words
from estimator.arrays import Floats

_DEGREE_M = 111_200.0
_FINEST_M = 0.01
_COARSE_M = 0.1
_TOP_SPEED_M_S, _SLACK_M = 70.0, 10.0
_STEPS_DEG = sorted(  # decimals of degrees, minutes and seconds, and the last bit of a float32
    [10.0**-decimals / parts for decimals in range(8) for parts in (1, 60, 3600)]
    + [2.0**-bit for bit in range(16, 24)],
    reverse=True,
)
_PRINTED_DEG = 6e-10  # half of the ninth decimal


def clock_note(
    track: Track, ours_enu_m: Floats, reference: Reference, theirs_enu_m: Floats, offset_s: float
) -> str | None:
    """`offset_s` has been added to the reference's times already."""
    placed = track.positioned
    found = find_clock_offset(
        Way(track.time_gps_s[placed], ours_enu_m[placed, :2], track.frame[placed]),
        Way(reference.time_gps_s, theirs_enu_m[:, :2], np.zeros(len(theirs_enu_m))),
    )
    if found is None:
        return None
    side = "behind" if found.lag_s > 0 else "ahead"
    cause = f" ({found.cause})" if found.cause else ""
    return (
        f"The reference's clock is {abs(found.lag_s):.12g} s {side}{cause}, which spoils the"
        f" comparison: add --time-offset {offset_s + found.lag_s:.12g}"
    )


def jump_notes(comparison: Comparison) -> list[str]:
    """A mistyped digit in one row would pass for the track's worst error."""
    steps_m = np.linalg.norm(np.diff(comparison.reference_enu_m, axis=0), axis=1)
    jumps = np.flatnonzero(steps_m > _TOP_SPEED_M_S * np.diff(comparison.time_gps_s) + _SLACK_M)
    if not len(jumps):
        return []
    when = time_words(float(comparison.time_gps_s[jumps[0] + 1]))
    return [
        f"The reference jumps by {length(steps_m[jumps[0]])} at {when}, faster than a vehicle"
        f" moves, and the figures count that as error. Such jumps in all: {len(jumps):,}."
    ]


def rounding_notes(reference: Reference, error_m: float) -> list[str]:
    """`error_m` is the horizontal RMS that the comparison found."""
    notes = []
    step_m = _DEGREE_M * max(
        _step_deg(reference.lat_deg),
        _step_deg(reference.lon_deg) * math.cos(math.radians(reference.lat_deg[0])),
    )
    if step_m > _FINEST_M and step_m > min(error_m, _COARSE_M):
        notes.append(
            f"The reference is rounded to {length(step_m)}, and the figures hold that error too:"
            " export its latitude and longitude with 8 decimals of a degree, or 6 of a minute."
        )
    if np.ptp(reference.height_m) and not (reference.height_m % 1).any():
        notes.append("The reference's heights are rounded to a metre, which is in the 3D error.")
    if reference.same_time:
        notes.append(
            "Epochs of the reference that repeat a time at another place, and were left out:"
            f" {reference.same_time:,}. Are its times rounded, or does it hold two tracks?"
        )
    return notes


def _step_deg(angles_deg: Floats) -> float:
    """The coarsest grid that holds them all. One value alone may lie on any."""
    values = np.unique(angles_deg)
    values = values[:: len(values) // 1000 + 1]
    for step_deg in _STEPS_DEG:
        if step_deg * _DEGREE_M < _FINEST_M:
            break
        off_deg = abs(values - np.round(values / step_deg) * step_deg)
        chance = (2 * _PRINTED_DEG / step_deg) ** (len(values) - 1)
        if off_deg.max() < _PRINTED_DEG and chance < 1e-3:
            return step_deg
    return 0.0
