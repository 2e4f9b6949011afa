"""What the agent says of the estimator's verdicts, which are made up here."""

import logging
from dataclasses import replace

import numpy as np
import pytest

from agent.control.display import status_text
from agent.live.trust import Trust, integrity_warning
from estimator.fix import Integrity, OdometryState, Quality, Reason, SatelliteUse, Sigma
from tests.agent.mqtt.fixes import SATELLITES, fix_at


def stating(error_m, **fields):
    fix = fix_at(0, relative=Sigma(error_m, 0, 0))
    return replace(fix, **{"integrity": Integrity.CHECKED} | fields)


@pytest.mark.parametrize(
    ("integrity", "words"),
    [
        (Integrity.DOUBTED, "contradict each other"),
        (Integrity.OFF_START, "run `phasefix at`, or raise origin.sigma_m"),
        (Integrity.UNCHECKED, "too few satellites to check"),
    ],
)
def test_a_position_that_is_not_checked_and_sound_is_a_warning(rig, pretend, integrity, words):
    pretend({}, integrity=integrity, odometry=OdometryState.DOUBTED)
    rig.run(2)
    status = rig.status()
    assert (status.health.level, words in status.health.reason) == ("warning", True)
    assert status.health.integrity == status.fix.integrity == integrity.name.lower()
    text = status_text(status, 200)
    assert f"Integrity    {integrity.value}" in text and "wrong a moment ago" in text


def test_a_fix_that_already_says_why_gets_no_second_warning_unless_it_is_doubted():
    code = {"quality": Quality.CODE, "reason": Reason.PHASE_REFUTED}
    assert integrity_warning(stating(3, integrity=Integrity.UNCHECKED, **code)) is None
    assert "contradict" in integrity_warning(stating(3, integrity=Integrity.DOUBTED, **code))
    assert Trust(0.5).error_warning(stating(3, **code)) is None
    assert integrity_warning(fix_at(0, quality=Quality.NONE)) is None


def test_an_error_past_the_users_limit_is_a_warning_that_names_the_key(rig, pretend):
    pretend({"relative": Sigma(0.6, 0, 0)}, integrity=Integrity.CHECKED)
    rig.run(2)
    assert "health.error_limit_m (0.50 m), and is 0.60 m" in rig.healths[-1].reason
    for limit_m in (1, 0):
        rig.stop()
        rig.values["health.error_limit_m"] = limit_m
        rig.start().run(5)
        assert rig.healths[-1].level == "ok"


def test_an_error_that_hovers_about_the_limit_does_not_flap():
    trust = Trust(0.5)
    warned = [bool(trust.error_warning(stating(one_m))) for one_m in (0.49, 0.51, 0.47, 0.44, 0.49)]
    assert warned == [False, True, True, False, False]


def test_in_the_earth_frame_the_warning_says_that_it_settles():
    assert "still settling" in Trust(0.5).error_warning(stating(2, frame_earth=True))


def test_a_drifting_satellite_is_named_logged_once_and_leaves_health_ok(rig, pretend, caplog):
    caplog.set_level(logging.INFO, "agent")

    def run(use):
        satellites = replace(SATELLITES, use=np.array([use, SatelliteUse.HOLD]))
        pretend({}, satellites=satellites, integrity=Integrity.CHECKED)
        rig.run(2)

    for use in (SatelliteUse.DRIFTING, SatelliteUse.WEAK, SatelliteUse.DRIFTING):
        run(use)
    status = rig.status()
    assert status.health.level == "ok"
    assert "runs off from the other satellites': G05" in status_text(status)
    run(SatelliteUse.HOLD)
    told = [text.partition(":")[0] for text in caplog.messages if "G05" in text]
    assert told == ["G05 is left out", "G05 is used again"]
