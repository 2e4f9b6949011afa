import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from agent.report.comparison import compare, local_enu_m
from agent.report.figures import error_figures, track_figures
from agent.report.history import MOST_COLUMNS, SatelliteHistory
from agent.report.time_plot import COLUMNS, extremes
from agent.report.track import read_track
from drivers.tracks.reference import read_reference
from estimator.fix import Quality
from tests import needs
from tests.agent.report.drives import drive, place, write_jsonl, write_nmea, write_truth
from tests.drivers.nmea.fixes import make_fix


def figures_of(tmp_path, fixes, truth):
    track = read_track(write_jsonl(tmp_path / "track", fixes))
    comparison = compare(track, local_enu_m(track, track), read_reference(truth, 0.0))
    return track_figures(track) | error_figures(track, comparison)


@pytest.mark.parametrize(("interval_s", "truth_step_s"), [(1.0, 1.0), (0.5, 0.23)])
def test_the_figures_are_those_of_the_scoring_tool(tmp_path, interval_s, truth_step_s):
    fixes = list(drive(950, interval_s))
    truth = write_truth(tmp_path / "truth", np.arange(0, 960, truth_step_s))
    ours = figures_of(tmp_path, fixes, truth)

    def scored(accuracy):
        nmea = write_nmea(tmp_path / "nmea", fixes, accuracy=accuracy)
        command = [sys.executable, needs.shared("tools/score.py"), nmea, truth]
        return json.loads(subprocess.check_output(command))

    theirs, absolute = scored("relative"), scored("absolute")
    theirs["inside_absolute"] = absolute["inside_absolute"]
    theirs["claimed_absolute"] = absolute["claimed"]
    del theirs["phase_share"]  # of the compared fixes, where ours is of all epochs
    assert 0.1 < theirs["inside_relative"] < 0.99 and "drift_900" in theirs
    for name, value in theirs.items():
        # Both files round to a millimetre, which moves a few errors across their bound.
        assert ours[name] == pytest.approx(value, abs=0.01 if "inside" in name else 0.001), name


def test_a_known_drift_gives_known_figures(tmp_path):
    fixes = [make_fix(n, position=place(n, np.array([3 + n / 1000, 4, 0]))) for n in range(101)]
    figures = figures_of(tmp_path, fixes, write_truth(tmp_path / "truth", range(101)))
    expected = {"worst": 0.1, "horizontal": 0.0579, "drift_60": 0.06, "absolute": 5.030}
    expected |= {"inside_relative": 87 / 101, "inside_absolute": 0, "distance": 100}
    assert {name: figures[name] for name in expected} == pytest.approx(expected, abs=0.001)


def test_the_shift_at_a_known_point_is_counted_but_is_no_drift(tmp_path):
    fixes = [make_fix(n, position=place(n, np.array([1.5, 0, 0]))) for n in range(50)]
    fixes += [make_fix(n, position=place(n), frame=2) for n in range(50, 100)]
    truth = write_truth(tmp_path / "truth", np.arange(1, 100) - 0.01)
    figures = figures_of(tmp_path, fixes, truth)
    assert figures["frame_shifts"] == 1
    assert max(figures["worst"], figures["jump"]) < 0.02
    assert figures["absolute"] == pytest.approx(1.5 / 2**0.5, abs=0.02)


def test_slips_and_time_without_phase_are_counted(tmp_path):
    figures = track_figures(read_track(write_jsonl(tmp_path / "track", drive(205))))
    assert (figures["slips"], figures["repaired"], figures["wait_s"]) == (6, 4, 3)
    assert figures["tracked_share"] == 190 / 200


def test_a_track_without_phase_is_compared_from_its_first_fix(tmp_path):
    fixes = [replace(make_fix(n, Quality.CODE, position=place(n)), frame=0) for n in range(10)]
    figures = figures_of(tmp_path, fixes, write_truth(tmp_path / "truth", range(10)))
    assert (figures["coverage"], figures["tracked_share"], "wait_s" in figures) == (1, 0, False)


def test_a_day_of_satellites_fits_few_columns_and_keeps_every_slip():
    history = SatelliteHistory()
    for second in range(0, 86_400, 2):
        history.add(1e9 + second, [("G07", "hold" if second % 1000 else "repaired", 45, 0, 40, 0)])
    assert MOST_COLUMNS / 2 <= len(history.columns) <= MOST_COLUMNS
    assert history.totals() == {"G07": {"hold": 43_200 - 87, "repaired": 87}}


def test_thinning_for_a_plot_keeps_a_lone_peak_and_a_gap():
    times = np.delete(np.arange(100_000.0), slice(50_000, 60_000))
    values = np.where(times == 12_345, 7.0, 0.0)
    kept, least, greatest = extremes(times, values, times[-1])
    assert len(kept) <= COLUMNS + 1
    assert (np.nanmax(greatest), np.nanmax(least), np.isnan(kept).sum()) == (7, 0, 1)


def test_in_the_earth_frame_the_first_error_is_not_taken_out(tmp_path):
    errors_m = [max(0.0, 2 - 0.02 * second) for second in range(300)]
    fixes = [
        replace(
            make_fix(second, position=place(second, np.array([error_m, 0, 0]))), frame_earth=True
        )
        for second, error_m in enumerate(errors_m)
    ]
    figures = figures_of(tmp_path, fixes, write_truth(tmp_path / "truth", range(300)))
    rms_m = np.sqrt(np.mean(np.square(errors_m)))
    assert [figures["horizontal"], figures["absolute"]] == pytest.approx([rms_m] * 2, abs=0.002)


@pytest.mark.parametrize(("cut", "fixes"), [(1, 10), (30, 9)])
def test_a_track_s_last_line_needs_no_ending_but_must_be_whole(tmp_path, cut, fixes):
    write_jsonl(tmp_path / "track", drive(10))
    (tmp_path / "track").write_bytes((tmp_path / "track").read_bytes()[:-cut])
    track = read_track(str(tmp_path / "track"))
    assert (len(track.quality), "line 10" in track.first_damage) == (fixes, fixes == 9)
