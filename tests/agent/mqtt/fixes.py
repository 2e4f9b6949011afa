"""Fixes of a robot that drives north."""

import numpy as np

from estimator.fix import Fix, OdometryState, Quality, Reason, Satellites, Sigma, Solution
from estimator.frames import Geodetic

START_GPS_S = 1_400_000_000.0
METRES_PER_DEGREE = 111_195.0
SATELLITES = Satellites(
    satellite=np.array([5, 64 + 11]),
    use=np.array([0, 2]),
    elevation_deg=np.array([45.04, 12.0]),
    azimuth_deg=np.array([180.0, 7.26]),
    cn0_dbhz=np.array([44.0, 38.0]),
    repaired_cyc=np.array([0.0, -3.0]),
)


def fix_at(after_s, speed_m_s=1.5, quality=Quality.PHASE, start_gps_s=START_GPS_S, **changes):
    solution = {
        "position": Geodetic(52.1234567 + after_s * speed_m_s / METRES_PER_DEGREE, 5.6543219, 63.4),
        "relative": Sigma(0.031, 0.042, 0.083),
        "absolute": Sigma(0.912, 1.204, 2.511),
        "velocity_enu_m_s": (0.012, speed_m_s, -0.004),
        "speed_m_s": speed_m_s,
        "speed_sigma_m_s": 0.011,
        "course_deg": 359.54,
        "heading_deg": 358.71,
        "heading_sigma_deg": 0.42,
        "satellites_used": 24,
        "hdop": 0.6,
        "vdop": 0.9,
    }
    return Fix(
        time_gps_s=start_gps_s + after_s,
        leap_s=18,
        leap_confirmed=True,
        quality=quality,
        reason=None if quality is Quality.PHASE else Reason.NO_SIGNALS,
        solution=None if quality is Quality.NONE else Solution(**solution | changes),
        frame=1,
        frame_known=False,
        frame_lost=False,
        odometry=OdometryState.USED,
        satellites=SATELLITES,
    )
