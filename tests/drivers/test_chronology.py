from dataclasses import replace

import pytest

from drivers.chronology import Chronology
from drivers.errors import InputError
from drivers.simulated.scenario import Scenario
from drivers.simulated.simulation import Simulation
from estimator.navigation import LeapSeconds

EPOCH = next(iter(Simulation(Scenario(duration_s=1, rate_hz=1)).epochs()))
START_GPS_S = 1_400_000_000


def at(*seconds, heard=True):
    satellite = EPOCH.satellite if heard else EPOCH.satellite[:0]
    return [replace(EPOCH, time_gps_s=START_GPS_S + s, satellite=satellite) for s in seconds]


def ordered(epochs):
    return [each.time_gps_s - START_GPS_S for each in Chronology("a.ubx").ordered(epochs)]


@pytest.mark.parametrize("seconds", [[], [0], [0, 1, 2], [0, 30, 60], [0, 1, 9000, 9001, 20_000]])
def test_a_log_in_order_is_left_alone(seconds, caplog):
    assert ordered(at(*seconds)) == seconds
    assert not caplog.text


@pytest.mark.parametrize(
    "seconds",
    [[0, 1, 1, 2], [0, 1, 2, 0, 1, 2], [0, 9000, 1, 2], [9000, 0, 1, 2], [0, 1, -9000, 2]],
)
def test_repeats_and_one_wild_time_cost_no_other_epoch(seconds, caplog):
    assert ordered(at(*seconds)) == [0, 1, 2]
    assert f"in order: {len(seconds) - 3}" in caplog.text


@pytest.mark.parametrize("start_s", [-500, 500])
def test_a_log_that_belongs_earlier_is_an_error(start_s):
    with pytest.raises(InputError, match="join the logs in time order"):
        ordered(at(0, 1, 1000, 1001, *range(start_s, start_s + 10)))


def test_a_receiver_that_hears_nothing_may_have_the_time_wrong():
    assert ordered(at(9000, 9001, heard=False) + at(0, 1)) == [9000, 9001, 0, 1]
    assert ordered(at(0, 1) + at(*range(-90, -80), heard=False) + at(2)) == [0, 1, 2]


def test_navigation_data_never_overtake_an_epoch_that_waits():
    first, second = at(0, 30)
    messages = [first, LeapSeconds(18, 18, 0.0), second, LeapSeconds(19, 19, 0.0)]
    assert list(map(id, Chronology("a.ubx").ordered(messages))) == list(map(id, messages))
