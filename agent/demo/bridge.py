"""How we and the receiver alone fare on RTK, through a gap in it, and at its return."""

from agent.demo.score import Errors, Scored

_AFTER_RETURN_S = 2.0  # in which a jump would still be the return's


class Bridge:
    """It goes by the agent's own word on RTK, from its first fix on."""

    def __init__(self) -> None:
        self._fixed, self._ours, self._receivers = Errors(), Errors(), Errors()
        self._our_steps, self._receiver_steps = Errors(), Errors()
        self._last: tuple[complex, complex] | None = None
        self._gap_start_s: float | None = None
        self._gap_end_s = 0.0
        self._is_back = False

    def add(self, scored: Scored) -> None:
        ours_m, receivers_m, now_s = scored.error_m, scored.receiver_error_m, scored.elapsed_s
        if ours_m is None or receivers_m is None or not scored.fix.frame_rtk:
            return
        if scored.fix.rtk == "fixed":
            self._fixed.add(ours_m)
            self._is_back = self._gap_start_s is not None
        elif self._fixed.count and not self._is_back:
            self._gap_start_s, self._gap_end_s = self._gap_start_s or now_s, now_s
            self._ours.add(ours_m)
            self._receivers.add(receivers_m)
        if self._last and self._gap_start_s and now_s <= self._gap_end_s + _AFTER_RETURN_S:
            self._our_steps.add(ours_m - self._last[0])
            self._receiver_steps.add(receivers_m - self._last[1])
        self._last = ours_m, receivers_m

    def summary(self) -> list[tuple[str, str]]:
        """Only what has happened."""
        rows = [("with RTK fixed", f"{self._fixed}, in the base's frame")] * bool(self._fixed.count)
        if self._gap_start_s:
            name = f"{self._gap_end_s - self._gap_start_s:.0f} s with no RTK fix"
            rows += [(name, f"{self._ours}"), ("  the receiver alone", f"{self._receivers}")]
        if self._is_back:
            ours_cm, theirs_cm = 100 * self._our_steps.worst_m, 100 * self._receiver_steps.worst_m
            rows += [
                ("largest jump", f"{ours_cm:.1f} cm, through the gap and RTK's return"),
                ("  the receiver alone", f"{theirs_cm:.1f} cm"),
            ]
        return rows
