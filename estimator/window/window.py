"""The sliding window. It minimises, by Gauss-Newton steps with reweighting:

    (x − mean)ᵀ Λ (x − mean) + Σ loss(residual(x) / σ)

The first term is the prior. The sum runs over the factors of the last `span_s` at least.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy.linalg import lapack

from estimator.arrays import Bools, Floats, Ints
from estimator.gaussian import cholesky
from estimator.window.assembly import Rows, System
from estimator.window.factor import Factor
from estimator.window.prior import Prior
from estimator.window.variables import CAPACITY, Variables

MAX_SIZE = 512  # variables, or factors; with more, the window gets shorter
_BATCH_S = 7.9  # marginalising costs as much as solving, so factors leave together
_ITERATIONS = 4
# The variables that a Jacobian depends on are angles and ratios. Once one has moved, the factor is
# linearised again. Only if that is far, or a robust weight has changed much, is it solved again.
_STALE, _FAR, _WEIGHT_CHANGE = 0.03, 0.15, 2.0


class Window:
    def __init__(self, time_s: float, span_s: float) -> None:
        self.variables, self._span_s = Variables(), span_s
        self.start_s = self._slid_s = time_s  # the variables have wandered up to the start
        self._column = np.full(CAPACITY, -1)  # of each variable in the last solution
        self._rows: dict[Factor, Rows] = {}  # in time order
        self._cholesky = self._supposed = np.eye(0)
        self._moved = np.zeros(CAPACITY)  # back to the solution, from where `suppose` put it
        self._prior = Prior(np.zeros(0), np.eye(0), self._column[:0], self.variables, 0)

    def add(self, time_s: float, factors: Iterable[Factor]) -> None:
        """Times may not fall, but to `start_s`: such factors leave with the next that do."""
        used_s = self.variables.used_s
        for factor in factors:
            rows = self._rows[factor] = Rows(time_s, factor, 1.0, self.variables)
            used_s[rows.slots] = np.maximum(used_s[rows.slots], time_s)

    def factors(self, since_s: float = -math.inf) -> list[Factor]:
        return [factor for factor, rows in self._rows.items() if rows.time_s >= since_s]

    def reweight(self, factor: Factor, weight: Floats | float) -> None:
        """Divides the factor's own variance by this, which may differ from row to row."""
        self._rows[factor] = Rows(self._rows[factor].time_s, factor, weight, self.variables)

    def withdraw(self, factor: Factor) -> None:
        del self._rows[factor]

    def must_slide(self, now_s: float, room: int = 0) -> bool:
        """It is time to, or there is no room for so many more variables."""
        is_time = now_s - self._slid_s >= min(_BATCH_S, self._span_s)
        return is_time or self._is_crowded(room, False, len(self._rows))

    def slide(self, now_s: float, room: int = 0) -> None:
        """Marginalises what is too old at this time, if that is due."""
        if not self.must_slide(now_s, room):
            return
        before_s, times_s = now_s - self._span_s, [rows.time_s for rows in self._rows.values()]
        while before_s < math.inf:  # then by thirds, and at last the idle variables
            times_s = [time_s for time_s in times_s if time_s >= before_s]
            if not self._is_crowded(room, self._ended(before_s, now_s), len(times_s)):
                break
            before_s = math.nextafter(times_s[len(times_s) // 3], math.inf) if times_s else math.inf
            room = 0  # which is worth one third, and no more
        self._marginalise(before_s, now_s)

    def solve(self) -> None:
        variables, order = self.variables, self._prior.ordered(self.variables.live.nonzero()[0])
        for _ in range(_ITERATIONS):
            for rows in [r for r in self._rows.values() if r.has_moved(variables.values) > _STALE]:
                self.reweight(rows.factor, rows.weight)
            system = System(self._rows.values(), order, variables, self.start_s)
            normal, gradient = system.normal_equations(weights := system.weights())
            self._prior.add_to(normal, gradient, order, variables)
            # The prior couples most variables, so the factor is full and LAPACK is the fastest.
            self._cholesky, step, failed = lapack.dposv(normal.T, gradient, 1, 1)
            if failed:
                raise np.linalg.LinAlgError("the window's normal matrix is not positive definite")
            variables.values[order] -= step
            system.residual -= system.jacobian @ step
            settled = (abs(np.log(system.weights() / weights)) < math.log(_WEIGHT_CHANGE)).all()
            if settled and all(r.has_moved(variables.values) < _FAR for r in self._rows.values()):
                break
        self._column[:], self._column[order] = -1, np.arange(len(order))
        self._supposed, self._moved[:] = np.zeros((0, len(order))), 0.0

    def covariance(self, slots: Ints, jacobian: Floats | None = None) -> Floats:
        """Of these variables, or of these linear functions of them, as of the last solution."""
        whitened = self._whitened(slots, np.eye(len(slots)) if jacobian is None else jacobian)
        told = self._supposed @ whitened
        covariance: Floats = whitened.T @ whitened - told.T @ told
        return covariance

    def suppose(self, factor: Factor) -> None:
        """Until the next solution, as if it also held this linear one, whose rows share slots."""
        residual, ((slots, jacobian),), sigma, *_ = factor.linearise(self.variables.values)
        whitened, residual = self._whitened(slots, np.divide(jacobian, sigma)), residual / sigma
        left = whitened - self._supposed.T @ (self._supposed @ whitened)  # by earlier suppositions
        root = cholesky(whitened.T @ left + np.eye(len(residual)))
        supposed = lapack.dtrtrs(root, left.T, lower=1)[0]
        pull = lapack.dtrtrs(root, residual, lower=1)[0] @ supposed
        solved, step = self._column >= 0, lapack.dtrtrs(self._cholesky, pull, lower=1, trans=1)[0]
        self._supposed = np.vstack([self._supposed, supposed])
        self._moved[solved] += step[self._column[solved]]
        self.variables.values[solved] -= step[self._column[solved]]

    def retract(self) -> None:
        """All suppositions."""
        self.variables.values += self._moved
        self._supposed, self._moved[:] = self._supposed[:0], 0.0

    def _whitened(self, slots: Ints, jacobian: Floats) -> Floats:
        wide = np.zeros((len(jacobian), len(self._cholesky)))
        np.add.at(wide.T, self._column[slots], jacobian.T)
        whitened: Floats = lapack.dtrtrs(self._cholesky, wide.T, lower=1)[0]
        return whitened

    def _is_crowded(self, room: int, ended: Bools | bool, factors: int) -> bool:
        room *= len(self._prior.slots) < MAX_SIZE - 3 * room  # or sliding could make none
        return max(int(np.count_nonzero(self.variables.live > ended)), factors) > MAX_SIZE - room

    def _ended(self, before_s: float, now_s: float) -> Bools:
        """The variables that nothing needs once the factors before this time have left."""
        variables = self.variables
        expired = variables.used_s + variables.keep_s < max(now_s + 1e-3, before_s)
        ended: Bools = variables.live & (variables.used_s < before_s) & expired
        return ended

    def _marginalise(self, before_s: float, now_s: float) -> None:
        variables, self._slid_s = self.variables, now_s
        leaving = [self._rows.pop(f) for f, r in list(self._rows.items()) if r.time_s < before_s]
        ended = self._ended(before_s, now_s)
        touched = np.concatenate([ended.nonzero()[0], *(rows.slots for rows in leaving)])
        rates = variables.rate_slot[touched]  # which no factor may ever have used
        order = self._prior.ordered(np.concatenate([touched, rates[rates >= 0]]))
        variables.values += self._moved  # or a supposition would stay, in the robust weights
        marginal = self._marginal(leaving, order, ended[order])
        self._moved[ended] = 0.0
        variables.values -= self._moved
        variables.remove(ended.nonzero()[0])
        start_s = next((rows.time_s for rows in self._rows.values()), now_s)
        self._prior = Prior(*marginal, order[~ended[order]], variables, start_s - self.start_s)
        self.start_s = start_s

    def _marginal(self, leaving: list[Rows], order: Ints, ended: Bools) -> tuple[Floats, Floats]:
        """Of the prior and these factors: the mean and the information's root of what is left."""
        if not len(order):
            return np.zeros(0), np.eye(0)
        system = System(leaving, order, self.variables, self.start_s)
        normal, gradient = system.normal_equations(system.weights())
        self._prior.add_to(normal, gradient, order, self.variables)
        # With the ended ones first, the end of the root is that of the Schur complement.
        first, kept = np.argsort(~ended, kind="stable"), slice(np.count_nonzero(ended), None)
        root = cholesky(np.take(normal.take(first, 0), first, 1, normal, "clip").T)
        mean = self.variables.values[order[first]] - lapack.dpotrs(root, gradient[first], 1)[0]
        return mean[kept], np.ascontiguousarray(root[kept, kept])
