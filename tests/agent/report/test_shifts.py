from dataclasses import replace

import numpy as np
from msgspec import structs

from agent.cli import main
from agent.report.shifts import MOST_KEPT
from agent.report.track import read_track
from estimator.fix import Quality
from tests.agent.report.drives import place, write_jsonl, write_truth
from tests.drivers.nmea.fixes import make_fix


def fix(seconds, frame, east_m):
    velocity_m_s = (1.5 * np.cos(seconds / 20), 1 / 15, 0.0)
    position = place(seconds, np.array([east_m, 0, 0]))
    return make_fix(seconds, position=position, frame=frame, velocity_enu_m_s=velocity_m_s)


def test_a_wrong_shift_heads_the_report_and_is_listed_with_its_time_and_size(tmp_path, capsys):
    fixes = [fix(n, 1 + n // 30, 8.0 * (30 <= n < 60)) for n in range(90)]
    track = write_jsonl(tmp_path / "track.jsonl", fixes)
    assert main(["report", track, "--reference", write_truth(tmp_path / "truth", range(90))]) == 0
    said = capsys.readouterr().err
    assert said.startswith("Largest shift: 8.00 m")
    assert "Worst on the Earth: 8.00 m" in said and "Worst error:" not in said
    page = (tmp_path / "track.html").read_text()
    cells = ("30 s", "8.00 m", "+8.00 m east, +0.00 m north, +0.00 m up", "0.0 cm", "8.00 m")
    assert "<th>12:00:30</th>" + "".join(f"<td>{cell}</td>" for cell in cells) in page
    assert main(["report", track]) == 0
    assert "Shifts of the frame (dotted lines): 2" in capsys.readouterr().err


def test_a_shift_across_a_gap_says_that_it_holds_the_travel(tmp_path):
    hidden = [replace(make_fix(n, Quality.NONE), frame=n % 2) for n in range(2, 20)]
    fixes = [fix(0, 0, 0), fix(1, 1, 0), *hidden, fix(20, 2, 0)]
    (jump,) = read_track(write_jsonl(tmp_path / "track", fixes)).shifts.kept
    assert jump.shift.words.endswith("with any travel in a gap of 19 s)")
    assert structs.replace(jump.shift, gap_s=-19).words.endswith("where time goes back)")


def test_of_many_shifts_all_are_counted_and_the_largest_are_kept(tmp_path):
    fixes = [fix(n, n + 1, 3.0 * (n >= 7)) for n in range(200)]
    shifts = read_track(write_jsonl(tmp_path / "track", fixes)).shifts
    assert (shifts.count, len(shifts.kept), max(shifts.kept).after) == (199, MOST_KEPT, 7)
