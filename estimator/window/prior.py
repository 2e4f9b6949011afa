"""All that has left the window, as one Gaussian on the variables that it shares with the rest."""

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.gaussian import Gaussian, inverse
from estimator.window.variables import CAPACITY, Variables


class Prior:
    def __init__(self, marginal: Gaussian, slots: Ints, variables: Variables, span_s: float):
        """Lets each variable of the marginal, which is used up, follow its rate, decay and wander:

        x ← (x + rate Δt) exp(−Δt / correlation time) + noise,    variance of the noise = walk² Δt
        """
        (mean, covariance), place = marginal, np.full(CAPACITY + 1, -1)
        place[slots] = np.arange(len(slots))
        rates, kept = place[variables.rate_slot[slots]], np.exp(variables.decay_hz[slots] * -span_s)
        driven, rates = rates >= 0, rates[rates >= 0]
        mean[driven] += span_s * mean[rates]
        for rows in (covariance, covariance.T):  # F P Fᵀ, in place
            rows[driven] += span_s * rows[rates]
            rows *= kept[:, None]
        covariance.flat[:: len(slots) + 1] += variables.walk[slots] ** 2 * span_s
        self.slots, self.mean, self.information = slots, mean * kept, inverse(covariance, True)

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
