"""The counts of outages through the whole agent. The test dictates the estimator's own."""

import json
import logging
from dataclasses import replace

import msgspec
import pytest

from agent.cli import main
from agent.control.display import status_text
from agent.control.protocol import Status
from agent.live.journal import Journal
from agent.report.page import make_report
from agent.report.track import read_track
from drivers.simulated.scenario import Scenario
from estimator.core import Estimator
from estimator.fix import Quality
from tests.agent.live.rig import Rig
from tests.system.broker import VALIDATORS

PARKED = Scenario(rate_hz=2, satellites=20, route=[])
FAULT = "fault"


@pytest.fixture
def rig(tmp_path, monkeypatch):
    """`rig.count` runs one epoch for each pair of counts. A replay meets the same ones."""
    script, update = {}, Estimator.update

    def scripted(self, epoch):
        counts = script.setdefault(epoch.time_gps_s, rig.counts)
        if counts == FAULT:
            raise ArithmeticError("scripted")
        fix = update(self, epoch)
        return fix and replace(fix, outages_healed=counts[0], outages_unhealed=counts[1])

    def count(*steps):
        for counts in steps:
            rig.counts = counts
            rig.run(0.5)

    monkeypatch.setattr(Estimator, "update", scripted)
    with Rig(PARKED, tmp_path) as rig:
        rig.counts, rig.count = (0, 0), count
        rig.start().run_until(Quality.PHASE, 15)
        yield rig


def counts_of(one):
    return one.outages_healed, one.outages_unhealed


def test_status_and_health_have_the_counts_also_while_the_receiver_is_silent(rig):
    rig.count((0, 1), (1, 0), (1, 1), (2, 1))
    rig.cable.silence()
    assert rig.run(3)[-1].fix.quality == Quality.NONE
    status = rig.status()
    assert counts_of(status.health) == counts_of(status.fix) == counts_of(rig.healths[-1]) == (2, 1)
    assert "\nOutages      2 healed, 1 not\n" in status_text(status)
    VALIDATORS["health"].validate(json.loads(msgspec.json.encode(status.health)))


def test_the_status_of_an_agent_that_counts_no_outages_claims_none(rig):
    older = json.loads(msgspec.json.encode(rig.status()))
    del older["health"]["outages_healed"], older["health"]["outages_unhealed"]
    assert "Outages" not in status_text(msgspec.convert(older, Status))
    VALIDATORS["health"].validate(older["health"])


def test_the_counts_outlive_each_estimator_that_fails(rig):
    rig.count((2, 1), FAULT)
    assert counts_of(rig.status().health) == (2, 1)
    rig.count((0, 1), (1, 0))
    assert counts_of(rig.status().health) == (3, 1)
    rig.count(FAULT, (0, 1))
    assert counts_of(rig.status().health) == (3, 2)


def test_a_healing_and_its_withdrawal_get_a_line_each(rig, caplog):
    with caplog.at_level(logging.INFO, "agent"):
        rig.count((0, 1), (1, 0), (0, 1), (0, 2), (1, 1), FAULT, (0, 0), (0, 1))
    assert [line for line in caplog.messages if "outage" in line] == [
        "an outage was healed: 1 healed, 0 not",
        "an outage is no longer taken as healed: 0 healed, 1 not",
        "an outage was healed: 1 healed, 1 not",
    ]


def test_a_healing_each_second_does_not_flood_the_journal(rig, caplog):
    with caplog.at_level(logging.INFO, "agent"):
        rig.count(*(step for healed in range(9) for step in ((healed, 1), (healed + 1, 0))))
    lines = []
    journal = Journal(lambda _, text: lines.append(text), lambda: 0.0)
    for record in caplog.records:
        journal.handle(record)
    journal.poll(last=True)
    assert [line for line in lines if "outage" in line] == [
        "an outage was healed: 1 healed, 0 not",
        "an outage was healed: 9 healed, 0 not (8 more in 10 s)",
    ]


def test_the_summary_and_the_report_add_up_a_recordings_runs(rig, tmp_path, capsys):
    rig.count((1, 0))
    rig.stop()
    rig.start().count(*[(0, 1)] * 8)  # after (1, 0), this looks like a withdrawal
    rig.count((1, 0), (1, 1), FAULT, (0, 1), (0, 1))
    assert counts_of(rig.status().health) == (1, 2)
    rig.stop()
    track = str(tmp_path / "track.jsonl")
    assert main(["replay", str(rig.state), "--jsonl", track]) == 0
    assert "\nOutages   2 healed, 2 not\n" in capsys.readouterr().err
    report = make_report(read_track(track), "track")
    assert (report.figures["outages_healed"], report.figures["outages_unhealed"]) == (2, 2)
    assert "Outages healed" in report.html and "Outages not healed" in report.html
