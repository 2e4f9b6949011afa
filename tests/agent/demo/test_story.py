import re

import pytest

from agent.demo import story
from agent.demo.bridge import Bridge
from agent.demo.score import Score
from agent.demo.screen import Lines, Map
from agent.payloads import fix_payload
from drivers.simulated.simulation import Simulation
from tests.drive import Drive


@pytest.fixture(scope="module")
def played():
    """The demo's drive, without the wait."""
    scenario = story.scenario_of(story.DURATION_S, 0, with_rtk=True)
    drive = Drive(scenario, rtk=True, antenna_offset_m=story.ANTENNA_OFFSET_M)
    score = Score(Simulation(scenario))
    return score, [score.add(fix_payload(fix, 0)) for fix in drive.all_fixes]


def bridged(scored):
    bridge = Bridge()
    for one in scored:
        bridge.add(one)
    return bridge.summary()


def centimetres(text):
    return [float(figure) for figure in re.findall(r"([\d.]+) cm", text)]


def test_we_stay_through_the_gap_while_the_receiver_goes_astray_and_jumps_back(played):
    score, scored = played
    assert centimetres(dict(score.summary())["error from the start"])[0] < 6
    names, texts = zip(*bridged(scored), strict=True)
    assert names[:2] == ("with RTK fixed", "20 s with no RTK fix")
    fixed, gap, receivers_gap, jump, receivers_jump = (centimetres(text)[-1] for text in texts)
    assert max(fixed, gap) < 4
    assert jump < 2
    assert min(receivers_gap, receivers_jump) > 50


@pytest.mark.parametrize(("until_s", "rows"), [(30, 0), (40, 1), (50, 3)])
def test_a_demo_that_is_cut_short_tells_only_what_it_saw(played, until_s, rows):
    assert len(bridged(one for one in played[1] if one.elapsed_s < until_s)) == rows


def test_the_lines_tell_each_chapter(played, capsys):
    screen = Lines()
    for one in played[1]:
        screen.show(one)
    chapters = capsys.readouterr().out.split("\n-- ")[1:]
    expected = "carrier phase", "wheels alone", "carrier phase", "RTK fixed", "none", "RTK fixed"
    for chapter, words in zip(chapters, expected, strict=True):
        assert words in chapter.partition("\n")[2]


def test_the_map_shows_both_errors_within_a_terminal(played, capsys):
    scored = played[1]
    screen = Map([one.true_m for one in scored])
    for one in scored[::10]:
        screen.show(one)
    shown = re.sub(r"\x1b\[\d*[mKF]", "", capsys.readouterr().out)
    assert max(map(len, shown.splitlines())) < 80
    assert re.search(r"true error  \d\.\d cm \n.*receiver alone  [\d.]+ cm █{5}", shown)


def test_without_rtk_no_chapter_speaks_of_corrections_coming():
    scenario = story.scenario_of(story.DURATION_S, 0, with_rtk=False)
    assert (scenario.rtk, story.caption(scenario, 50)) == (None, "The sky is back.")
