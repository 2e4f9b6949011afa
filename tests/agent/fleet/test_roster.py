from itertools import pairwise

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.fleet.robot import RtkRow
from agent.fleet.roster import Roster
from agent.fleet.trail import TRAIL_POINTS, Trail
from agent.payloads import HealthPayload, StatusPayload, fix_payload
from drivers.simulated.route import stand
from drivers.simulated.scenario import Scenario
from estimator.fix import Quality
from estimator.frames import Geodetic, way_enu_m
from tests.agent.live.rig import Rig
from tests.agent.mqtt.fixes import fix_at


def fix(after_s=0, **changes):
    return msgspec.json.encode(fix_payload(fix_at(after_s, **changes), seq=after_s))


def changed(payload, **fields):
    return msgspec.json.encode(msgspec.json.decode(payload) | fields)


def status(state):
    payload = StatusPayload(seq=1, time=None, state=state, reason="why", version="1")
    return msgspec.json.encode(payload)


def health(level):
    return msgspec.json.encode(HealthPayload(level=level, reason="because"))


def roster_after(*messages):
    roster = Roster(max_robots=2, stale_s=15)
    for kind, payload in messages:
        roster.take(f"phasefix/rover/{kind}", payload, 0.0)
    return roster


@pytest.mark.parametrize(
    ("messages", "now_s", "state"),
    [
        ([("fix", fix())], 15, "ok"),
        ([("fix", fix())], 16, "stale"),
        ([("status", status("online"))], 0, "stale"),
        ([("track", fix())], 0, "stale"),
        ([("fix", fix()), ("status", status("offline"))], 99, "offline"),
        ([("status", status("offline")), ("fix", fix())], 0, "ok"),
        ([("fix", fix()), ("health", health("warning"))], 0, "warning"),
        ([("health", health("ok")), ("fix", fix(quality=Quality.DEAD_RECKONING))], 0, "warning"),
        ([("health", health("warning")), ("fix", fix(quality=Quality.NONE))], 0, "error"),
        ([("health", health("error"))], 0, "error"),
        ([("fix", changed(fix(), integrity="doubted"))], 0, "warning"),
        ([("fix", changed(fix(), integrity="from a later release"))], 0, "ok"),
        ([("fix", changed(fix(), rtk="refused"))], 0, "warning"),
        ([("fix", changed(fix(), rtk="from a later release"))], 0, "ok"),
    ],
)
def test_the_state_of_a_robot(messages, now_s, state):
    (row,) = roster_after(*messages).overview(now_s)["robots"]
    assert row.state == state
    assert (row.reason is None) == (state == "ok")


def test_rtk_is_that_of_the_newest_fix_or_health_and_its_text_is_bounded():
    def rtk_after(*messages):
        return roster_after(*messages).overview(0)["robots"][0].rtk

    fixed = changed(fix(), rtk="fixed", rtk_fix_age_s=0.1, rtk_false_fixes=2, frame_rtk=True)
    assert rtk_after(("fix", fixed)) == RtkRow("fixed", 0.1, 2, True)
    later = changed(health("ok"), rtk="x" * 5000)
    assert rtk_after(("fix", fixed), ("health", later)) == RtkRow("x" * 40, None, 0, False)
    assert rtk_after(("fix", fixed), ("track", fix())).state == "fixed"
    assert rtk_after(("fix", fixed), ("fix", fix(1))) is None


def test_a_robot_without_a_fix_stays_where_it_was_and_claims_no_error():
    roster = roster_after(("fix", fix()), ("fix", fix(1, quality=Quality.NONE)))
    (row,) = roster.overview(0)["robots"]
    assert (row.lat_deg, row.sigma_rel_m) == (52.1234567, None)


def test_an_outage_is_a_gap_until_its_track_fills_it_without_moving_the_robot():
    roster = roster_after(("fix", fix(0)), ("fix", fix(200)))
    assert len(roster.trails(["rover"])[0]["lines"]) == 2
    for after_s in (0, 50, 100, 150):
        roster.take("phasefix/rover/track", fix(after_s), 0.0)
    (line,) = roster.trails(["rover", "nobody"])[0]["lines"]
    assert len(line) == 5
    assert line == sorted(line)
    assert roster.overview(0)["robots"][0].lat_deg == pytest.approx(line[-1][0], abs=1e-7)


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"null",
        b"{}",
        fix()[:-1],
        fix().replace(b"52.1234567", b"NaN"),
        fix().replace(b"52.1234567", b"91"),
        fix().replace(b'"schema":1', b'"schema":2'),
        fix().replace(b"used", b"\xff"),
        b'{"x":' + b"[" * 8000,
    ],
    ids=range(9),
)
def test_a_malformed_message_is_counted_and_makes_no_robot(payload):
    overview = roster_after(("fix", payload)).overview(0)
    assert (overview["robots"], overview["messages"]["malformed"]) == ([], 1)


