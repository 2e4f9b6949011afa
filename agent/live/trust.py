"""What health says about how far a position can be trusted."""

from collections.abc import Collection

from agent.live.advice import new_footing
from estimator.fix import Fix, Integrity

_CLEAR_SHARE = 0.9  # of the limit, so that an error which hovers about it warns only once
_MENDS = {
    Integrity.OFF_START: ": put the robot on the point and run `phasefix at`, or raise"
    " origin.sigma_m if the point itself is not known that well; `phasefix reframe` goes on"
    " without it",
    Integrity.UNCHECKED: ": a fault would go unnoticed",
}


def integrity_warning(fix: Fix) -> str | None:
    if fix.solution is None or fix.integrity == Integrity.CHECKED:
        return None
    if fix.reason is not None and fix.integrity == Integrity.UNCHECKED:
        return None  # a fix that is not phase-tracked has a warning already, which says why
    return f"{fix.integrity.value}{_MENDS.get(fix.integrity, '')}"


class Trust:
    def __init__(self, error_limit_m: float) -> None:
        self._limit_m = error_limit_m
        self._past_limit = False

    def error_warning(self, fix: Fix, points: Collection[str] = ()) -> str | None:
        if fix.solution is None or fix.reason is not None:
            return None
        error_m = fix.solution.relative.horizontal_m
        self._past_limit = 0 < self._limit_m * (_CLEAR_SHARE if self._past_limit else 1) < error_m
        if not self._past_limit:
            return None
        mend = new_footing(points)
        if fix.frame_earth:
            mend = "the Earth frame is still settling: allow half an hour, or raise the limit"
        elif fix.frame_rtk:
            mend = "an RTK fix that is taken ends that"
        return (
            f"the stated error has passed health.error_limit_m ({self._limit_m:.2f} m), and is"
            f" {error_m:.2f} m: {mend}"
        )
