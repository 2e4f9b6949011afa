"""The sliding window: robust least squares over the last few epochs.

Each epoch is tied only to the one before it and to the slow states, so the normal matrix is a
band with a border. Eliminating the epochs in order is its sparse Cholesky factorisation, takes
time in proportion to their number, and leaves one small dense system. Marginalising the oldest
epoch is the first step of the same elimination.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from estimator.arrays import Floats
from estimator.linear import cholesky, solve, whiten
from estimator.prior import Prior
from estimator.states import EPOCH_SIZE, Rows

_E = EPOCH_SIZE
_SPAN_S = 2.5  # the slow states count as constant within the window
_AGEING_S = 1.99  # ageing the slow states more often costs time, and buys nothing
_ITERATIONS = 4
_WEIGHT_CHANGE = 0.5  # a smaller change of a robust weight is not worth a new normal matrix


class _Stage:
    """One epoch's rows. They are linearised once: 30 m of error costs a range 0.02 mm."""

    def __init__(self, time_s: float, rows: Sequence[Rows], width: int) -> None:
        self.time_s = time_s
        self.residual = np.concatenate([part.residual for part in rows])
        self.jacobian = np.zeros((len(self.residual), width))
        self._huber = np.empty(len(self.residual))
        self._power = np.empty(len(self.residual))
        first = 0
        for part in rows:
            count, columns = part.jacobian.shape
            self.jacobian[first : first + count, :columns] = part.jacobian
            self._huber[first : first + count] = part.huber
            self._power[first : first + count] = -1.0 if part.redescends else -0.5
            first += count
        self._weigh(self._root_weights())

    def extend(self, rows: Rows) -> None:
        other = _Stage(self.time_s, [rows], self.jacobian.shape[1])
        self.jacobian = np.vstack([self.jacobian, other.jacobian])
        self.residual = np.append(self.residual, other.residual)
        self._huber = np.append(self._huber, other._huber)
        self._power = np.append(self._power, other._power)
        self._weigh(np.append(self._root_weight, other._root_weight))

    def widen(self, width: int) -> None:
        jacobian = np.zeros((len(self.residual), width))
        jacobian[:, : self.jacobian.shape[1]] = self.jacobian
        self.jacobian = jacobian
        self._weigh(self._root_weight)

    def reweigh(self) -> bool:
        root_weight = self._root_weights()
        changed = bool(np.abs(root_weight / self._root_weight - 1).max() > _WEIGHT_CHANGE / 2)
        if changed:
            self._weigh(root_weight)
        return changed

    def eliminate(self, information: Floats, gradient: Floats) -> tuple[Floats, Floats, Floats]:
        """From a Gaussian on the previous epoch and the slow states to one on this epoch.

        Also returns the gain, with which the previous epoch's step follows from the others'.
        """
        own = (self.residual * self._root_weight) @ self._weighted
        own[:_E] += gradient[:_E]
        own[2 * _E :] += gradient[_E:]
        coupling = np.concatenate([self._normal[:_E, _E:], own[:_E, None]], axis=1)
        coupling[:, _E:-1] += information[:_E, _E:]
        gain = solve(cholesky(self._normal[:_E, :_E] + information[:_E, :_E]), coupling)
        across = coupling[:, :-1].T
        rest = self._normal[_E:, _E:] - across @ gain[:, :-1]
        rest[_E:, _E:] += information[_E:, _E:]
        return rest, own[_E:] - across @ gain[:, -1], gain

    def _root_weights(self) -> Floats:
        weights: Floats = np.maximum(np.abs(self.residual) / self._huber, 1.0) ** self._power
        return weights

    def _weigh(self, root_weight: Floats) -> None:
        self._root_weight = root_weight
        self._weighted = self.jacobian * root_weight[:, None]
        self._normal = self._weighted.T @ self._weighted


class Window:
    def __init__(self, time_s: float, epochs: int) -> None:
        self.values = np.zeros(_E)  # the newest epoch's states, then the slow ones
        self.prior = Prior()
        self._epochs = epochs
        self._stages: deque[_Stage] = deque()
        self._retired: list[int] = []
        self._aged_s = time_s
        self._factor = np.eye(_E)
        # The oldest stage as the last solution eliminated it, while that still holds.
        self._marginal: tuple[Floats, Floats] | None = None

    def add_slow(
        self,
        value: float,
        sigma: float,
        walk: float = 0.0,
        life_s: float = math.inf,
        driver: int = 0,
    ) -> int:
        """A new slow state: see `Prior.add`. Returns its place in `values`."""
        slot, self._marginal = self.prior.add(sigma, walk, life_s, driver), None
        size = len(self.prior.gradient)
        if size > len(self.values):
            self.values = np.append(self.values, np.zeros(size - len(self.values)))
            for stage in self._stages:
                stage.widen(_E + size)
        self.values[slot] = value
        return slot

    def retire(self, slot: int) -> None:
        """No new row will use this slow state. It is marginalised once no old one does."""
        self.prior.driver[slot] = 0
        if any(stage.jacobian[:, _E + slot].any() for stage in self._stages):
            self._retired.append(slot)
        else:
            self.prior.remove(slot)
            self._marginal = None

    def slide(self, time_s: float) -> None:
        """Marginalise old epochs, to make room for one at this time."""
        stages, prior = self._stages, self.prior
        while stages and (len(stages) >= self._epochs or time_s - stages[0].time_s > _SPAN_S):
            oldest = stages.popleft()
            marginal = self._marginal or oldest.eliminate(prior.information, prior.gradient)
            prior.information, prior.gradient, self._marginal = *marginal[:2], None
        retired, self._retired = self._retired, []
        for slot in retired:
            self.retire(slot)
        oldest_s = stages[0].time_s if stages else time_s
        if oldest_s - self._aged_s >= _AGEING_S:
            prior.age(self.values, oldest_s - self._aged_s)
            self._aged_s, self._marginal = oldest_s, None

    def push(self, time_s: float, guess: Floats, rows: Sequence[Rows]) -> None:
        """Add an epoch, whose rows were evaluated with its states at `guess`, and solve."""
        self.values[:_E] = guess
        self._stages.append(_Stage(time_s, rows, _E + len(self.values)))
        self._solve()

    def amend(self, rows: Rows) -> None:
        """Add rows to the newest epoch, and solve again."""
        self._stages[-1].extend(rows)
        self._solve()

    def covariance(self, combinations: Floats) -> Floats:
        """Of these combinations of `values`, one in each row, as of the last solution."""
        whitened = whiten(self._factor, combinations[:, : len(self._factor)].T)
        return whitened.T @ whitened

    def _solve(self) -> None:
        for _ in range(_ITERATIONS):
            self._step()
            changed = [stage.reweigh() for stage in self._stages]
            if changed[0]:
                self._marginal = None
            if not changed[-1]:  # older epochs' new weights can wait for the next solution
                break

    def _step(self) -> None:
        information, gradient = self.prior.information, self.prior.gradient
        eliminated = []
        for stage in self._stages:
            information, gradient, gain = stage.eliminate(information, gradient)
            eliminated.append((stage, information, gradient, gain))
        self._factor = cholesky(information)
        step = solve(self._factor, -gradient)
        self.values += step
        for stage, information, gradient, gain in reversed(eliminated):
            if stage is self._stages[0]:
                self._marginal = information, gradient + information @ step
            before = -gain[:, -1] - gain[:, :-1] @ step
            stage.residual += stage.jacobian @ np.concatenate([before, step])
            step[:_E] = before
        self.prior.gradient += self.prior.information @ step
