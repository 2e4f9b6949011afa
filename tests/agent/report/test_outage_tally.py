from dataclasses import replace
from pathlib import Path

import pytest

from agent.report.figures import track_figures
from agent.report.track import read_track
from tests.agent.report.drives import write_jsonl
from tests.drivers.nmea.fixes import make_fix


@pytest.fixture
def lines(tmp_path):
    def of_a_replay(start_s, *counts, with_satellites=True):
        fixes = (
            replace(make_fix(start_s + n), outages_healed=healed, outages_unhealed=unhealed)
            for n, (healed, unhealed) in enumerate(counts)
        )
        path = write_jsonl(tmp_path / "part", fixes, with_satellites)
        return Path(path).read_text().splitlines(keepends=True)

    return of_a_replay


@pytest.fixture
def counted(tmp_path):
    def in_the_report(lines):
        (tmp_path / "track").write_text("".join(lines))
        figures = track_figures(read_track(str(tmp_path / "track")))
        return figures.get("outages_healed"), figures.get("outages_unhealed")

    return in_the_report


def test_a_healing_that_was_withdrawn_does_not_count(lines, counted):
    assert counted(lines(0, (0, 0), (0, 1), (1, 0), (1, 1), (2, 0), (1, 1))) == (1, 1)


def test_joined_tracks_add_up_and_a_line_sent_twice_counts_once(lines, counted):
    first, second = lines(0, (0, 0), (0, 1), (1, 0)), lines(10, (0, 1), (0, 2), (1, 1))
    assert counted(first + second) == counted(first + second[:1] + second) == (2, 1)


def test_a_piece_of_a_track_counts_what_happened_within_it(lines, counted):
    whole = lines(0, (0, 0), (5, 3), (5, 4), (6, 3), (6, 4))
    assert counted(whole[1:]) == (1, 1)
    assert counted(whole[2:4]) == (1, 0)
    assert counted(whole[::2]) == (6, 4)


def test_fixes_without_the_counts_give_no_figure(lines, counted):
    assert counted(lines(0, (0, 0), (1, 1), with_satellites=False)) == (None, None)


@pytest.mark.parametrize("wild", [-1, 10**400])
def test_a_line_with_a_wild_count_is_skipped(lines, counted, wild):
    assert counted(lines(0, (0, 0), (1, 1), (wild, 1))) == (1, 1)
