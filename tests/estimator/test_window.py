"""The window against one sparse least-squares solution of the whole linear problem."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from estimator.states import EPOCH_SIZE, Rows
from estimator.window import Window

# Epochs come in bursts: the slow states are constant in one, and age between them.
BURSTS, EPOCHS, APART_S = 5, 6, 7.0


class Batch:
    """Keeps every unknown and every row."""

    def __init__(self):
        self.size, self._entries, self._measured = 0, [], []

    def unknowns(self, count):
        self.size += count
        return list(range(self.size - count, self.size))

    def add(self, columns, weights, measured=0.0):
        self._entries += [
            (w, len(self._measured), c) for c, w in zip(columns, weights, strict=True)
        ]
        self._measured.append(measured)

    def solve(self, wanted):
        weights, rows, columns = zip(*self._entries, strict=True)
        design = sparse.csc_array((weights, (rows, columns)))
        normal = splu((design.T @ design).tocsc())
        mean = normal.solve(design.T @ np.array(self._measured))
        return mean[wanted], normal.solve(np.eye(self.size)[:, wanted])[wanted]


class Twins:
    """Gives the same problem to both."""

    def __init__(self, window_epochs):
        self.window, self.batch = Window(0.0, window_epochs), Batch()
        self._random = np.random.default_rng(1)
        self._epoch, self._column, self._ageing = [], {}, {}

    def add_slow(self, value, sigma, walk=0.0, life_s=math.inf, driver=0):
        slot = self.window.add_slow(value, sigma, walk, life_s, driver)
        (self._column[slot],) = self.batch.unknowns(1)
        self._ageing[slot] = walk, life_s, driver
        self.batch.add([self._column[slot]], [1 / sigma], value / sigma)
        return slot

    def retire(self, slot):
        self.window.retire(slot)
        del self._column[slot], self._ageing[slot]

    def age(self, span_s):
        old = dict(self._column)
        for slot, (walk, life_s, driver) in self._ageing.items():
            if not walk:
                continue
            (self._column[slot],) = self.batch.unknowns(1)
            terms = {self._column[slot]: 1.0, old[slot]: -math.exp(-span_s / life_s)}
            if driver:
                terms[old[driver]] = -span_s * math.exp(-span_s / self._ageing[driver][1])
            self.batch.add(terms, np.array(list(terms.values())) / (walk * math.sqrt(span_s)))

    def push(self, time_s):
        self.window.slide(time_s)
        before, self._epoch = self._epoch, self.batch.unknowns(EPOCH_SIZE)
        guess = self._random.normal(size=EPOCH_SIZE)
        self.window.push(time_s, guess, [self._rows(EPOCH_SIZE + 4, before, guess)])

    def amend(self):
        self.window.amend(self._rows(2, [], self.window.values[:EPOCH_SIZE]))

    def assert_equal(self):
        slots, values = [*range(EPOCH_SIZE), *self._column], self.window.values
        mean, covariance = self.batch.solve([*self._epoch, *self._column.values()])
        assert values[slots] == pytest.approx(mean, abs=1e-8)
        found = self.window.covariance(np.eye(len(values))[slots])
        np.testing.assert_allclose(found, covariance, atol=1e-8)

    def _rows(self, count, before, guess):
        values = self.window.values
        places = [
            *range(len(before)),
            *(EPOCH_SIZE + s for s in (*range(EPOCH_SIZE), *self._column)),
        ]
        rows = Rows.blank(np.zeros(count), len(values))
        rows.jacobian[:, places] = self._random.normal(size=(count, len(places)))
        measured = self._random.normal(size=count)
        estimate = np.concatenate([values[:EPOCH_SIZE], guess, values[EPOCH_SIZE:]])
        rows.residual[:] = rows.jacobian @ estimate - measured
        for weights, value in zip(rows.jacobian[:, places], measured, strict=True):
            self.batch.add([*before, *self._epoch, *self._column.values()], weights, value)
        return rows


@pytest.mark.parametrize("window_epochs", [1, 2, 4, 10])
def test_marginalising_and_ageing_lose_nothing(window_epochs):
    twins = Twins(window_epochs)
    twins.add_slow(3.0, 0.5)
    twins.add_slow(-1.0, 2.0, walk=0.1)
    rate = twins.add_slow(0.2, 0.3, walk=0.02, life_s=20.0)
    anchor = twins.add_slow(5.0, 3.0, walk=0.05, driver=rate)
    for burst in range(BURSTS):
        if burst:
            twins.age(APART_S)
        for epoch in range(EPOCHS):
            twins.push(burst * APART_S + 0.05 * epoch)
            twins.assert_equal()
            if epoch == 2:  # a satellite slips, and a point becomes known
                twins.retire(anchor)
                anchor = twins.add_slow(-4.0, 3.0, walk=0.05, driver=rate)
                twins.amend()
                twins.assert_equal()


def located(measured, **loss):
    """Every state of one epoch is measured to be 0, and the first one also so."""
    outlier = Rows.blank(np.array([-measured]), EPOCH_SIZE)
    outlier.current[0, 0] = 1.0
    firm = Rows.blank(np.zeros(EPOCH_SIZE), EPOCH_SIZE)
    firm.current[:] = np.eye(EPOCH_SIZE)
    window = Window(0.0, 2)
    window.push(0.0, np.zeros(EPOCH_SIZE), [firm, Rows(outlier.jacobian, outlier.residual, **loss)])
    return window.values[0]


def test_an_outliers_pull_is_bounded_by_its_loss():
    assert located(100.0) == pytest.approx(50.0)
    assert located(1.0, huber=2.0) == pytest.approx(0.5)
    assert located(100.0, huber=2.0) == pytest.approx(2.0, rel=0.1)
    assert located(100.0, huber=2.0, redescends=True) < 0.1


def test_retired_states_make_room_for_new_ones():
    twins = Twins(3)
    slot = twins.add_slow(0.0, 1.0)
    for epoch in range(100):
        twins.push(0.001 * epoch)
        twins.retire(slot)
        slot = twins.add_slow(0.0, 1.0)
    assert len(twins.window.values) < EPOCH_SIZE + 20
