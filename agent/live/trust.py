"""What health says about how far a position can be trusted."""

from collections.abc import Iterator

from estimator.fix import Fix, Integrity

_CLEAR_SHARE = 0.9  # of the limit, so that an error which hovers about it warns only once
_MENDS = {
    Integrity.OFF_START: ": put the robot on the point and run `phasefix at`, or raise"
    " origin.sigma_m if the point itself is not known that well",
    Integrity.UNCHECKED: ": a fault would go unnoticed",
}


class Trust:
    def __init__(self, error_limit_m: float) -> None:
        self._limit_m = error_limit_m
        self._past_limit = False

    def warnings(self, fix: Fix | None) -> Iterator[str]:
        if fix is None or fix.solution is None:
            return
        # A fix that is not phase-tracked has a warning already, which says why.
        tracked = fix.reason is None
        if fix.integrity != Integrity.CHECKED and (tracked or fix.integrity != Integrity.UNCHECKED):
            yield fix.integrity.value + _MENDS.get(fix.integrity, "")
        if not tracked:
            return
        error_m = fix.solution.relative.horizontal_m
        self._past_limit = 0 < self._limit_m * (_CLEAR_SHARE if self._past_limit else 1) < error_m
        if self._past_limit:
            mend = "`phasefix at` on a known point ends that"
            if fix.frame_earth:
                mend = "the Earth frame is still settling, which takes about half an hour"
            elif fix.frame_rtk:
                mend = "an RTK fix that is taken ends that"
            yield (
                f"the stated error has passed health.error_limit_m ({self._limit_m:.2f} m), and is"
                f" {error_m:.2f} m: {mend}"
            )
