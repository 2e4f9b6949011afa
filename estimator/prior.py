"""All that has left the window, as one Gaussian on its oldest epoch and the slow states."""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.linear import cholesky, identity, whiten
from estimator.states import EPOCH_SIZE

_GROWTH = 4


class Prior:
    """The cost is ½ dᵀ `information` d + `gradient`ᵀ d, for a step d from the present estimate."""

    def __init__(self) -> None:
        self.information = np.eye(EPOCH_SIZE)
        self.gradient = np.zeros(EPOCH_SIZE)
        self.walk = np.zeros(EPOCH_SIZE)  # per √s
        self.driver = np.zeros(EPOCH_SIZE, np.intp)  # the slot that holds this one's rate, or 0
        self._decay_hz = np.zeros(EPOCH_SIZE)
        self._free: list[int] = []

    def add(self, sigma: float, walk: float, life_s: float = math.inf, driver: int = 0) -> int:
        """A new, independent slow state. Returns its slot."""
        if not self._free:
            self._grow()
        slot = min(self._free)
        self._free.remove(slot)
        self.information[slot, slot] = sigma**-2
        self.walk[slot], self._decay_hz[slot], self.driver[slot] = walk, 1 / life_s, driver
        return slot

    def remove(self, slot: int) -> None:
        """Marginalise a slow state, and free its slot."""
        coupling = self.information[slot] / self.information[slot, slot]
        self.gradient -= coupling * self.gradient[slot]
        self.information -= np.outer(coupling, self.information[slot])
        self.information[slot] = self.information[:, slot] = self.gradient[slot] = 0.0
        self.information[slot, slot] = 1.0
        self.walk[slot] = self._decay_hz[slot] = self.driver[slot] = 0
        self.driver[self.driver == slot] = 0
        self._free.append(slot)

    def age(self, values: Floats, span_s: float) -> None:
        """Let the slow states decay, follow their rates and wander."""
        growth = np.exp(self._decay_hz * span_s)
        driven = self.driver.nonzero()[0]
        drivers = self.driver[driven]

        # Information moves with the inverse transition G, which takes new values to old ones.
        back = values * (growth - 1)
        back[driven] -= span_s * values[drivers]
        information, pull = self.information, self.gradient + self.information @ back
        gradient = pull * growth
        gradient[drivers] -= span_s * pull[driven]
        for _ in range(2):  # Gᵀ from the left, then the same for the transpose
            moved = information * growth[:, None]
            moved[drivers] -= span_s * information[driven]
            information = moved.T

        # Add the process noise Q = D², by Woodbury: Λ - Λ D (I + D Λ D)⁻¹ D Λ.
        spread = self.walk * math.sqrt(span_s)
        scaled = information * spread[:, None]
        factor = cholesky(scaled * spread + identity(len(spread)))
        lost = whiten(factor, scaled)
        information -= lost.T @ lost
        self.information = (information + information.T) / 2
        self.gradient = gradient - lost.T @ whiten(factor, spread * gradient)

    def _grow(self) -> None:
        size = len(self.gradient)
        information = np.eye(size + _GROWTH)
        information[:size, :size] = self.information
        self.information = information
        self.gradient = np.append(self.gradient, np.zeros(_GROWTH))
        self.walk = np.append(self.walk, np.zeros(_GROWTH))
        self.driver = np.append(self.driver, np.zeros(_GROWTH, np.intp))
        self._decay_hz = np.append(self._decay_hz, np.zeros(_GROWTH))
        self._free += range(size, size + _GROWTH)
