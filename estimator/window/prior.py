"""All that has left the window, as one Gaussian on the variables that it shares with the rest."""

import numpy as np
from scipy.linalg import blas

from estimator.arrays import Floats, Ints
from estimator.gaussian import cholesky
from estimator.window.variables import CAPACITY, Variables


class Prior:
    def __init__(
        self, mean: Floats, root: Floats, slots: Ints, variables: Variables, span_s: float
    ):
        """From a marginal with the information root rootᵀ, which is used up. Each variable follows
        its rate, decays and wanders:

            x ← F x + noise = (x + rate Δt) exp(−Δt / correlation time) + noise,    Q = walk² Δt
            information = M (I + Mᵀ Q M)⁻¹ Mᵀ,    M = F⁻ᵀ root
        """
        place = np.full(CAPACITY + 1, -1)
        place[slots] = np.arange(len(slots))
        rates, kept = place[variables.rate_slot[slots]], np.exp(variables.decay_hz[slots] * -span_s)
        driven, rates = rates >= 0, rates[rates >= 0]
        mean[driven] += span_s * mean[rates]
        root[rates] -= span_s * root[driven]
        root /= kept[:, None]
        self.slots, self.mean, self.information = slots, mean * kept, root
        if len(slots):
            middle = blas.dsyrk(span_s, (root * variables.walk[slots, None]).T, lower=1)
            middle.flat[:: len(slots) + 1] += 1.0
            root = blas.dtrsm(1.0, cholesky(middle), root.T, lower=1, overwrite_b=1)
            del middle
            lower = blas.dsyrk(1.0, root, trans=1, lower=1)
            self.information = np.add(lower, lower.T, root.T)
            self.information.flat[:: len(slots) + 1] /= 2

    def ordered(self, slots: Ints) -> Ints:
        """The prior's variables, and then those of these that it lacks."""
        others = np.zeros(CAPACITY, bool)
        others[slots], others[self.slots] = True, False
        return np.concatenate([self.slots, others.nonzero()[0]])

    def add_to(self, normal: Floats, gradient: Floats, order: Ints, variables: Variables) -> None:
        """Variables that the prior does not hold yet are tied to their first values."""
        count, values = len(self.slots), variables.values
        normal[:count, :count] += self.information
        gradient[:count] += self.information @ (values[self.slots] - self.mean)
        new, diagonal = order[count:], np.arange(count, len(order))
        normal[diagonal, diagonal] += variables.first_sigma[new] ** -2
        gradient[count:] += (values[new] - variables.first[new]) / variables.first_sigma[new] ** 2
