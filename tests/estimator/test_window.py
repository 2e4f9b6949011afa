"""The window alone, against batch least squares on the whole problem."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import least_squares
from scipy.sparse.linalg import splu

from estimator.window import window as window_module
from estimator.window.factor import Linearised
from estimator.window.window import MAX_SIZE, Window

SIZE = 3  # of a keyframe


@dataclass(frozen=True, eq=False)
class Linear:
    slots: np.ndarray
    design: np.ndarray
    measured: np.ndarray
    sigma: float = 1.0
    huber: float = math.inf
    redescends: bool = False

    def linearise(self, values):
        residual = self.design @ values[self.slots] - self.measured
        terms = [(self.slots, self.design)]
        return Linearised(residual, terms, self.sigma, self.huber, self.redescends)


class Batch:
    """Keeps every unknown and every row."""

    def __init__(self):
        self.size, self._entries, self._measured = 0, [], []

    def unknown(self):
        self.size += 1
        return self.size - 1

    def add(self, columns, weights, measured=0.0):
        row = len(self._measured)
        self._entries += [(w, row, c) for c, w in zip(columns, weights, strict=True)]
        self._measured.append(measured)

    def solve(self, wanted):
        weights, rows, columns = zip(*self._entries, strict=True)
        design = sparse.csc_array((weights, (rows, columns)))
        normal = splu((design.T @ design).tocsc())
        mean = normal.solve(design.T @ np.array(self._measured))
        return mean[wanted], normal.solve(np.eye(self.size)[:, wanted])[wanted]


class Twins:
    """Gives the same random problem to both."""

    def __init__(self, span_s):
        self.window, self.batch = Window(0.0, span_s), Batch()
        self.variables, self.column = self.window.variables, {}
        self._random, self.keyframe, self.slow = np.random.default_rng(1), [], []

    def add(self, value, sigma, walk=0.0, correlation_s=math.inf, rate=-1):
        (slot,) = self.variables.add(np.array([value]), sigma)
        self.variables.walk[slot], self.variables.rate_slot[slot] = walk, rate
        self.variables.decay_hz[slot], self.column[slot] = 1 / correlation_s, self.batch.unknown()
        self.batch.add([self.column[slot]], [1 / sigma], value / sigma)
        return slot

    def wander(self, span_s):
        """In the batch, each slow variable becomes a new unknown."""
        old, variables = dict(self.column), self.variables
        for slot in (slot for slot in self.slow if variables.walk[slot]):
            self.column[slot] = self.batch.unknown()
            kept = math.exp(-span_s * variables.decay_hz[slot])
            terms = {self.column[slot]: 1.0, old[slot]: -kept}
            if (rate := variables.rate_slot[slot]) >= 0:
                terms[old[rate]] = -span_s * kept
            sigma = variables.walk[slot] * math.sqrt(span_s)
            self.batch.add(terms, np.array(list(terms.values())) / sigma)

    def push(self, time_s, weights=None):
        """A keyframe with one factor. The batch takes its rows with these weights."""
        before, self.keyframe = (
            self.keyframe,
            [self.add(self._random.normal(), 10.0) for _ in range(SIZE)],
        )
        self.variables.keep_s[before] = 0.0
        slots = np.array([*before, *self.keyframe, *self.slow])
        design, measured = self._random.normal(size=(5, len(slots))), self._random.normal(size=5)
        factor = Linear(slots, design, measured, sigma=0.5)
        self.window.add(time_s, [factor])
        for row, value, weight in zip(design, measured, weights or [1.0] * 5, strict=True):
            scale = weight**0.5 / 0.5
            self.batch.add([self.column[slot] for slot in slots], row * scale, value * scale)
        self.window.slide(time_s)
        self.window.solve()
        return factor

    def assert_equal(self):
        slots = np.array([*self.keyframe, *self.slow])
        mean, covariance = self.batch.solve([self.column[slot] for slot in slots])
        assert self.variables.values[slots] == pytest.approx(mean, abs=1e-8)
        np.testing.assert_allclose(self.window.covariance(slots), covariance, atol=1e-8)


@pytest.mark.parametrize("span_s", [1, 3, 10, 30])
def test_marginalising_loses_nothing(span_s):
    twins = Twins(span_s)
    twins.slow = [twins.add(3.0, 0.5), twins.add(-1.0, 2.0), twins.add(5.0, 3.0)]
    for epoch in range(90):
        twins.push(0.5 * epoch)
        twins.assert_equal()
        if epoch % 7 == 3:  # as when a satellite slips
            twins.variables.keep_s[twins.slow.pop()] = 0.0
            twins.slow.append(twins.add(-4.0, 3.0))
    held = len(twins.window.factors())
    assert 2 * span_s <= held <= 2 * (span_s + min(span_s, 8)) + 1
    assert np.count_nonzero(twins.variables.live) < (SIZE + 1) * (held + 3)


def test_variables_wander_in_the_prior_as_they_do_in_the_batch():
    twins = Twins(1.0)
    rate = twins.add(0.2, 0.3, walk=0.02, correlation_s=20.0)
    twins.slow = [twins.add(-1.0, 2.0, walk=0.1), rate, twins.add(5.0, 3.0, walk=0.05, rate=rate)]
    for burst in range(6):
        if burst:
            twins.wander(7.0)
        for _ in range(4):
            twins.push(7.0 * burst)
            twins.assert_equal()


def test_a_row_counts_less_by_how_far_its_variable_may_have_wandered_in_the_window():
    def variance(walk):
        window = Window(0.0, 10.0)
        slots = window.variables.add(np.zeros(1), 1e3)
        window.variables.walk[slots] = walk
        window.add(5.0, [Linear(slots, np.ones((1, 1)), np.zeros(1))])
        window.slide(5.0)
        window.solve()
        return window.covariance(slots).item()

    assert variance(0.0) == pytest.approx(1.0, rel=1e-5)
    assert variance(1.0) == pytest.approx(1.0 + 5.0, rel=1e-4)


def test_withdrawn_factors_leave_no_trace():
    twins, bad = Twins(10.0), []
    twins.slow = [twins.add(3.0, 0.5)]
    for epoch in range(60):
        spoilt = 30 <= epoch < 32
        factor = twins.push(0.5 * epoch, [0.0] * 5 if spoilt else None)
        bad += [factor] * spoilt
        if epoch == 38:
            with pytest.raises(AssertionError):
                twins.assert_equal()
            for factor in bad:
                twins.window.withdraw(factor)
        elif epoch > 38:  # also once their time has left the window
            twins.assert_equal()


def test_single_rows_can_be_reweighted_later():
    twins, weights = Twins(10.0), [1.0, 0.0, 0.1, 4.0, 1.0]
    twins.push(0.0)
    factor = twins.push(1.0, weights)
    twins.push(2.0)
    twins.window.reweight(factor, np.array(weights))
    for time_s in (3.0, 30.0):
        twins.push(time_s)
        twins.assert_equal()


@dataclass(frozen=True, eq=False)
class Bearing:
    """A unit vector, measured."""

    angle: np.ndarray
    measured_rad: float
    sigma: float

    def linearise(self, values):
        (angle,) = values[self.angle]
        residual = np.array([math.cos(angle), math.sin(angle)])
        residual -= [math.cos(self.measured_rad), math.sin(self.measured_rad)]
        jacobian = [(self.angle, np.array([[-math.sin(angle)], [math.cos(angle)]]))]
        return Linearised(residual, jacobian, self.sigma, nonlinear=self.angle)


def test_an_old_factor_is_linearised_again_when_its_variable_has_moved():
    window = Window(0.0, 10.0)
    angle = window.variables.add(np.zeros(1), 1e3)
    factors = [Bearing(angle, 0.0, 1.0), Bearing(angle, 2.0, 0.7)]
    for time_s, factor in enumerate([*factors, None]):
        window.add(time_s, filter(None, [factor]))
        window.slide(time_s)
        window.solve()

    def residuals(x):
        return np.concatenate([f.linearise(x).residual / f.sigma for f in factors])

    best = least_squares(residuals, [1.0]).x
    assert window.variables.values[angle] == pytest.approx(best, abs=0.04)  # else 0.6


def located(measured, **loss):
    """One variable is thought to be 0, and is measured to be this."""
    window = Window(0.0, 2.0)
    slots = window.variables.add(np.zeros(1), 1.0)
    window.add(0.0, [Linear(slots, np.ones((1, 1)), np.array([measured]), **loss)])
    window.slide(0.0)
    window.solve()
    return window.variables.values[slots].item()


def test_an_outliers_pull_is_bounded_by_its_loss():
    assert located(100.0) == pytest.approx(50.0)
    assert located(1.0, huber=2.0) == pytest.approx(0.5)
    assert located(100.0, huber=2.0) == pytest.approx(2.0, rel=0.1)
    assert located(100.0, huber=2.0, redescends=True) < 0.1


def test_the_jacobian_is_sparse(monkeypatch):
    seen, equations = [], window_module.System.normal_equations
    monkeypatch.setattr(
        window_module.System,
        "normal_equations",
        lambda system, weights: seen.append(system.jacobian) or equations(system, weights),
    )
    twins = Twins(10.0)
    for epoch in range(15):
        twins.push(0.5 * epoch)
    assert sparse.issparse(seen[-1])
    assert seen[-1].shape == (15 * 5, 15 * SIZE)
    assert seen[-1].nnz == 5 * SIZE * 29


def test_a_window_that_would_grow_too_large_gets_shorter_and_loses_nothing():
    twins = Twins(30.0)
    twins.slow = [twins.add(3.0, 0.5)]
    for epoch in range(200):
        twins.push(0.01 * epoch)
        assert np.count_nonzero(twins.variables.live) <= MAX_SIZE
    assert 50 < len(twins.window.factors()) < 200
    twins.assert_equal()


def test_variables_that_only_wait_are_given_up_last():
    window = Window(0.0, 10.0)
    kept = window.variables.add(np.ones(1), 1.0)
    for time_s in range(12):
        ids, values = np.arange(80) + 80 * time_s, np.zeros(80)
        slots = window.variables.named("waiting", ids, values, values + 1, keep_s=600.0)
        window.add(time_s, [Linear(slots, np.eye(80), values)])
        window.slide(time_s)
        window.solve()
        assert np.count_nonzero(window.variables.live) <= MAX_SIZE
    assert window.variables.live[kept] and window.variables.values[kept] == 1.0
