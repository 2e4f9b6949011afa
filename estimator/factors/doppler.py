"""The Dopplers that agree with each other:  G rates − prefit range rate = 0."""

from estimator.arrays import Floats
from estimator.factors.keyframe import RATES, Keyframe, KeyframeFactor
from estimator.window.factor import Linearised


class Doppler(KeyframeFactor):
    @staticmethod
    def applies(now: Keyframe) -> bool:
        return now.method.doppler and bool(now.step.dopplers.inliers.any())

    def linearise(self, values: Floats) -> Linearised:
        rates, used = self.now.slots[RATES], self.now.step.dopplers.inliers
        geometry, sigma_m_s = self.prefit.geometry[used], self.now.step.doppler_sigma_m_s[used]
        residual_m_s = geometry.dot(values[rates]) - self.prefit.range_rate_m_s[used]
        return Linearised(residual_m_s, [(rates, geometry)], sigma_m_s, huber=2.0)
