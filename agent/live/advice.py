"""The ways out of each state, in the same words for health and for a command's refusal."""

from collections.abc import Collection

from estimator.fix import Reason

_NAMED_POINTS = 3
_MENDS = {
    Reason.NO_EPOCHS: "`phasefix status` says why",
    Reason.NO_SIGNALS: "the antenna needs open sky",
    Reason.NO_PHASE: "the antenna needs open sky",
    Reason.METHOD: 'set estimator.method = "full"',
}


def why_not_tracked(reason: Reason, points: Collection[str]) -> str:
    if reason is Reason.FRAME_LOST:
        return f"the known frame is lost: {new_footing(points)}"
    return f"{reason.value}: {_MENDS[reason]}" if reason in _MENDS else reason.value


def new_footing(points: Collection[str]) -> str:
    """For a frame that is lost or has drifted. One of the ways needs no point."""
    afresh = "stop the robot and run `phasefix reframe`, which starts afresh in a new frame"
    if not points:
        return f"{afresh}; or, on a surveyed point, `phasefix at LAT,LON,HEIGHT`"
    names = ", ".join([*points][:_NAMED_POINTS] + ["..."] * (len(points) > _NAMED_POINTS))
    return f"put the robot on a known point ({names}) and run `phasefix at NAME`; or {afresh}"
