"""A reference that reads without fault, and would still give wrong figures."""

import re
from pathlib import Path

import numpy as np
import pytest

from agent.cli import main
from agent.report.clock import Way, find_clock_offset
from agent.report.scrutiny import rounding_notes
from drivers.tracks.reference import Reference
from tests.agent.report.drives import drive, place, write_jsonl, write_truth
from tests.drivers.nmea.fixes import NOON_GPS_S


def rows_m(times_s):
    """Up and down a field, with rows that differ only in their place."""
    return np.column_stack([20 * np.sin(times_s / 15), times_s / 30])


def straight_m(times_s):
    return np.column_stack([2 * times_s, 0 * times_s])


def offset(late_s, shape=rows_m, duration_s=600, step_s=1.0, shift_m=0.0, noise_m=0.005):
    times_s, theirs_s = np.arange(0, duration_s, 0.2), np.arange(0, duration_s, step_s)
    chance, frame = np.random.default_rng(1), 1.0 * (times_s > duration_s / 2)
    drift_m = chance.normal(0, 0.002, (len(times_s), 2)).cumsum(axis=0)
    ours_m = shape(times_s) + [1.5, -1.0] + drift_m + shift_m * frame[:, None]
    theirs_m = shape(theirs_s) + chance.normal(0, noise_m, (len(theirs_s), 2))
    theirs = Way(NOON_GPS_S + theirs_s + late_s, theirs_m, 0 * theirs_s)
    return find_clock_offset(Way(NOON_GPS_S + times_s, ours_m, frame), theirs)


@pytest.mark.parametrize("late_s", [0.1, -2, 18, -47.3, 7200, -19_782, -1024 * 604_800])
def test_any_offset_is_found(late_s):
    assert offset(late_s, shift_m=4).lag_s == pytest.approx(-late_s, abs=0.011)


def test_rows_that_are_alike_are_told_apart_by_their_place():
    assert offset(120 * np.pi, duration_s=1200).lag_s == pytest.approx(-120 * np.pi, abs=0.011)


@pytest.mark.parametrize("step_s", [0.1, 30])
def test_the_offset_is_found_at_any_rate_and_its_cause_is_named(step_s):
    assert offset(18, step_s=step_s) == (-18, "the leap seconds: stamps in GPS time, not UTC")


@pytest.mark.parametrize("shape", [rows_m, straight_m, lambda times_s: 0 * rows_m(times_s)])
@pytest.mark.parametrize("more", [{}, {"shift_m": 8}, {"noise_m": 0.5}, {"duration_s": 14}])
def test_clocks_that_agree_draw_no_remark(shape, more):
    assert offset(0, shape, **more) is None


@pytest.mark.parametrize("late_s", [0, 0.2])
def test_bursts_of_error_as_in_a_town_hide_no_offset(late_s):
    times_s = np.arange(0, 600, 0.2)
    bursts_m = 1.5 * (times_s % 100 < 1)[:, None] + 3 * (times_s[:, None] // 200)
    ours = Way(NOON_GPS_S + times_s, rows_m(times_s) + bursts_m, 0 * times_s)
    found = find_clock_offset(ours, Way(NOON_GPS_S + times_s + late_s, rows_m(times_s), ours.frame))
    assert (found.lag_s if found else 0) == pytest.approx(-late_s, abs=0.011)


def test_a_reference_from_a_wrong_base_is_not_blamed_on_its_clock():
    times_s = np.arange(0, 120, 0.2)
    way_m = np.column_stack([times_s / 2, 2 * np.sin(times_s**2 / 300)])
    ours = Way(NOON_GPS_S + times_s, way_m, 0 * times_s)
    assert find_clock_offset(ours, ours._replace(place_m=way_m + np.array([20, 0]))) is None


def test_a_straight_drive_at_one_speed_tells_the_offset_roughly():
    lag_s, cause = offset(18, straight_m)
    assert lag_s == pytest.approx(-18, abs=1) and cause.startswith("roughly")


@pytest.mark.parametrize(("late_s", "status"), [(-2, 0), (3600, 1)])
def test_the_terminal_and_the_page_name_the_offset_and_the_advice_mends_it(
    tmp_path, capsys, late_s, status
):
    track = write_jsonl(tmp_path / "track", drive(60), with_satellites=False)
    call = ["report", track, "--reference", write_truth(tmp_path / "truth", range(60), late_s)]
    assert main(call) == status
    said, page = capsys.readouterr().err, (tmp_path / "track.html").read_text()
    assert all(f"clock is {abs(late_s)} s" in text for text in (said, page))
    assert main([*call, *re.search(r"--time-offset \S+", said)[0].split()]) == 0
    said = capsys.readouterr().err
    assert "clock is" not in said and re.match(r"Horizontal error: \d\.\d cm", said)


def test_rounding_and_skipped_rows_are_named_in_the_terminal_and_the_page(tmp_path, capsys):
    track = write_jsonl(tmp_path / "track", drive(60), with_satellites=False)
    truth = Path(write_truth(tmp_path / "truth", range(60)))
    truth.write_text(re.sub(r"(\.\d{5})\d{4}", r"\1", truth.read_text())[:-9])
    assert main(["report", track, "--reference", str(truth)]) == 0
    for text in (capsys.readouterr().err, (tmp_path / "track.html").read_text()):
        assert "rounded to 1.11 m" in text and " truth, line 61: it is cut short" in text
        assert "clock is" not in text


@pytest.mark.parametrize(
    ("rounded", "words"),
    [
        (lambda deg: deg.round(6), "11.1 cm"),
        (lambda deg: (deg * 60).round(4) / 60, "18.5 cm"),
        (lambda deg: deg.astype(np.float32).astype(float).round(9), "42.4 cm"),
        (lambda deg: deg.round(7), None),
        (lambda deg: deg.round(9), None),
        (lambda deg: 0 * deg + deg[0].round(2), None),  # parked on a round number
    ],
)
def test_the_step_of_a_rounded_reference(rounded, words):
    angles_deg = np.array([(at.lat_deg, at.lon_deg) for at in map(place, range(900))])
    lat_deg, lon_deg = map(rounded, angles_deg.T)
    reference = Reference(np.arange(900.0), lat_deg, lon_deg, np.full(900, 70.0), None, 0)
    notes = rounding_notes(reference, error_m=0.05)
    assert [f"rounded to {words}" in note for note in notes] == [True] * bool(words)


def test_a_wild_row_and_repeated_times_are_named(tmp_path, capsys):
    track = write_jsonl(tmp_path / "track", drive(30), with_satellites=False)
    truth = Path(write_truth(tmp_path / "truth", range(30)))
    lines = truth.read_text().splitlines(keepends=True)
    lines[21] = lines[21].replace(",53.28", ",53.38")
    truth.write_text("".join([*lines, lines[9].replace(",53.28", ",53.38")]))
    assert main(["report", track, "--reference", str(truth)]) == 0
    said = capsys.readouterr().err
    assert "jumps by 11.1 km at 2025-06-14 12:00:20" in said and "were left out: 1." in said
