"""Our track's error at each epoch of a reference. Nothing is rotated, scaled or fitted."""

from dataclasses import dataclass

import numpy as np

from agent.payloads import utc_text
from agent.report.track import Track
from drivers.errors import InputError
from drivers.tracks.reference import Reference
from estimator.arrays import Bools, Floats, Ints
from estimator.fix import Quality
from estimator.frames import Geodetic, ecef_from_geodetic, enu_from_ecef
from estimator.gpstime import assumed_leap_s

SAME_EPOCH_S = 0.051
_FAR_M = 10_000.0


@dataclass(frozen=True, slots=True)
class Comparison:
    """From the first phase-tracked fix on, or from the first fix if there is none."""

    reference: Reference
    time_gps_s: Floats
    epoch: Ints  # the nearest of the track
    reference_enu_m: Floats
    absolute_enu_m: Floats
    relative_enu_m: (
        Floats  # less the error at the start of the same frame; the Earth frame has none
    )
    new_frame: Bools  # true at the first entry of each frame


def local_enu_m(track: Track, points: Track | Reference) -> Floats:
    """East, north and up from the track's first position."""
    first = track.positioned.argmax()
    origin = Geodetic(track.lat_deg[first], track.lon_deg[first], track.height_m[first])
    ecef_m = np.empty((len(points.lat_deg), 3))
    for row, point in enumerate(map(Geodetic, points.lat_deg, points.lon_deg, points.height_m)):
        ecef_m[row] = ecef_from_geodetic(point)
    return (ecef_m - ecef_from_geodetic(origin)) @ enu_from_ecef(origin).T


def compare(
    track: Track, track_enu_m: Floats, reference: Reference, reference_enu_m: Floats | None = None
) -> Comparison:
    if reference_enu_m is None:
        reference_enu_m = local_enu_m(track, reference)
    epochs = np.flatnonzero(track.positioned)
    ours_s, theirs_s = track.time_gps_s[epochs], reference.time_gps_s
    after = np.clip(np.searchsorted(ours_s, theirs_s), 1, len(ours_s) - 1)
    share = (theirs_s - ours_s[after - 1]) / (ours_s[after] - ours_s[after - 1])
    before, after = epochs[after - 1], epochs[after]
    nearest = np.where(share < 0.5, before, after)
    scored = abs(track.time_gps_s[nearest] - theirs_s) < SAME_EPOCH_S
    if not scored.any():
        raise InputError(_why_none_match(ours_s, theirs_s))
    scored[: (scored & (track.quality[nearest] == Quality.PHASE)).argmax()] = False

    shifted = (track.frame[before] != track.frame[after]) & (track.frame[before] > 0)
    share = np.where(shifted, share >= 0.5, share)[:, None]  # never part of a shift
    ours_enu_m = track_enu_m[before] * (1 - share) + track_enu_m[after] * share
    theirs_enu_m = reference_enu_m[scored]
    error_m = ours_enu_m[scored] - theirs_enu_m
    if (apart_m := np.median(np.linalg.norm(error_m, axis=1))) > _FAR_M:
        raise InputError(
            f"the reference is {apart_m / 1000:,.0f} km from the track: is it of another"
            " drive, or are its latitude and longitude swapped?"
        )
    new_frame = np.diff(track.frame[nearest[scored]], prepend=np.nan) != 0
    # The Earth frame works off its first error, so taking that out would add it to the rest.
    start_m = np.where(track.frame_earth[nearest[scored], None], 0.0, error_m)
    relative_m = error_m - start_m[new_frame][np.cumsum(new_frame) - 1]
    return Comparison(
        reference, theirs_s[scored], nearest[scored], theirs_enu_m, error_m, relative_m, new_frame
    )


def _why_none_match(ours_s: Floats, theirs_s: Floats) -> str:
    if theirs_s[0] <= ours_s[-1] and ours_s[0] <= theirs_s[-1]:
        return (
            "no epoch of the reference is within 0.05 s of a fix: log the reference at 10 Hz,"
            " or at whole seconds"
        )
    return (
        f"the reference ({_span(theirs_s)}) does not overlap the track ({_span(ours_s)}) and starts"
        f" {theirs_s[0] - ours_s[0]:+,.0f} s from it: is it of another drive? If it is on another"
        " clock, such as local time, --time-offset moves it"
    )


def _span(times_gps_s: Floats) -> str:
    ends_s = map(float, times_gps_s[[0, -1]])
    return " to ".join(utc_text(end_s, assumed_leap_s(end_s))[:19] for end_s in ends_s) + " UTC"
