"""Integer least squares, against trying every candidate."""

from itertools import product

import numpy as np
import pytest

from estimator.gaussian import Gaussian, inverse
from estimator.integers.decorrelation import decorrelated
from estimator.integers.resolution import FAILURE_RATE, Rounding, Whole, resolve
from estimator.integers.search import search


def problem(seed, count, sigma=0.08, shared=3.0):
    """As after an outage: three shared unknowns of many cycles. The variances are generous."""
    random = np.random.default_rng(seed)
    geometry = random.normal(size=(count, 3)) * shared
    covariance = geometry @ geometry.T + np.eye(count) * sigma**2
    truth = random.integers(-1000, 1000, count).astype(float)
    error = geometry @ random.normal(size=3) + random.normal(size=count) * sigma
    return Gaussian(truth + error / 2, covariance), truth


def is_right(whole, truth):
    return np.allclose(whole.combinations @ truth, whole.values)


@pytest.mark.parametrize("count", [1, 2, 7, 22, 60])
def test_decorrelation_keeps_whole_numbers_whole_and_factors_the_covariance(count):
    covariance = problem(count, count)[0].covariance
    z, gains, variance = decorrelated(covariance, inverse(covariance))
    assert (z == np.rint(z)).all()
    assert abs(np.linalg.det(z)) == pytest.approx(1)
    assert gains * variance @ gains.T == pytest.approx(z @ covariance @ z.T, rel=1e-5, abs=1e-7)
    if count > 20:
        assert variance.max() < 0.3**2 < 1 < covariance.diagonal().max()


@pytest.mark.parametrize("seed", range(10))
def test_the_search_finds_the_nearest_whole_vector(seed):
    (mean, covariance), _ = problem(seed, 5, sigma=0.1, shared=0.3)
    information = inverse(covariance)
    candidates = np.rint(mean) + np.array(list(product(range(-3, 4), repeat=5)))
    misfits = ((candidates - mean) @ information * (candidates - mean)).sum(axis=1)
    basis = decorrelated(covariance, information)
    assert search(mean, basis).values == pytest.approx(
        basis.combinations @ candidates[misfits.argmin()]
    )


def test_many_precise_unknowns_are_all_found_though_none_could_be_rounded():
    floating, truth = problem(0, 30)
    whole = resolve(floating)
    assert not np.array_equal(np.rint(floating.mean), truth)
    assert len(whole.values) == 30
    assert is_right(whole, truth)


def test_a_weak_problem_is_mostly_refused_and_fails_within_the_stated_rate():
    found = [(resolve(f), truth) for f, truth in (problem(seed, 10, 0.12) for seed in range(400))]
    assert 10 < sum(len(whole.values) > 0 for whole, _ in found) < 300
    assert sum(not is_right(*each) for each in found) <= 400 * FAILURE_RATE


def test_unknowns_that_are_not_whole_at_all_are_refused():
    fractions = np.random.default_rng(0).random((100, 20))
    problems = (problem(seed, 20)[0] for seed in range(100))
    spoiled = (
        Gaussian(f.mean + more, f.covariance) for f, more in zip(problems, fractions, strict=True)
    )
    assert not any(len(resolve(floating).values) for floating in spoiled)


def test_a_subset_is_fixed_where_some_are_too_noisy():
    (mean, covariance), truth = problem(1, 24)
    covariance[[3, 9], [3, 9]] += 1.0
    whole = resolve(Gaussian(mean + 0.9 * np.isin(np.arange(24), [3, 9]), covariance))
    assert len(whole.values) == 22
    assert not whole.combinations[:, [3, 9]].any()
    assert is_right(whole, truth)


def test_one_that_is_a_fraction_off_is_left_out_of_the_fix():
    (mean, covariance), truth = problem(2, 24, sigma=0.04)
    whole = resolve(Gaussian(mean + 0.25 * (np.arange(24) == 5), covariance), np.eye(24))
    assert len(whole.values) == 23
    assert not whole.combinations[:, 5].any()
    assert is_right(whole, truth)


def test_one_that_has_wandered_most_of_a_cycle_is_not_taken_for_the_next_whole_number():
    (mean, covariance), truth = problem(2, 24, sigma=0.04)
    covariance[5, 5] += 0.13**2
    whole = resolve(Gaussian(mean + 0.72 * (np.arange(24) == 5), covariance), np.eye(24))
    assert len(whole.values) == 23
    assert is_right(whole, truth)


def test_independent_unknowns_are_rounded_if_sure_and_refuted_if_precise_and_not_whole():
    floating = Gaussian(np.array([3.02, -7.4, 5.1, 2.0]), np.diag([0.05, 0.05, 0.2, 0.5]) ** 2)
    whole, rounding = resolve(floating), Rounding(floating)
    rounding.finished()
    assert whole.combinations.argmax(axis=1).tolist() == [0, 2]
    assert whole.values.tolist() == [3, 5]
    assert rounding.refuted.tolist() == [False, True, False, False]


def test_a_fix_is_kept_under_some_doubt_but_lends_none_to_another():
    kept = 0
    for floating, truth in (problem(seed, 10, 0.12) for seed in range(60)):
        if not len(resolve(floating).values):
            kept += len(resolve(floating, before=Whole(np.eye(10), truth)).values) > 0
            assert not len(resolve(floating, before=Whole(np.eye(10), truth + 1e3 * np.pi)).values)
    assert kept > 5


def test_two_beliefs_share_what_follows_from_both_whatever_their_rows():
    first = Whole(np.array([[1.0, -1, 0, 0], [0, 0, 1, 0]]), np.array([2.0, 7]))
    second = Whole(np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 1]]), np.array([5.0, 3, 8]))
    assert not first.implies(second).any()
    (row,), (value,) = first.shared_with(second)
    assert np.append(row, value) / row[0] == pytest.approx([1, -1, 0, 2])
