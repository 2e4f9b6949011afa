import itertools
import random
import time

import pytest

from drivers.clocks import GnssClock, KernelClock, MotionTimer
from estimator.measurements import Motion


def follow(clock, epochs, arrival_of):
    for epoch in epochs:
        clock.observe(1e9 + epoch / 10, arrival_of(epoch / 10))


@pytest.mark.parametrize("drift", [-1e-4, 1e-4])
def test_late_epochs_and_drift_do_not_move_the_clock(drift):
    clock, delays = GnssClock(), random.Random(1)
    follow(clock, range(6000), lambda s: s * (1 + drift) + delays.expovariate(1 / 0.02))
    assert clock.gps_s(600 * (1 + drift)) - 1e9 == pytest.approx(600, abs=0.003)


def test_a_backlog_after_a_stall_does_not_move_the_clock():
    clock = GnssClock()
    follow(clock, range(100), lambda s: s)
    follow(clock, [100], lambda s: 30.0)
    assert clock.gps_s(30.0) - 1e9 == pytest.approx(30)


@pytest.mark.parametrize("step", [-36_000, 36_000])
def test_a_step_in_the_receiver_s_time_is_followed_at_once(step):
    clock = GnssClock()
    follow(clock, range(100), lambda s: s)
    follow(clock, [100 + step], lambda s: 10.0)
    assert clock.gps_s(10.0) - 1e9 == pytest.approx(10 + step / 10)


def test_motions_stay_joined_while_the_clock_settles():
    clock = GnssClock()
    timer, motions = MotionTimer(clock, -0.25), []
    for n in range(100):
        clock.observe(1e9 + n / 50 + (0.1 if n > 10 else 0), n / 50)
        motions.append(timer.restamp(Motion(n / 50, (n + 1) / 50, 0.02)))
    assert all(a.end_gps_s == b.start_gps_s for a, b in itertools.pairwise(motions))
    assert max(motion.end_gps_s - motion.start_gps_s for motion in motions) < 0.0221
    assert motions[-1].end_gps_s - 1e9 == pytest.approx(2 + 0.1 - 0.25, abs=1e-4)


@pytest.mark.parametrize(("stamp_s", "mono_s"), [(999.8, 50.8), (3.0, 51.0), (1002.0, 51.0)])
def test_kernel_stamps_are_used_unless_the_date_was_set(monkeypatch, stamp_s, mono_s):
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: 50.0)
        clock = KernelClock()
        patch.setattr(time, "monotonic", lambda: 51.0)
        patch.setattr(time, "time", lambda: 1000.0)
        assert clock.mono_s(stamp_s) == pytest.approx(mono_s)
