"""From factors to one sparse Jacobian, and its normal equations."""

from collections.abc import Collection

import numpy as np
from scipy import sparse

from estimator.arrays import Floats, Ints
from estimator.window.factor import Factor
from estimator.window.variables import CAPACITY, Variables


class Rows:
    """A factor, as it was linearised."""

    def __init__(self, time_s: float, factor: Factor, weight: Floats | float, at: Variables):
        self.time_s, self.factor, self.weight = time_s, factor, weight
        residual, terms, sigma, huber, redescends, nonlinear = factor.linearise(at.values)
        width, end = sum([slots.shape[-1] for slots, _ in terms]), 0
        shape = len(residual), width
        slots, jacobian = np.empty(shape, np.intp), np.empty(shape)
        for term_slots, derivatives in terms:
            start, end = end, end + term_slots.shape[-1]
            slots[:, start:end], jacobian[:, start:end] = term_slots, derivatives
        self.slots, self.jacobian = slots.ravel(), jacobian.ravel()
        self.table = table = np.empty((6, len(residual)))  # see `System`
        table[0], table[1], table[2] = residual, weight**0.5 / sigma, time_s
        table[3], table[4], table[5] = huber, -1 - redescends, width
        self.point, self._nonlinear = at.values[self.slots], nonlinear
        self._nonlinear_point = None if nonlinear is None else at.values[nonlinear]

    def has_moved(self, values: Floats) -> float:
        """How far, at most, a variable that the Jacobian depends on."""
        point = self._nonlinear_point
        return 0.0 if point is None else max(abs(values[self._nonlinear] - point).tolist())


class System:
    """The rows of several factors, whitened, with a column for each variable of `order`."""

    def __init__(self, factors: Collection[Rows], order: Ints, at: Variables, start_s: float):
        table = np.concatenate([np.zeros((6, 0))] + [rows.table for rows in factors], axis=1)
        slots = np.concatenate([order[:0]] + [rows.slots for rows in factors])
        entries = np.concatenate([table[0, :0]] + [rows.jacobian for rows in factors])
        moved = at.values[slots] - np.concatenate([entries[:0]] + [rows.point for rows in factors])
        residual, scale, time_s, self._huber, self._power, widths = table
        self._widths = widths.astype(np.int32)
        starts, column = np.zeros(len(widths) + 1, np.int32), np.zeros(CAPACITY, np.int32)
        starts[1:], column[order] = self._widths.cumsum(), np.arange(len(order))
        entries *= scale.repeat(self._widths)
        shape = len(widths), len(order)
        self.jacobian = sparse.csr_array((entries, column[slots], starts), shape)
        self.residual = residual * scale + np.add.reduceat(entries * moved, starts[:-1])
        # A variable has one value in the window, so a row counts less by how far it may have
        # wandered since the window's start.
        wander = np.add.reduceat(np.square(entries * at.walk[slots]), starts[:-1])
        self._weight = 1 / (1 + wander * np.maximum(time_s - start_s, 0.0))

    def weights(self) -> Floats:
        outlying = np.maximum(abs(self.residual) / self._huber, 1.0)
        weights: Floats = self._weight * outlying**self._power
        return weights

    def normal_equations(self, weights: Floats) -> tuple[Floats, Floats]:
        """Jᵀ W J and Jᵀ W r."""
        weighted = self.jacobian.T
        weighted.data = weighted.data * weights.repeat(self._widths)
        return (weighted @ self.jacobian).toarray("F").T, weighted @ self.residual
