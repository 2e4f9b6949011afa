"""What the agent says and does about frames, whatever the estimator makes of the satellites."""

import json
import logging
import re
import tomllib

import msgspec
import pytest

from agent.config.loading import config_from_values
from agent.control.display import status_text
from agent.control.protocol import AtName, Mark, Reframe
from agent.recording.reader import Recording
from drivers.errors import InputError
from estimator.core import Estimator, PointRefusedError
from estimator.fix import Quality, Sigma
from tests.agent.live.rig import recorded_events

SETTLED = Sigma(0.18, 0.24, 0.5)  # 0.30 m across


def settle(rig, pretend, shift_enu_m=(0.0, 0.0, 0.0)):
    rig.stop()
    rig.values |= {"origin.frame": "earth", "origin.shift_enu_m": shift_enu_m}
    pretend({"relative": SETTLED, "absolute": SETTLED}, frame_earth=True)
    rig.start().run_until(Quality.PHASE, 5)


def test_status_and_health_say_how_far_the_earth_frame_has_settled(rig, pretend):
    assert "kept from its start" in status_text(rig.status())
    settle(rig, pretend)
    status = rig.status()
    assert "follows the Earth, and has settled to 0.30 m" in status_text(status)
    assert "in the frame" not in status_text(status)
    for payload in (status.fix, status.health):
        assert (payload.frame_earth, payload.frame_known, payload.sigma_abs_m) == (True, False, 0.3)
    rig.cable.silence()
    rig.run(3)
    assert (rig.healths[-1].frame_earth, rig.healths[-1].sigma_abs_m) == (True, None)


def test_a_frame_far_off_is_a_warning_with_the_distance_logged_once(rig, pretend, caplog):
    for offset_m in (9.2, 19.6):
        pretend({"offset_m": offset_m}, frame_far=True)
        rig.run(2)
    health = rig.healths[-1]
    assert (health.level, health.frame_far) == ("warning", True)
    assert re.search("20 m off on the Earth.*`phasefix reframe`", health.reason)
    assert caplog.text.count("m off on the Earth") == 1


def test_the_journal_tells_each_frame_once_and_not_its_settling(rig, pretend, caplog):
    caplog.set_level(logging.INFO, "agent")
    for frame, sigma in ((7, Sigma(3, 4, 9)), (7, SETTLED), (8, SETTLED)):
        pretend({"absolute": sigma}, frame=frame, frame_earth=True)
        rig.run(2)
    assert [text.partition("frame ")[2] for text in caplog.messages if "follows" in text] == [
        "7, follows the Earth, and has settled to 5.00 m",
        "8, follows the Earth, and has settled to 0.30 m",
    ]


def test_reframe_says_the_shift_and_a_replay_repeats_it_once(rig, pretend, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "agent")
    calls = []
    monkeypatch.setattr(Estimator, "reframe", lambda estimator: calls.append(estimator))
    pretend({"offset_m": 19.62})
    rig.run(1)
    text = rig.ask(Reframe()).text
    assert "shifts 19.62 m" in text and text in caplog.messages
    for too_soon in (Reframe(), Mark("dock"), rig.beside([0, 0, 0], compare=True)):
        with pytest.raises(InputError, match="just shifted"):
            rig.ask(too_soon)
    rig.run(1)
    rig.stop()
    recording = Recording(rig.state)
    assert len(list(recording.fixes(config_from_values))) == len(rig.sent)
    assert (len(calls), recording.notes) == (2, [])


def test_a_refused_reframe_says_why_and_is_not_recorded(rig, monkeypatch):
    def refuse(_):
        raise PointRefusedError("there is no satellite fix")

    monkeypatch.setattr(Estimator, "reframe", refuse)
    with pytest.raises(InputError, match="no satellite fix"):
        rig.ask(Reframe())
    rig.cable.silence()
    rig.run(3)
    with pytest.raises(InputError, match="no position"):
        rig.ask(Reframe())
    rig.stop()
    assert "reframe" not in [event[0] for event in recorded_events(rig.state)]


def test_at_says_the_shift_and_saves_it_before_the_next_epoch(rig):
    frame = rig.sent[-1].fix.frame
    text = rig.ask(rig.beside([0.5, -1.25, -0.001])).text
    assert text.endswith("shifts +0.50 m east, -1.25 m north, +0.00 m up")
    assert rig.agent.disk.wait(60)
    assert json.loads((rig.state / "runs.json").read_text())["frame_counter"] == frame + 1


def test_comparing_gives_the_whole_shift_of_a_far_datum_and_changes_nothing(rig, pretend):
    assert "shift_enu_m" not in rig.ask(rig.beside([1, 2, 3], compare=True)).text
    settle(rig, pretend, (1.0, 0.0, -0.5))
    frame = rig.sent[-1].fix.frame
    text = rig.ask(rig.beside([80, -120.25, 2], compare=True)).text
    assert "+80.00 m east, -120.25 m north, +2.00 m up" in text
    assert tomllib.loads(text.rpartition(": ")[2]) == {
        "origin": {"shift_enu_m": [81, -120.25, 1.5]}
    }
    after = rig.run(1)[-1].fix
    assert (after.frame, after.frame_known) == (frame, False)


@pytest.mark.parametrize("shift_enu_m", [(0, 0, 0), (0, -0.4, 2)])
def test_a_point_marked_in_the_earth_frame_keeps_its_error_on_the_earth(rig, pretend, shift_enu_m):
    settle(rig, pretend, shift_enu_m)
    rig.ask(Mark("dock"))
    assert rig.status().points["dock"].sigma_m == pytest.approx(0.3)


def test_a_plain_at_is_still_what_an_agent_of_the_first_release_takes():
    assert json.loads(msgspec.json.encode(AtName("dock"))) == {"command": "at", "name": "dock"}
