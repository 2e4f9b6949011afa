import pytest

from agent.wheel_direction import WheelDirection
from estimator.measurements import Motion, MotionSource


def problem_after(steps_m, **fields):
    direction = WheelDirection()
    for step_m in steps_m:
        direction.add(Motion(0.0, 0.1, step_m, **fields))
    return direction.problem


@pytest.mark.parametrize(
    ("steps_m", "warns"),
    [
        ([-0.1] * 140, False),
        ([-0.1] * 160, True),
        ([-0.1] * 160 + [0.1] * 15, False),
        ([0.1] * 20 + [-0.1] * 600, True),
        ([0.005, -0.005] * 1000 + [-0.1] * 160, True),
    ],
    ids=["a short reverse", "only reverse", "then forward", "out of a dock", "jitter at rest"],
)
def test_a_robot_that_only_reverses_is_told_the_setting(steps_m, warns):
    assert ("wheels.distance_scale" in (problem_after(steps_m) or "")) == warns


@pytest.mark.parametrize("fields", [{"signed": False}, {"source": MotionSource.POSES}])
def test_only_wheels_that_know_their_direction_count(fields):
    assert problem_after([-1.0] * 20, **fields) is None
