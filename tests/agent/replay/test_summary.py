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
