"""Fixes made to order."""

from dataclasses import fields
from datetime import UTC, datetime

import numpy as np

from estimator.fix import Fix, OdometryState, Quality, Reason, Satellites, Sigma, Solution
from estimator.frames import Geodetic
from estimator.gpstime import gps_from_unix
from estimator.satellites import System, satellite_id

NOON_GPS_S = gps_from_unix(datetime(2025, 6, 14, 12, tzinfo=UTC).timestamp())


def make_satellites(ids=None, uses=None):
    ids = ids or [satellite_id(system, number) for system in System for number in range(1, 7)]
    count = len(ids)
    return Satellites(
        satellite=np.array(ids),
        use=np.array(uses or [0] * count),
        elevation_deg=np.linspace(15, 85, count),
        azimuth_deg=np.arange(count) * 137.0 % 360,
        cn0_dbhz=np.full(count, 42.0),
        repaired_cyc=np.zeros(count),
    )


def make_fix(seconds=0.0, quality=Quality.PHASE, **changes):
    """A fix `seconds` after noon UTC. `changes` are fields of `Fix` or of `Solution`."""
    solution = {
        "position": Geodetic(53.28, -9.06, 70.0),
        "relative": Sigma(0.03, 0.04, 0.08),
        "absolute": Sigma(0.9, 1.2, 2.5),
        "velocity_enu_m_s": (1.0, 0.0, 0.2),
        "speed_m_s": 1.0,
        "speed_sigma_m_s": 0.01,
        "course_deg": 90.0,
        "heading_deg": 91.0,
        "heading_sigma_deg": 0.5,
        "satellites_used": 30,
        "hdop": 0.6,
        "vdop": 0.8,
    }
    solution |= {f.name: changes.pop(f.name) for f in fields(Solution) if f.name in changes}
    fix = {
        "time_gps_s": NOON_GPS_S + seconds,
        "leap_s": 18,
        "leap_confirmed": True,
        "quality": quality,
        "reason": None if quality == Quality.PHASE else Reason.NO_PHASE,
        "solution": None if quality == Quality.NONE else Solution(**solution),
        "frame": 1,
        "frame_known": False,
        "frame_lost": False,
        "odometry": OdometryState.USED,
        "satellites": make_satellites(),
    }
    return Fix(**fix | changes)
