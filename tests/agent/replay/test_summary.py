from dataclasses import replace

from agent.replay.summary import Summary
from estimator.fix import Quality
from tests.agent.mqtt.fixes import fix_at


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
