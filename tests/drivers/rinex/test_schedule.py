import pytest

from drivers.errors import InputError
from drivers.rinex import schedule
from drivers.rinex.schedule import Schedule
from estimator.satellites import System, satellite_id
from tests.drivers.rinex.samples import NOON_GPS_S, broadcasts_of, glonass, header, kepler

G01, E01 = satellite_id(System.GPS, 1), satellite_id(System.GALILEO, 1)


def scheduled(*records):
    return Schedule(broadcasts_of(header(3.04, "N") + [line for each in records for line in each]))


def issues(plan, after_noon_s, satellite=G01):
    return [message.issue for message in plan.release(NOON_GPS_S + after_noon_s, [satellite])]


def test_a_set_is_released_once_when_it_has_been_sent():
    plan = scheduled(
        kepler("G01", 14, issue=2, sent_s=-7000), kepler("G01", 12), kepler("G01", 6, issue=9)
    )
    assert [issues(plan, time_s) for time_s in (0, 199, 200, 201)] == [[1], [], [2], []]


def test_a_satellite_with_no_set_gets_the_first_valid_one_early():
    plan = scheduled(kepler("G01", 13, issue=2, sent_s=-60), kepler("G01", 13, sent_s=-600))
    assert [issues(plan, time_s) for time_s in (-3661, -3660, 0)] == [[], [1], []]


def test_a_set_that_expires_is_followed_early_by_the_next():
    plan = scheduled(kepler("G01", 10), kepler("G01", 14, issue=2, sent_s=-60))
    assert [issues(plan, time_s) for time_s in (-10, 60, 61)] == [[1], [], [2]]


def test_going_back_in_time_starts_afresh():
    plan = scheduled(kepler("G01", 6, issue=2), kepler("G01", 12))
    assert [issues(plan, time_s) for time_s in (0, -6 * 3600, 0)] == [[1], [2], [1]]


def test_a_set_from_a_week_ago_is_never_released():
    assert issues(scheduled(kepler("G01")), 604_800) == []


def test_galileo_takes_fnav_only_for_want_of_inav():
    fnav = kepler("E01", issue=2, sent_s=600, sources=258)
    assert issues(scheduled(fnav, kepler("E01", sent_s=660, sources=517)), 700, E01) == [1]
    assert issues(scheduled(fnav), 700, E01) == [2]


def test_a_set_in_two_files_comes_once_at_its_first_time():
    plan = scheduled(
        kepler("G01"), *(kepler("G01", 14, issue=2, sent_s=sent_s) for sent_s in (-60, -7100))
    )
    assert [issues(plan, time_s) for time_s in (0, 100, 7199)] == [[1], [2], []]


def health(plan, after_noon_s):
    return [message.healthy for message in plan.release(NOON_GPS_S + after_noon_s, [G01])]


def test_a_set_that_is_sent_again_after_a_warning_comes_again():
    plan = scheduled(kepler("G01"), kepler("G01", sent_s=100, health=1), kepler("G01", sent_s=200))
    assert [health(plan, time_s) for time_s in (0, 100, 200)] == [[True], [False], [True]]


def test_a_warning_comes_when_it_was_sent_even_in_an_old_set():
    plan = scheduled(kepler("G01"), kepler("G01", 6, sent_s=6 * 3600 + 100, health=63))
    assert [health(plan, time_s) for time_s in (0, 100)] == [[True], [False]]


def test_galileo_sets_are_not_given_hours_before_their_time():
    plan = scheduled(kepler("E01", 14, sent_s=660))
    assert [issues(plan, time_s, E01) for time_s in (0, 3600, 6600)] == [[], [], [1]]


def test_glonass_channels():
    plan = scheduled(glonass("R03", -4))
    channels = [plan.glonass_channel(satellite_id(System.GLONASS, n), NOON_GPS_S) for n in (3, 4)]
    assert channels == [-4, None]


def test_the_number_of_sets_is_bounded(monkeypatch):
    monkeypatch.setattr(schedule, "MAX_BROADCASTS", 1)
    with pytest.raises(InputError, match="give only those of the log's days"):
        scheduled(kepler("G01"), kepler("G02"))
