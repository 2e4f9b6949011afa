"""When the stated error makes a position no fix."""

import pytest

from estimator.fix import Quality
from estimator.output.quality import QualityGate


@pytest.mark.parametrize(
    ("tracking", "error_m", "in_frame", "refused"),
    [
        (False, 14.0, True, False),
        (False, 16.0, True, True),
        (False, 16.0, False, False),  # before the first frame, a rough place is all there is
        (True, 16.0, True, False),  # the steps are precise again
    ],
)
def test_a_code_fix_that_is_lost_in_its_frame_is_no_fix(tracking, error_m, in_frame, refused):
    gate = QualityGate(dead_reckoning_limit_m=1.0)
    gate.follow(0.0, tracking)
    quality, _ = gate.grade(True, False, error_m, in_frame, lacks_point=False)
    assert quality is (Quality.NONE if refused else Quality.PHASE if tracking else Quality.CODE)
