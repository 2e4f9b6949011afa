"""The smoother's state, told as a `Solution`."""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.fix import Sigma, Solution
from estimator.frames import geodetic_from_ecef
from estimator.gaussian import inverse
from estimator.odometry.selection import Odometry
from estimator.output.continuity import FrameContinuity
from estimator.output.rtk_tie import RtkTie
from estimator.smoother.smoother import Smoother

_MAX_DOP = 99.9
_MAX_HEADING_SIGMA_RAD = math.radians(10)
_REST_M_S = 0.05
_FLOOR_M2 = np.diag([0.008, 0.008, 0.015]) ** 2  # the multipath of this epoch and of the first
_NO_RANK_LOSS = 1e-6 * np.eye(4)  # with under four satellites, the dilution is just large
_SHIFT_SHARE = 0.65  # a known offset widens the 95 % circle less than a random one of its size


def solution(
    smoother: Smoother,
    frames: FrameContinuity,
    rtk: RtkTie | None,
    odometry: Odometry,
    last: Solution | None,
) -> Solution:
    """For the very instant of the stamp."""
    state, step, heading_rad = smoother.state, smoother.step, odometry.heading_rad(smoother.state)
    position_ecef_m = state.position_at(state.stamp_gps_s) + frames.shift_ecef_m(state)
    offset_m = frames.offset_enu_m(state)
    relative, absolute = stated_errors(smoother, frames, rtk, offset_m)

    east, north, up, _ = state.rates.mean.tolist()
    speed_m_s, course_deg = math.hypot(east, north), last.course_deg if last else 0.0
    speed_sigma_m_s = math.sqrt((state.rates.covariance[0, 0] + state.rates.covariance[1, 1]) / 2)
    if odometry.standstill.standing or speed_m_s < min(2.5 * speed_sigma_m_s, _REST_M_S):
        east = north = up = speed_m_s = 0.0
    else:
        course_deg = math.degrees(math.atan2(east, north)) % 360

    heading_deg = heading_sigma_deg = None
    if heading_rad and heading_rad[1] < _MAX_HEADING_SIGMA_RAD:
        heading_deg = (90 - math.degrees(heading_rad[0])) % 360
        heading_sigma_deg = math.degrees(heading_rad[1])
    used = step.slips.linked if step.tracking else step.prefit.has_code
    geometry = step.prefit.geometry.compress(used, 0)
    dilution = inverse(geometry.T.dot(geometry) + _NO_RANK_LOSS).diagonal().tolist()
    return Solution(
        position=geodetic_from_ecef(position_ecef_m),
        relative=relative,
        absolute=absolute,
        velocity_enu_m_s=(east, north, up),
        speed_m_s=speed_m_s,
        speed_sigma_m_s=speed_sigma_m_s,
        course_deg=course_deg,
        heading_deg=heading_deg,
        heading_sigma_deg=heading_sigma_deg,
        satellites_used=len(geometry),
        hdop=min(math.sqrt(dilution[0] + dilution[1]), _MAX_DOP),
        vdop=min(math.sqrt(dilution[2]), _MAX_DOP),
        offset_m=math.hypot(*offset_m.tolist()[:2]),
    )


def stated_errors(
    smoother: Smoother, frames: FrameContinuity, rtk: RtkTie | None, offset_m: Floats
) -> tuple[Sigma, Sigma]:
    """In the frame, and on the Earth."""
    state, frame = smoother.state, frames.frame
    earth_m2 = frames.earth.covariance_m2(smoother) + _SHIFT_SHARE * offset_m * offset_m[:, None]
    doubt_m2 = smoother.monitors.doubt_m2(state, smoother.step.tracking)
    if (start_m2 := frames.start_doubt_m2(smoother)) is not None:
        doubt_m2 = doubt_m2 + start_m2
    absolute = _sigma(earth_m2 + doubt_m2, 0.0)
    if frame is None or frames.on_earth:
        return absolute, absolute
    relative_m2 = frame.drift_m2(smoother) + _FLOOR_M2 + doubt_m2
    if frame.lag_ecef_m is not None:
        lag_m = state.enu_from_ecef.dot(frame.lag_ecef_m)
        relative_m2 += lag_m * lag_m[:, None]
    if rtk:
        relative_m2 = rtk.stated_m2(smoother, relative_m2)
    if frame.point_sigma_m is not None:
        absolute = _sigma(relative_m2, frame.point_sigma_m**2 / 2)
    return _sigma(relative_m2, 0.0), absolute


def _sigma(covariance_enu_m2: Floats, more_m2: float) -> Sigma:
    (east, east_north, _), (_, north, _), (_, _, up) = covariance_enu_m2.tolist()
    east, north, up = math.sqrt(east + more_m2), math.sqrt(north + more_m2), math.sqrt(up + more_m2)
    return Sigma(east, north, up, east_north)
