"""RTK in a replay's summary, and `--rtk-trial`."""

import io
import json
import math
import re
import sys
from dataclasses import replace

import numpy as np
import pytest

from agent.replay.fixes import solved
from agent.replay.rtk import MOST_KEPT, RtkTally
from agent.report.page import make_report
from agent.report.track import read_track
from agent.tracker import Tracker
from drivers.gnss_log import GnssLog
from drivers.simulated.scenario import BaseMove, FalseFix, RtkErrors, RtkFloat, RtkGap, Scenario
from drivers.simulated.simulation import Simulation
from drivers.simulated.stream import ubx_epochs
from estimator.frames import Geodetic, way_enu_m
from estimator.settings import Settings
from tests import needs
from tests.agent.live.rig import Rig
from tests.rtk_logs import altered, withheld

SHORT = Scenario(duration_s=90, rate_hz=1, satellites=16, wheels=None, rtk=RtkErrors())
TROUBLES = FalseFix(100, 10), RtkFloat(150, 20), RtkGap(200, 30)


def log_of(folder, **changes):
    epochs = ubx_epochs(Simulation(replace(SHORT, **changes)), warm=True)
    (path := folder / "gnss.ubx").write_bytes(b"".join(data for _, data in epochs))
    return path


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    return log_of(tmp_path_factory.mktemp("short"))


def lines_of(text):
    return [json.loads(line) for line in text.splitlines()]


def row_of(summary, label):
    """The count, RMS, worst error and share inside."""
    found = re.search(rf"{label} +([\d,]+) \w+ +([\d.]+) m +([\d.]+) m +([\d.]+) %", summary)
    return [float(figure.replace(",", "")) for figure in found.groups()]


def test_a_long_trial_scores_each_length_against_good_fixes_and_the_report_agrees(replay, tmp_path):
    changes = {"duration_s": 930, "second_band": None, "events": TROUBLES}
    done = replay(log_of(tmp_path, **changes), "--rtk-trial", "--jsonl", tmp_path / "trial.jsonl")
    assert done.status == 0 and "warning" not in done.err
    assert "RTK gaps  3," in done.err and "Refused   1 false fix\n" in done.err
    for minutes, counts in ((1, range(11, 16)), (5, (2, 3)), (15, (1,))):
        count, rms_m, worst_m, _ = row_of(done.err, f"after a {minutes} min gap")
        assert count in counts and 0.002 < rms_m <= worst_m < 0.5

    simulation = Simulation(replace(SHORT, **changes))
    misses_m = {
        round(line["time_gps_s"] - SHORT.start_gps_s): np.hypot(
            *simulation.base_truth(line["time_gps_s"]).error_enu_m(Geodetic(*place))[:2]
        )
        for line in lines_of((tmp_path / "trial.jsonl").read_text())
        if (place := line["rtk_trial"].get("reference"))
    }
    assert len(misses_m) > 800 and max(misses_m.values()) < 0.03
    assert not {*range(100, 110), *range(150, 170), *range(211, 230)} & set(misses_m)

    report = make_report(read_track(str(tmp_path / "trial.jsonl")), "trial")
    for label, names in (
        ("start", ("horizontal", "worst")),
        ("Earth", ("absolute", "worst_absolute")),
    ):
        expected = [report.figures[name] for name in names]
        assert row_of(done.err, f"the {label}")[1:3] == pytest.approx(expected, abs=0.001)
    rms_m = row_of(done.err, "after a 15 min gap")[1]
    label, value, _ = report.headlines[2]
    assert label == "After a 15 min gap" and float(value[:-3]) == pytest.approx(
        100 * rms_m, abs=0.11
    )
    assert "in gaps of 15 min" in report.html and "False fixes refused: 1." in report.html


def test_the_track_is_the_one_without_rtk_and_a_short_log_is_told(replay, short, tmp_path):
    plain = replay(short, "--jsonl", tmp_path / "plain")
    tried = replay(short, "--rtk-trial", "--jsonl", tmp_path / "tried", "--set", "rtk.enabled=true")
    assert tried.out == plain.out and "RTK" not in plain.err
    lines = lines_of((tmp_path / "tried").read_text())
    assert all(line.pop("rtk_trial") for line in lines)
    assert lines == lines_of((tmp_path / "plain").read_text())
    assert row_of(tried.err, "after a 1 min gap")[0] == 1
    assert len(re.findall(r"min gap +the log is too short", tried.err)) == 2


