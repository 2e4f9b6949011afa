import json
from dataclasses import astuple, replace

import pytest

from agent.report.page import make_report
from agent.report.track import read_track
from drivers.tracks.reference import read_reference
from estimator.fix import Rtk, RtkState
from tests.agent.report.drives import drive, place, write_jsonl, write_truth

MARKUP = "<img src=x>"


def changed_track(path, change, duration_s=70):
    """`change` is given each line's second, and returns fields for it."""
    write_jsonl(path, drive(duration_s))
    lines = enumerate(map(json.loads, path.read_text().splitlines()))
    path.write_text("".join(json.dumps(line | change(second)) + "\n" for second, line in lines))
    return read_track(str(path))


def trial_at(second, *gaps, **more):
    trial = {"rtk": "fixed", "rtk_false_fixes": 0, "reference": astuple(place(second))}
    return {"rtk_trial": trial | {"gaps": gaps} | more}


def test_states_gaps_and_refusals_are_shown_only_with_rtk(tmp_path):
    def with_rtk(second, fix):
        state = {3: RtkState.REFUSED, 4: RtkState.FLOAT}.get(second // 10, RtkState.FIXED)
        return replace(fix, frame_rtk=True, rtk=Rtk(state, 0.0, int(second >= 30)))

    fixes = [with_rtk(*pair) for pair in enumerate(drive(60))]
    html = make_report(read_track(write_jsonl(tmp_path / "on", fixes)), "on").html
    assert "Gaps of 5 s or more: 1. False fixes refused: 1." in html
    assert f"<th>12:00:29</th><td>29 s</td><td>{RtkState.REFUSED.value}</td><td>21 s</td>" in html
    assert "In the RTK base" in html and "RTK trial" not in html
    html = make_report(read_track(write_jsonl(tmp_path / "off", drive(9))), "off").html
    assert "<h2>RTK" not in html


def test_a_gap_that_ends_with_no_position_is_outside_the_bound(tmp_path):
    ends = {20: (0.03, 0.02), 30: (0.04, 0.02), 40: (None, None)}

    def change(second):
        if second not in ends:
            return trial_at(second)
        gap = dict(zip(("error_m", "sigma_m"), ends[second], strict=True))
        return trial_at(second, gap | {"length_s": 60, "age_s": 60, "end": "scored"})

    html = make_report(changed_track(tmp_path / "trial", change), "trial").html
    assert "<td>3 gaps</td><td>3.5 cm</td><td>4.0 cm</td><td>33.3 %</td>" in html
    assert "1 ended with no position" in html


def test_a_reference_that_is_given_takes_the_place_of_the_trials_for_the_track(tmp_path):
    track = changed_track(tmp_path / "trial", trial_at)
    reference = read_reference(write_truth(tmp_path / "truth", range(30)), track.time_gps_s[0])
    alone, given = make_report(track, "trial"), make_report(track, "trial", reference, "truth")
    assert (alone.figures["scored_s"], given.figures["scored_s"]) == (64, 24)
    assert alone.headlines == given.headlines and "compared with truth" in given.html


def test_what_a_later_release_adds_is_passed_over_and_no_text_gets_through(tmp_path):
    gaps = [{"length_s": length_s, "age_s": 1, "end": MARKUP} for length_s in (60, 3600)]
    track = changed_track(tmp_path / "trial", lambda s: trial_at(s, *gaps, rtk=MARKUP, more=1), 9)
    html = make_report(track, "trial").html
    assert not track.damaged_lines and "does not know" in html and "img src=x" not in html


@pytest.mark.parametrize(
    "wild",
    [
        trial_at(7, reference=[91, 0, 0]),
        trial_at(7, {"length_s": 60, "age_s": 1, "error_m": 1e300, "sigma_m": 1}),
        {"rtk": "fixed", "rtk_false_fixes": 10**400},
        {"rtk_trial": None},
    ],
)
def test_a_wild_line_is_damage(tmp_path, wild):
    track = changed_track(tmp_path / "trial", lambda s: wild if s == 7 else trial_at(s), 9)
    assert track.damaged_lines == 1
