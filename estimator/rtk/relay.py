"""The receiver's own fix as a `Solution`, while there is no track in its frame.

It bridges the wait for ephemerides, so that a robot with RTK is no worse off for having us. Nothing
checks it.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from estimator.arrays import Floats
from estimator.fix import Sigma, Solution
from estimator.frames import ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from estimator.measurements import RtkPosition
from estimator.rtk.feed import Feed
from estimator.rtk.trail import rtk_noise_m2

_ACCELERATION_M_S2 = 0.7  # RMS, across; unless more is seen, as when the fix jumps
_REACH_S, _SPAN_S, _AHEAD_S = 3.5, 0.15, 0.03
_UNKNOWN_DOP, _REST_SIGMAS = 99.9, 2.5


def relayed(feed: Feed, time_gps_s: float, course_deg: float) -> Solution | None:
    """The newest fix, carried on at its velocity since one before."""
    if len(fixes := list(itertools.islice(_spaced(feed, time_gps_s), 3))) < 3:
        return None
    (last, last_ecef_m), (before, before_ecef_m), (first, first_ecef_m) = fixes
    age_s, span_s = time_gps_s - last.time_gps_s, last.time_gps_s - before.time_gps_s
    velocity_m_s = (last_ecef_m - before_ecef_m) / span_s
    earlier_m_s = (before_ecef_m - first_ecef_m) / (before.time_gps_s - first.time_gps_s)
    seen_m_s2 = 2 * math.dist(velocity_m_s, earlier_m_s) / (last.time_gps_s - first.time_gps_s)
    acceleration_m_s2 = max(seen_m_s2, _ACCELERATION_M_S2)
    bend_m = acceleration_m_s2 * max(abs(age_s), span_s / 8) * (age_s + span_s) / 2
    noise_m2 = rtk_noise_m2(last).diagonal()
    sigma = Sigma(*np.sqrt(noise_m2 * (1 + (age_s / span_s) ** 2) + bend_m**2 / 2).tolist())

    position = geodetic_from_ecef(last_ecef_m + velocity_m_s * age_s)
    east, north, up = enu_from_ecef(position).dot(velocity_m_s).tolist()
    noise_m_s = math.sqrt(noise_m2[0]) / span_s / 2  # most of their errors is shared
    if (speed_m_s := math.hypot(east, north)) < _REST_SIGMAS * noise_m_s:
        east = north = up = speed_m_s = 0.0
    else:
        course_deg = math.degrees(math.atan2(east, north)) % 360
    dop = last.dop if 0 < last.dop < _UNKNOWN_DOP else _UNKNOWN_DOP
    return Solution(
        position=position,
        relative=sigma,
        absolute=sigma,
        velocity_enu_m_s=(east, north, up),
        speed_m_s=speed_m_s,
        speed_sigma_m_s=math.hypot(noise_m_s, acceleration_m_s2 * (age_s + span_s / 2)),
        course_deg=course_deg,
        heading_deg=None,
        heading_sigma_deg=None,
        satellites_used=last.satellites_used,
        hdop=dop,
        vdop=dop,
    )


def _spaced(feed: Feed, time_gps_s: float) -> Iterator[tuple[RtkPosition, Floats]]:
    """Newest first, each with its place in ECEF."""
    before_gps_s = time_gps_s + _AHEAD_S
    for fix in feed.fixes(time_gps_s - _REACH_S):
        if fix.position and fix.time_gps_s < before_gps_s:
            before_gps_s = fix.time_gps_s - _SPAN_S
            yield fix, ecef_from_geodetic(fix.position)