def test_standard_input_gives_the_same_bytes_and_no_line_rests_on_the_future(
    replay, short, monkeypatch
):
    whole = replay(short, "--rtk-trial", "--jsonl", "-").out.splitlines()
    data = short.read_bytes()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data[: len(data) * 2 // 3])))
    *part, _ = replay("-", "--rtk-trial", "--jsonl", "-").out.splitlines()
    assert b'"gaps"' in part[-1] and part == whole[: len(part)]


def test_a_gap_gives_what_an_estimator_gives_that_never_had_its_solutions(replay, short):
    lines = lines_of(replay(short, "--rtk-trial", "--jsonl", "-").out)
    ((line, gap),) = (
        (line, gap) for line in lines for gap in line["rtk_trial"].get("gaps", ()) if "end" in gap
    )
    start_gps_s = line["time_gps_s"] - gap["age_s"]
    messages = altered(GnssLog(short, rtk=True), start_gps_s - 0.5, math.inf, withheld)
    fixes = solved(messages, Tracker(Settings(rtk=True)))
    found = next(fix.solution for fix in fixes if fix.time_gps_s == line["time_gps_s"])
    error_m = way_enu_m(Geodetic(*line["rtk_trial"]["reference"]), found.position)
    expected = math.hypot(*error_m[:2]), found.relative.horizontal_m
    assert (gap["error_m"], gap["sigma_m"]) == pytest.approx(expected, abs=2e-4)


def test_solutions_before_their_epochs_and_at_a_lower_rate_serve_too(replay, tmp_path):
    log = log_of(tmp_path, duration_s=12, rate_hz=5, rtk=RtkErrors(rate_hz=1, before_rawx=True))
    summary = replay(log, "--rtk-trial").err
    count, _, worst_m, _ = row_of(summary, "from the start")
    assert 9 <= count <= 12 and worst_m < 0.05
    assert summary.count("none began: that takes over 20 s of good fixes") == 3


def test_fixes_that_outlast_the_track_count_against_it(replay, tmp_path):
    log = log_of(tmp_path, events=[BaseMove(30, (2.0, 0.0, 0.0), station=5)])
    summary = replay(log, "--rtk-trial").err
    assert row_of(summary, "after a 1 min gap")[1] == pytest.approx(2.0, abs=0.1)
    assert "the base may have moved" in summary


def test_a_gap_that_ends_in_float_is_not_scored(replay, tmp_path):
    log = log_of(tmp_path, duration_s=100, events=[RtkFloat(70, 30)])
    assert re.search(r"1 min gap +1 not scored: no RTK fix", replay(log, "--rtk-trial").err)


@pytest.mark.parametrize("words", [["--rtk-trial"], ["--set", "rtk.enabled=true"]])
@pytest.mark.parametrize(
    ("changes", "told"),
    [
        (
            {"rtk": None},
            "no solution of the receiver's own (RINEX never does): log UBX with NAV-PVT",
        ),
        ({"events": [RtkFloat(0, 99)]}, "float throughout"),
        ({"events": [RtkGap(0, 99)]}, "check that corrections reach it"),
    ],
)
def test_a_log_without_fixes_gives_a_track_and_the_mend(replay, tmp_path, words, changes, told):
    done = replay(log_of(tmp_path, duration_s=8, **changes), *words)
    assert done.status == 0 and told in done.err
    assert "not the RTK base's" in done.err and "Trial" not in done.err


def test_the_track_before_a_wrong_join_is_whole(replay, tmp_path):
    starts_s = SHORT.start_gps_s + np.array([0, 200, 100])
    parts = [log_of(tmp_path, duration_s=8, start_gps_s=s).read_bytes() for s in starts_s.tolist()]
    (log := tmp_path / "joined.ubx").write_bytes(b"".join(parts))
    plain, tried = replay(log), replay(log, "--rtk-trial")
    assert plain.status == tried.status == 1 and tried.out == plain.out != b""


def test_the_summary_tells_states_gaps_refusals_and_the_frame(replay, tmp_path):
    log = log_of(tmp_path, events=[FalseFix(40, 8), RtkFloat(60, 20)])
    summary = replay(log, "--set", "rtk.enabled=true").err
    assert re.search(r"RTK +6\d\.\d %  fixed\n +22\.\d %  float", summary)
    assert "RTK gaps  2, the longest 21.0 s\nRefused   1 false fix\n" in summary
    assert "m in the base's frame" in summary and "Frame     the RTK base's" in summary


def test_a_flight_is_tried_without_the_frame_that_rtk_gave_its_restart(replay, tmp_path):
    with Rig(replace(SHORT, rate_hz=2), tmp_path, {"rtk.enabled": True}) as rig:
        rig.start().run(30)
        rig.stop()
        rig.start().run(10)
    assert rig.sent[-1].fix.frame_rtk
    done = replay(rig.state, "--rtk-trial", "--jsonl", "-")
    lines = lines_of(done.out)
    assert len(lines) == len(rig.sent) and not any(line["frame_known"] for line in lines)
    assert "reference" in lines[-2]["rtk_trial"] and row_of(done.err, "from the start")[2] < 0.1


def test_gaps_are_counted_in_bounded_memory_and_false_fixes_add_up_over_restarts():
    tally, time_s = RtkTally(), 0
    for gap_s in range(2, 40):
        for name in ("fixed", "joining", "float", *["later"] * (gap_s - 2)):
            tally.add(time_s := time_s + 1, name, gap_s % 10)
    assert tally.gaps == 35 and tally.false_fixes == 34
    assert [gap.duration_s for gap in tally.longest_gaps[:3]] == [38, 38, 37]
    assert len(tally.longest_gaps) == MOST_KEPT and "float" in tally.longest_gaps[0].cause


def test_a_real_log_that_lost_most_epochs_and_has_only_gga_for_the_mode(replay):
    done = replay(needs.recording("rtk/santo-domingo-static.ubx.gz"), "--rtk-trial")
    count, rms_m, _, _ = row_of(done.err, "after a 1 min gap")
    assert count >= 2 and rms_m < 0.04
