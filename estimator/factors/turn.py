"""The odometry's turn between two keyframes, and the grade's random walk:

Δ yaw − (turn scale × turn + veer × forward + bias × time in motion) = 0,    Δ grade = 0
"""

import numpy as np

from estimator.arrays import Floats
from estimator.factors.keyframe import ATTITUDE, Keyframe, KeyframeFactor
from estimator.odometry import vehicle
from estimator.window.factor import Linearised


class Turn(KeyframeFactor):
    @staticmethod
    def applies(now: Keyframe) -> bool:
        return bool(now.odometry and now.odometry.travel)

    def linearise(self, values: Floats) -> Linearised:
        now, odometry = self.now, self.now.odometry
        assert odometry and odometry.travel
        slots = np.concatenate([self.before.slots[ATTITUDE], now.slots[ATTITUDE], now.calibration])
        turn_rad, forward_m, moving_s = vehicle.turn_terms(odometry.travel)
        yaw = [-1.0, 0.0, 1.0, 0.0, 0.0, -turn_rad, 0.0, -forward_m, -moving_s]
        jacobian = np.array([yaw, [0.0, -1.0, 0.0, 1.0] + [0.0] * 5])
        sigma = np.sqrt(odometry.attitude_variances)
        return Linearised(jacobian.dot(values[slots]), [(slots, jacobian)], sigma)
