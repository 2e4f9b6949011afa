from types import SimpleNamespace

from agent.live.pacing import Pacer
from drivers.clocks import GnssClock

START_GPS_S = 1.4e9


def sends(pacer, at_s, now_s, waiting=0, clock_reset=False, arrival_s=None):
    epoch = SimpleNamespace(time_gps_s=START_GPS_S + at_s, clock_reset=clock_reset)
    admitted = pacer.admit(epoch, waiting, now_s if arrival_s is None else arrival_s, now_s)
    return admitted and pacer.may_send(epoch.time_gps_s, now_s)


def test_a_log_that_comes_faster_than_real_time_loses_nothing():
    pacer = Pacer(GnssClock(), 0.0)
    pacer.solve_s = 0.1
    assert all(sends(pacer, n / 10, n / 100, 500 - n, arrival_s=0.0) for n in range(500))


def test_being_slow_for_long_does_not_make_old_fixes_look_current():
    pacer = Pacer(GnssClock(), 0.0)
    sends(pacer, 0, 0)
    assert not any(sends(pacer, n, n + 0.7, arrival_s=n) for n in range(1, 100))


def test_a_receiver_at_1_hz_is_not_taken_for_silent():
    pacer = Pacer(GnssClock(), 0.0)
    for second in range(10):
        assert sends(pacer, second, second)
        assert pacer.silent_time(second + 1.2) is None
    assert pacer.silent_time(11.0) == START_GPS_S + 10.5


def test_a_late_epoch_with_a_clock_reset_is_never_shed():
    pacer = Pacer(GnssClock(), 0.0)
    pacer.solve_s = 0.1
    sends(pacer, 0, 0)
    assert not sends(pacer, 0.1, 0.4, waiting=3)
    assert sends(pacer, 0.2, 0.4, waiting=2, clock_reset=True)


def test_a_wild_time_does_not_hold_back_the_fixes_after_it():
    pacer = Pacer(GnssClock(), 0.0)
    assert all(sends(pacer, at_s, n / 10) for n, at_s in enumerate([0, 604_800, 0.2, 0.3]))
