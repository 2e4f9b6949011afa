"""The change of each unbroken phase between two keyframes: the paper's adjacent factor.

    Δ[the left side of `carrier_phase`] + drift Δt = 0

The drift is the steady part of the change of the satellite's range error. A phase that is tied
to one ambiguity at both ends is left out, or it would count twice; the paper counts it twice.
"""

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.factors.carrier_phase import derivatives, misfit_m
from estimator.factors.keyframe import Keyframe, KeyframeFactor
from estimator.models import noise
from estimator.window.factor import Linearised


def _rows(now: Keyframe) -> Ints:
    used = ~now.unlinked[now.step.prefit.satellite]
    return (used > now.anchored if now.method.slow_errors else used).nonzero()[0]


class PhaseDifference(KeyframeFactor):
    @staticmethod
    def applies(now: Keyframe) -> bool:
        return now.span_s > 0 and len(_rows(now)) > 0

    def linearise(self, values: Floats) -> Linearised:
        before, now, prefit, rows = self.before, self.now, self.prefit, _rows(self.now)
        old_rows, drifts = before.step.prefit.rows_of(prefit.satellite[rows]), now.drifts[rows]
        residual_m = misfit_m(now, values)[rows] - misfit_m(before, values)[old_rows]
        # The last two terms of each are for variables that the keyframes share.
        old, new = derivatives(before, old_rows), derivatives(now, rows)
        jacobian = [(slots, np.negative(by)) for slots, by in old[:3]] + new[:3]
        jacobian += [
            (slots, by - was) for (slots, by), (_, was) in zip(new[3:], old[3:], strict=True)
        ]
        jacobian += [(drifts[:, None], now.span_s)]
        sigma_m = noise.phase_change_sigma_m(prefit, now.span_s, now.step.variance_factor)[rows]
        slant_m2_s = (now.ionosphere_walk_m_sqrt_s * now.by_errors[rows, 1]) ** 2
        sigma_m = np.sqrt(sigma_m**2 + slant_m2_s * now.span_s)
        sigma_m *= noise.CONTESTED if now.contested else 1.0
        return Linearised(residual_m + values[drifts] * now.span_s, jacobian, sigma_m, 1.345)
