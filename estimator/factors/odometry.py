"""The odometry's displacement between two keyframes; `odometry.vehicle` has its terms:

    Δ position − [scale × R(mean yaw) chord + Δ(R(yaw) (lever arm + delay × velocity))]
        + slip velocity × Δt = 0

While the phase needs no help, its own step stands for Δ position. The factor then only teaches
yaw and calibration; otherwise the odometry's biases would leak into the satellites' drifts.
"""

import numpy as np

from estimator.arrays import Floats
from estimator.factors.keyframe import ATTITUDE, POSITION, Keyframe, KeyframeFactor
from estimator.odometry import vehicle
from estimator.window.factor import Linearised

_EYE = np.eye(3)


class Displacement(KeyframeFactor):
    @staticmethod
    def applies(now: Keyframe) -> bool:
        return bool(now.odometry and now.odometry.displacement_m2 is not None)

    def linearise(self, values: Floats) -> Linearised:
        before, now, odometry = self.before.slots, self.now.slots, self.now.odometry
        assert odometry and odometry.travel and odometry.displacement_m2 is not None
        slots = np.concatenate([before[ATTITUDE][:1], now[ATTITUDE], self.now.calibration])
        unknowns = values[slots].tolist()
        model_m, by = vehicle.displacement(odometry.travel, unknowns, odometry.antenna_m)
        jacobian, variance_m2 = [(slots, -by)], odometry.displacement_m2
        if odometry.displacement:
            rotation = self.prefit.enu_from_ecef
            moved_m = rotation.dot(values[now[POSITION]] - values[before[POSITION]])
            jacobian += [(before[POSITION], -rotation), (now[POSITION], rotation)]
            if (slip := self.now.slip) is not None:
                moved_m += values[slip] * self.now.span_s
                jacobian += [(slip, _EYE * self.now.span_s)]
        else:
            moved_m = self.now.change_m[:3]
            variance_m2 = variance_m2 + self.now.step.motion.covariance.diagonal()[:3]
        return Linearised(moved_m - model_m, jacobian, np.sqrt(variance_m2), nonlinear=slots)
