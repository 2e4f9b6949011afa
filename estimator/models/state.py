"""The estimate at the newest epoch. The next epoch is linearised about it."""

import numpy as np

from estimator.arrays import Floats
from estimator.gaussian import Gaussian
from estimator.measurements import MotionSource
from estimator.models.prefit import Prefit
from estimator.satellites import LIGHT_M_S, SATELLITE_IDS


class State:
    """Covariances and rates are in east, north and up."""

    def __init__(self, first: Prefit) -> None:
        self.code_clock_m = first.code_clock_m or 0.0
        self.time_gps_s = first.epoch.time_gps_s - self.code_clock_m / LIGHT_M_S
        self.position_ecef_m, self.enu_from_ecef = first.position_ecef_m, first.enu_from_ecef
        self.origin_ecef_m = first.position_ecef_m  # where the frame's origin is thought to be
        self.position_m2, self.relative_m2 = np.zeros((2, 3, 3))  # on the Earth; from that origin
        self.origin_m2, self.with_origin_m2 = np.zeros((2, 3, 3))  # its own; with the position
        self.rates = Gaussian(np.zeros(4), np.diag([30.0, 30.0, 30.0, 1e3]) ** 2)  # and the clock's
        self.atmosphere_m, self.range_drift_m_s = np.zeros(4), np.zeros(SATELLITE_IDS)
        self.roughness = 1.0  # of the code, against that under open sky
        self.vehicle: dict[MotionSource, Gaussian] = {}  # see `odometry.vehicle`

    @property
    def stamp_gps_s(self) -> float:
        """The time of the fix: NMEA has hundredths of a second."""
        return round(self.time_gps_s * 100) / 100

    def position_at(self, time_gps_s: float) -> Floats:
        moved_m = self.rates.mean[:3] * (time_gps_s - self.time_gps_s)
        position_ecef_m: Floats = self.position_ecef_m + moved_m.dot(self.enu_from_ecef)
        return position_ecef_m

    def time_of(self, prefit: Prefit) -> float:
        """A later epoch's true time."""
        receiver_s, clock_m = prefit.epoch.time_gps_s, prefit.code_clock_m
        if clock_m is None:
            clock_m = self.code_clock_m + float(self.rates.mean[3]) * (receiver_s - self.time_gps_s)
        return max(receiver_s - clock_m / LIGHT_M_S, self.time_gps_s + 1e-3)
