"""The receiver's own fix as a `Solution`, for epochs at which the track has none in its frame.

It bridges the wait for ephemerides, so that a robot with RTK is no worse off for having us. Nothing
checks it.
"""

import math

from estimator.fix import Sigma, Solution
from estimator.frames import ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from estimator.rtk.feed import Feed
from estimator.rtk.trail import rtk_noise_m2

_ACCELERATION_M_S2 = 0.7  # RMS, across
_REACH_S, _SPAN_S, _AHEAD_S = 2.5, 0.15, 0.03
_UNKNOWN_DOP, _REST_SIGMAS = 99.9, 2.5


def relayed(feed: Feed, time_gps_s: float, course_deg: float) -> Solution | None:
    """The newest fix, carried on at its velocity since one before."""
    fixes = (f for f in feed.fixes(time_gps_s - _REACH_S) if f.time_gps_s < time_gps_s + _AHEAD_S)
    if (last := next(fixes, None)) is None or last.position is None:
        return None
    before = next((fix for fix in fixes if last.time_gps_s - fix.time_gps_s > _SPAN_S), None)
    if before is None or before.position is None:
        return None
    age_s, span_s = time_gps_s - last.time_gps_s, last.time_gps_s - before.time_gps_s
    last_ecef_m = ecef_from_geodetic(last.position)
    velocity_m_s = (last_ecef_m - ecef_from_geodetic(before.position)) / span_s
    bend_m = _ACCELERATION_M_S2 * age_s * (age_s + span_s) / 2
    noise_m2 = rtk_noise_m2(last).diagonal()
    sigma = Sigma(*((noise_m2 * (1 + (age_s / span_s) ** 2) + bend_m**2 / 2) ** 0.5).tolist())

    east, north, up = enu_from_ecef(last.position).dot(velocity_m_s).tolist()
    noise_m_s = math.sqrt(noise_m2[0]) / span_s / 2  # most of their errors is shared
    if (speed_m_s := math.hypot(east, north)) < _REST_SIGMAS * noise_m_s:
        east = north = up = speed_m_s = 0.0
    else:
        course_deg = math.degrees(math.atan2(east, north)) % 360
    dop = last.dop if 0 < last.dop < _UNKNOWN_DOP else _UNKNOWN_DOP
    return Solution(
        position=geodetic_from_ecef(last_ecef_m + velocity_m_s * age_s),
        relative=sigma,
        absolute=sigma,
        velocity_enu_m_s=(east, north, up),
        speed_m_s=speed_m_s,
        speed_sigma_m_s=math.hypot(noise_m_s, _ACCELERATION_M_S2 * (age_s + span_s / 2)),
        course_deg=course_deg,
        heading_deg=None,
        heading_sigma_deg=None,
        satellites_used=last.satellites_used,
        hdop=dop,
        vdop=dop,
    )
