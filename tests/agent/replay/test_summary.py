from dataclasses import replace

import numpy as np

from agent.replay.summary import Summary
from estimator.fix import Integrity, Quality, SatelliteUse
from tests.agent.mqtt.fixes import SATELLITES, fix_at


def text_of(*fixes):
    summary = Summary()
    for fix in fixes:
        summary.add(fix)
    return summary.text()


def test_a_frame_that_ended_far_off_is_told_with_the_mend():
    far = replace(fix_at(0, offset_m=19.6), frame_far=True)
    text = text_of(far, fix_at(1, quality=Quality.NONE))
    assert "ended 20 m off on the Earth; --set origin.frame=earth" in text
    assert "origin.frame" not in text_of(far, fix_at(1))


def test_the_earth_frame_has_one_error():
    text = text_of(replace(fix_at(0), frame_earth=True))
    assert "1.51 m on the Earth" in text and "follows the best estimate" in text
    assert "from the start" not in text


def test_the_outages_are_those_of_the_last_fix_even_without_a_position():
    healed = replace(fix_at(0), outages_healed=1200)
    last = replace(fix_at(1, quality=Quality.NONE), outages_healed=1199, outages_unhealed=2)
    assert "Outages   1,199 healed, 2 not" in text_of(healed, last)


def test_drifting_satellites_and_doubt_are_told_with_how_long_they_lasted():
    drifting = replace(SATELLITES, use=np.array([SatelliteUse.HOLD, SatelliteUse.DRIFTING]))
    verdicts = [Integrity.CHECKED] * 2 + [Integrity.DOUBTED] * 3 + [Integrity.OFF_START] * 2
    fixes = [replace(fix_at(n), integrity=verdict) for n, verdict in enumerate(verdicts)]
    text = text_of(*fixes[:-1], replace(fixes[-1], satellites=drifting))
    assert "Integrity for 3.0 s, the measurements contradict each other" in text
    assert "for 2.0 s, the code does not put the robot on origin.start" in text
    assert "for 1.0 s, E11 was left out" in text and "G05" not in text
    assert "Integrity" not in text_of(*fixes[:2])


def test_the_largest_shift_is_told_with_its_size():
    fixes = [
        replace(fix_at(n, position=fix_at(at_s).solution.position), frame=n + 1)
        for n, at_s in enumerate((0, 5, 7))
    ]
    assert "3: the track shifts between them, most at 2024-05-17T16:53:03.000Z, by 6.0" in text_of(
        *fixes
    )
