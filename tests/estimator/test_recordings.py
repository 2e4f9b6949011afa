"""A quick part of the accuracy table, on real recordings."""

from functools import cache

import pytest

from tests.recordings import geometric_mean, messages, score, solve

QUICK = ("colorado-walk", "tokyo-car", "toronto-robot-a")


@cache
def scored(name, odometry=True):
    return score(name, solve(messages(name, odometry)))


@pytest.mark.parametrize("odometry", [False, True], ids=["no wheels", "wheels"])
def test_the_mean_error_is_under_the_target(odometry):
    mean_m = geometric_mean(scored(name, odometry)["horizontal"] for name in QUICK)
    assert mean_m < (0.07 if odometry else 0.08)


@pytest.mark.parametrize("name", QUICK)
def test_phase_is_tracked_soon_and_nearly_always(name):
    figures = scored(name)
    assert figures["wait_s"] <= 5
    assert figures["coverage"] >= 0.9
    assert figures["phase_share"] >= 0.9


@pytest.mark.parametrize("name", QUICK)
def test_wheels_never_hurt(name):
    alone_m = scored(name, False)["horizontal"]
    assert scored(name)["horizontal"] <= alone_m + max(0.03, 0.15 * alone_m)


def test_the_stated_error_is_neither_too_small_nor_too_large():
    figures = [scored(name) for name in QUICK]
    assert min(f["inside_relative"] for f in figures) >= 0.75
    claimed_m, real_m = (
        geometric_mean(f[key] for f in figures) for key in ("claimed", "horizontal")
    )
    assert claimed_m < 2 * real_m


def test_in_an_urban_canyon_it_beats_its_lidar_odometry():
    figures = scored("urbannav-tst-lidar")
    assert figures["coverage"] >= 0.9
    assert figures["inside_relative"] >= 0.75
    assert figures["horizontal"] < 3