def test_a_field_from_a_later_release_does_no_harm():
    assert roster_after(("fix", fix().replace(b"{", b'{"new":1,'))).counts["taken"] == 1


def test_robots_are_capped_and_a_deleted_status_makes_room():
    roster = roster_after()
    for name in ("a", "b", "c", "x" * 65):
        roster.take(f"phasefix/{name}/fix", fix(), 0.0)
    assert roster.counts == {"taken": 2, "malformed": 0, "oversized": 1, "over_limit": 1}
    roster.take("phasefix/a/status", b"", 0.0)
    roster.take("phasefix/c/fix", fix(), 0.0)
    assert [row.name for row in roster.overview(0)["robots"]] == ["b", "c"]


@given(st.lists(st.integers(-50, 80)))
def test_a_trail_is_in_order_whatever_the_order_of_arrival(times_s):
    trail = Trail()
    for time_s in times_s:
        trail.add(time_s, time_s, -179.5)
    assert [lat for line in trail.lines() for lat, _ in line] == sorted(set(times_s))


def test_a_full_trail_forgets_its_oldest_points():
    trail = Trail()
    for time_s in [*range(TRAIL_POINTS + 10), 3]:
        trail.add(time_s, time_s / 100, 0)
    (line,) = trail.lines()
    assert (len(line), line[0]) == (TRAIL_POINTS, (0.1, 0))


def test_a_shift_breaks_the_trail_and_is_measured_without_the_travel():
    raised = (
        changed(fix(after_s), frame=2, height_m=60.4, lon_deg=5.6544388) for after_s in (2, 3)
    )
    fixes = [changed(fix(0), frame=0), fix(1), *raised]
    roster = roster_after(*(("fix", each) for each in fixes))
    (trail,) = roster.trails(["rover"])
    before, after = trail["lines"]
    assert (len(before), len(after), trail["shifts"]) == (2, 2, [[before[-1], after[0]]])
    shift = roster.details("rover")["shift"]
    assert (shift.east_m, shift.north_m, shift.up_m) == pytest.approx((8, 0, -3), abs=0.02)


@pytest.mark.parametrize("kind", ["fix", "track"])
@pytest.mark.parametrize("quality", [Quality.PHASE, Quality.CODE])
def test_a_known_point_is_drawn_as_a_shift_and_not_as_driving(tmp_path, kind, quality):
    with Rig(Scenario(rate_hz=2, satellites=14, route=[stand(60)]), tmp_path) as rig:
        rig.start().run_until(quality, 30)
        first = len(rig.sent) - 1
        rig.ask(rig.beside(np.array([2.0, 0.0, 0.0])))
        rig.run(2)
    payloads = (fix_payload(sent.fix, seq) for seq, sent in enumerate(rig.sent[first:]))
    roster = roster_after(*((kind, msgspec.json.encode(each)) for each in payloads))
    (trail,) = roster.trails(["rover"])
    (shift,) = trail["shifts"]
    assert length_m(shift) == pytest.approx(2, abs=0.1)
    assert sum(map(length_m, trail["lines"])) < 0.2


def length_m(line):
    places = (Geodetic(lat_deg, lon_deg, 0.0) for lat_deg, lon_deg in line)
    return sum(np.linalg.norm(way_enu_m(*pair)) for pair in pairwise(places))


def test_two_robots_with_one_name_are_named_but_one_step_back_is_not():
    def reason(numbers, now_s=1):
        roster = roster_after(*(("fix", fix(number)) for number in numbers))
        roster.take("phasefix/rover/health", health("ok"), now_s)
        return roster.overview(now_s)["robots"][0].reason

    assert "two agents" in reason([50, 1, 51, 2, 52, 3])
    assert reason([50, 1, 51, 2, 52, 3], now_s=60) is None
    assert reason([50, 51, 1, 2, 3, 4]) is None


def test_a_shift_to_impossible_values_does_no_harm():
    wild = changed(fix(1), frame=2**63 - 1, height_m=1e308, east_m_s=-1.7e308, north_m_s=1.7e308)
    roster = roster_after(("fix", fix(0)), ("fix", wild))
    assert msgspec.json.encode([roster.details("rover"), roster.trails(["rover"])])
