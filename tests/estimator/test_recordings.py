"""A quick part of the accuracy table, on real recordings."""

from functools import cache
from itertools import islice

import numpy as np
import pytest

from estimator.frames import ecef_from_geodetic
from estimator.measurements import Epoch
from estimator.models.broadcast import Broadcast
from estimator.models.prefit import Prefit
from estimator.models.second_band import SecondBand
from estimator.satellites import IDS_PER_SYSTEM, System
from tests.recordings import (
    POOR_START,
    SHIFTS,
    Truth,
    geometric_mean,
    gnss,
    gnss_log,
    messages,
    score,
    solve,
)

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


@pytest.mark.parametrize(("bands", "limit_m"), [("auto", 0.35), ("one", 0.5)])
def test_a_shift_settles_on_the_earth_within_half_an_hour(bands, limit_m):
    name = SHIFTS[1]
    figures = score(name, solve(islice(gnss_log(name), 2_900), frame="earth", bands=bands))
    assert figures["settled"] < limit_m
    assert figures["inside_absolute"] > 0.9
    assert figures["jump"] < 0.05


def test_a_real_poor_first_fix_is_told_in_the_start_frame_and_left_in_the_earth_frame():
    assert solve(gnss(POOR_START))[-1].frame_far
    last = solve(gnss(POOR_START), frame="earth")[-1]
    assert last.frame == 2
    assert np.hypot(*Truth(POOR_START).error_m(last)[:2]) < 2.5


def test_the_broadcast_group_delays_explain_most_of_beidous_codes_on_two_bands():
    broadcast, truth, found = Broadcast(), Truth("colorado-walk"), []
    for message in gnss("colorado-walk"):
        if not isinstance(message, Epoch):
            broadcast.add(message)
        elif message.second_band:
            prefit = Prefit(broadcast.signals(message), ecef_from_geodetic(truth.start))
            second = SecondBand(prefit, message.second_band)
            found += second.code_m[second.satellite // IDS_PER_SYSTEM == System.BEIDOU].tolist()
    assert len(found) > 500
    assert np.median(np.abs(found - np.median(found))) < 2
