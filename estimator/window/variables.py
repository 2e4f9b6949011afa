"""The unknowns. Each has a slot in the arrays, which is its own until it is marginalised."""

import math

import numpy as np

from estimator.arrays import Floats, Ints

CAPACITY = 1024


class Variables:
    """Each is a first-order Gauss-Markov process: with no walk and no decay, a constant."""

    def __init__(self) -> None:
        self.values, self.first, self.first_sigma = np.zeros((3, CAPACITY))
        self.walk, self.decay_hz = np.zeros((2, CAPACITY))  # per √s; 1 / correlation time
        self.rate_slot = np.full(CAPACITY, -1)  # of the variable that is this one's rate
        self.used_s, self.keep_s = np.zeros((2, CAPACITY))  # by a factor; and for so long after
        self.live = np.zeros(CAPACITY, bool)
        self._names: dict[str, Ints] = {}

    def add(self, values: Floats, sigma: Floats | float, keep_s: float = math.inf) -> Ints:
        slots = (~self.live).nonzero()[0][: len(values)]
        if len(slots) < len(values):
            raise OverflowError(f"the window has room for {CAPACITY} variables")
        self.values[slots] = self.first[slots] = values
        self.first_sigma[slots], self.keep_s[slots], self.live[slots] = sigma, keep_s, True
        return slots

    def find(self, kind: str) -> Ints:
        """The slots of the variables that are named (kind, id), by id; -1 where there is none."""
        if kind not in self._names:
            self._names[kind] = np.full(CAPACITY, -1)
        return self._names[kind]

    def named(self, kind: str, ids: Ints, values: Floats, sigma: Floats, keep_s: float) -> Ints:
        """The slots of these, which are added where they are missing."""
        slots = self.find(kind)
        if len(new := (slots[ids] < 0).nonzero()[0]):
            slots[ids[new]] = self.add(values[new], sigma[new], keep_s)
        return slots[ids]

    def stationary(self, kind: str, ids: Ints, sigma: Floats, time_s: float, keep_s: float) -> Ints:
        """Named processes that wander about 0 by these sigmas, with this correlation time."""
        slots = self.named(kind, ids, np.zeros(len(ids)), sigma, keep_s)
        self.walk[slots], self.decay_hz[slots] = sigma * math.sqrt(2 / time_s), 1 / time_s
        return slots

    def release(self, kind: str, ids: Ints) -> None:
        """No new factor will use these, so they leave with the last one that does."""
        slots = self.find(kind)[ids]
        self.keep_s[slots[slots >= 0]], self._names[kind][ids] = 0.0, -1

    def keep(self, slots: Ints | list[int], until_s: float) -> None:
        """Even if they were released."""
        self.keep_s[slots] = np.maximum(self.keep_s[slots], until_s - self.used_s[slots])

    def remove(self, ended: Ints) -> None:
        self.live[ended], self.rate_slot[ended] = False, -1
        self.walk[ended] = self.decay_hz[ended] = self.used_s[ended] = 0.0
        for slots in (self.rate_slot, *self._names.values()):
            slots[~self.live[slots]] = -1
