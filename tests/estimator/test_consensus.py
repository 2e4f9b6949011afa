"""The vote among the satellites."""

import numpy as np
import pytest

from estimator.gaussian import Gaussian
from estimator.tdcp.consensus import Problem

SIGMA_M = 0.004
TRUE_M = np.array([0.3, -0.2, 0.05, 7.0])
VAGUE = Gaussian(np.zeros(4), np.eye(4) * 100.0)


def measured(seed, count):
    random = np.random.default_rng(seed)
    azimuth, elevation = random.uniform(0, 2 * np.pi, count), random.uniform(0.2, 1.5, count)
    flat = np.cos(elevation) * np.exp(1j * azimuth)
    geometry = np.column_stack([flat.real, flat.imag, np.sin(elevation), np.ones(count)])
    return geometry, geometry @ TRUE_M + random.normal(0, SIGMA_M, count), random


def vote(geometry, measured_m, prior=VAGUE):
    count = len(measured_m)
    problem = Problem(geometry, slice(4), measured_m, np.full(count, SIGMA_M), prior)
    return problem.consensus(np.ones(count, bool))


def slipped(seed, count, slips):
    geometry, measured_m, random = measured(seed, count)
    measured_m[:slips] += 0.19 * random.integers(1, 11, slips) * random.choice([-1, 1], slips)
    return geometry, measured_m


def test_a_measurement_that_is_not_a_number_ends_the_vote():
    geometry, measured_m, _ = measured(1, 12)
    measured_m[3] = np.nan
    with pytest.raises(FloatingPointError):
        vote(geometry, measured_m)


def test_without_outliers_it_is_least_squares():
    geometry, measured_m, _ = measured(1, 12)
    fit = vote(geometry, measured_m)
    assert fit.inliers.all()
    assert fit.estimate.mean == pytest.approx(np.linalg.lstsq(geometry, measured_m)[0], abs=1e-4)
    assert fit.estimate.covariance == pytest.approx(
        np.linalg.inv(geometry.T @ geometry) * SIGMA_M**2, rel=1e-3
    )


def test_residuals_are_as_large_as_stated_whether_used_or_not():
    used, scores = np.arange(12) < 7, []
    for seed in range(300):
        geometry, measured_m, _ = measured(seed, 12)
        fit = Problem(geometry, slice(4), measured_m, np.full(12, SIGMA_M), VAGUE).fit(used)
        scores.append(fit.residual / fit.sigma)
    assert np.std(scores, axis=0) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("slips", [1, 2, 5, 8])
def test_a_minority_of_slips_is_outvoted_with_no_prediction(slips):
    for seed in range(25):
        fit = vote(*slipped(seed, 20, slips))
        assert fit.inliers.tolist() == [False] * slips + [True] * (20 - slips)
        assert fit.contested == (slips == 8)


def test_with_a_good_prediction_a_majority_is_outvoted_too():
    predicted = Gaussian(TRUE_M * [1, 1, 1, 0], np.diag([0.005, 0.005, 0.005, 100]) ** 2)
    for seed in range(25):
        fit = vote(*slipped(seed, 20, 13), predicted)
        assert fit.inliers.tolist() == [False] * 13 + [True] * 7


def test_with_no_satellites_the_prediction_stands():
    fit = vote(np.zeros((0, 4)), np.zeros(0))
    assert fit.estimate.mean == pytest.approx(VAGUE.mean)
    assert fit.estimate.covariance == pytest.approx(VAGUE.covariance)
