"""A sound start is only news in the journal, and a fault at the start is still told."""

import logging
import socket
from dataclasses import replace

import pytest

from drivers.simulated.scenario import Outage, RtkErrors, RtkGap, Scenario
from estimator.fix import Quality
from tests.agent.live.rig import Rig

PARKED = Scenario(duration_s=900, rate_hz=1, satellites=12, route=[], wheel_rate_hz=5)


@pytest.fixture
def alarms(caplog):
    caplog.set_level(logging.INFO, "agent")
    return lambda: [
        f"{one.levelname}: {one.message}" for one in caplog.records if one.levelno > logging.INFO
    ]


@pytest.mark.parametrize(
    ("changes", "values", "stage"),
    [
        ({}, {}, "waiting for the satellites' ephemerides"),
        ({}, {"origin.frame": "earth"}, "the stated error has passed"),
        (
            {"rtk": RtkErrors(), "events": [RtkGap(0, 40)]},
            {"rtk.enabled": True},
            "positions are not in the RTK base's frame",
        ),
    ],
    ids=["plain", "earth", "rtk"],
)
def test_a_cold_start_raises_no_alarm(tmp_path, alarms, caplog, changes, values, stage):
    with Rig(replace(PARKED, **changes), tmp_path, values, cold=True) as rig:
        assert rig.start().run(55)[-1].fix.quality == Quality.PHASE
        assert rig.healths[0].level == "error"  # a consumer is told all the same
    assert alarms() == []
    assert f"starting: {stage}" in caplog.text


def test_a_start_after_a_night_off_raises_no_alarm_unless_a_known_frame_is_lost(tmp_path, alarms):
    def day(number):
        start_gps_s = PARKED.start_gps_s + number * 3600
        return Rig(replace(PARKED, start_gps_s=start_gps_s), tmp_path)

    for number in range(2):
        with day(number) as rig:
            fix = rig.start().run(12)[-1].fix
            assert (fix.quality, fix.frame_lost) == (Quality.PHASE, bool(number))
            if number:
                rig.ask(rig.beside([0, 0, 0]))
    assert alarms() == []
    with day(2) as rig:
        rig.start().run(12)
    assert any(text.startswith("WARNING: the known frame is lost") for text in alarms())


def test_a_missing_receiver_is_an_error_within_seconds(tmp_path, alarms):
    with Rig(PARKED, tmp_path) as rig:
        rig.cable.unplug()
        rig.start().run(5)
    (alarm,) = alarms()
    assert alarm.startswith("ERROR") and "does not exist" in alarm


def test_an_open_antenna_is_told_at_once_and_the_empty_sky_once_it_has_lasted(tmp_path, alarms):
    with Rig(replace(PARKED, events=[Outage(0, 900)]), tmp_path) as rig:
        rig.f9p.antenna_open = True
        rig.start().run(15)
        assert ["antenna is not connected" in text for text in alarms()] == [True]
        rig.run(80)
    assert alarms()[1:] == ["ERROR: too few satellites are received: the antenna needs open sky"]


def test_a_loss_soon_after_the_start_is_not_taken_for_a_part_of_it(tmp_path, alarms):
    with Rig(replace(PARKED, events=[Outage(25, 10)]), tmp_path) as rig:
        rig.start().run(28)
    assert any("too few satellites" in text for text in alarms())


def test_a_source_of_corrections_that_is_not_there_is_told_within_seconds(tmp_path, alarms):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        values = {"rtk.corrections": f"tcp://127.0.0.1:{unheard.getsockname()[1]}"}
        with Rig(PARKED, tmp_path, values) as rig:
            rig.start().run(15)
    assert any("no server listens" in text for text in alarms())


def test_each_part_is_asked_once_for_a_report(rig, monkeypatch):
    asked, status = [], rig.parts.wheels.status
    monkeypatch.setattr(rig.parts.wheels, "status", lambda at_s: asked.append(at_s) or status(at_s))
    reports = len(rig.healths)
    rig.run(5)
    assert len(asked) == len(rig.healths) - reports > 0
