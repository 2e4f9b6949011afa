"""What is known of one robot, and whether it needs attention."""

import math
from typing import Literal, TypeAlias

from msgspec import UNSET, Struct

from agent.fleet.trail import Trail
from agent.mqtt.thinning import Thinner
from agent.payloads import INTEGRITIES, RTK_STATES, FixPayload, HealthPayload, StatusPayload
from agent.shifts import Shift, is_shift, shift_between, stretch
from estimator.fix import Integrity, Quality, RtkState

State: TypeAlias = Literal["ok", "warning", "error", "stale", "offline"]
_TRAIL_STEP_M = 0.3
_MAX_REASON_CHARS, _MAX_STATE_CHARS = 300, 40
_NAMESAKE = "two agents publish under this name: give each its own mqtt.robot"


class RtkRow(Struct, gc=False):
    state: str
    fix_age_s: float | None
    false_fixes: int
    frame_rtk: bool


class Row(Struct, gc=False):
    """A robot as the page lists it. The position is the last one known."""

    name: str
    state: State
    reason: str | None
    silent_s: float | None
    quality: int | None
    lat_deg: float | None
    lon_deg: float | None
    heading_deg: float | None
    sigma_rel_m: float | None
    sigma_abs_m: float | None
    frame: int | None
    frame_earth: bool
    rtk: RtkRow | None


class Robot:
    def __init__(self) -> None:
        self.fix: FixPayload | None = None
        self.health: HealthPayload | None = None
        self.status: StatusPayload | None = None
        self.last_shift: Shift | None = None
        self.trail = Trail()
        self.truth: Trail | None = None
        self._placed: FixPayload | None = None  # the newest fix with a position
        self._heard_mono_s: float | None = None
        self._rtk: RtkRow | None = None  # from a fix or from health, whichever came last
        self._offline = False
        self._setbacks_mono_s = (-math.inf,) * 3  # the last times that a fix's number fell
        self._thinner = Thinner(_TRAIL_STEP_M)

    @property
    def frame(self) -> int | None:
        """That of the last known position."""
        return None if self._placed is None else self._placed.frame

    def take_fix(self, fix: FixPayload, now_mono_s: float) -> None:
        if self.fix is not None and fix.seq < self.fix.seq:
            self._setbacks_mono_s = (*self._setbacks_mono_s[1:], now_mono_s)
        self.fix, self._heard_mono_s, self._offline = fix, now_mono_s, False
        self._rtk = _rtk_row(fix)
        if fix.lat_deg is not None and fix.lon_deg is not None:
            if self._placed and is_shift(self._placed, fix):
                self.last_shift = shift_between(self._placed, fix)
                self.take_past_fix(self._placed)  # where the old frame's line ends
            self._placed = fix
            if self._thinner.keeps(fix):
                self.take_past_fix(fix)

    def take_past_fix(self, fix: FixPayload) -> None:
        if fix.lat_deg is not None and fix.lon_deg is not None:
            self.trail.add(fix.time_gps_s, fix.lat_deg, fix.lon_deg, stretch(fix))

    def take_health(self, health: HealthPayload, now_mono_s: float) -> None:
        self.health, self._heard_mono_s, self._offline = health, now_mono_s, False
        self._rtk = _rtk_row(health)

    def take_status(self, status: StatusPayload) -> None:
        """A retained status may be days old, so it does not count as hearing from the robot."""
        self.status, self._offline = status, status.state == "offline"

    def row(self, name: str, now_mono_s: float, stale_s: float) -> Row:
        heard_mono_s, placed = self._heard_mono_s, self._placed
        silent_s = None if heard_mono_s is None else round(now_mono_s - heard_mono_s, 1)
        state, reason = self._judge(silent_s, stale_s)
        if state in ("ok", "warning") and now_mono_s - self._setbacks_mono_s[0] < 3 * stale_s:
            state, reason = "warning", _NAMESAKE
        return Row(
            name=name,
            state=state,
            reason=reason and reason[:_MAX_REASON_CHARS],
            silent_s=silent_s,
            quality=None if self.fix is None else self.fix.quality,
            lat_deg=None if placed is None else placed.lat_deg,
            lon_deg=None if placed is None else placed.lon_deg,
            heading_deg=None if placed is None else placed.heading_deg,
            sigma_rel_m=None if self.fix is None else self.fix.sigma_rel_m,
            sigma_abs_m=None if self.fix is None else self.fix.sigma_abs_m,
            frame=self.frame,
            frame_earth=self.fix is not None and self.fix.frame_earth,
            rtk=self._rtk,
        )

    def _judge(self, silent_s: float | None, stale_s: float) -> tuple[State, str | None]:
        fix, health = self.fix, self.health
        if self._offline and self.status is not None:
            return "offline", self.status.reason
        if silent_s is None:
            return "stale", "no live data yet"
        if silent_s > stale_s:
            return "stale", "nothing heard lately"
        if health is not None and health.level == "error":
            return "error", health.reason
        if fix is not None and fix.quality == Quality.NONE.value:
            return "error", fix.reason
        if health is not None and health.level == "warning":
            return "warning", health.reason
        if fix is not None and fix.quality != Quality.PHASE.value:
            return "warning", fix.reason
        integrity = INTEGRITIES.get(fix.integrity or "") if fix else None
        if integrity in (Integrity.DOUBTED, Integrity.OFF_START):  # health may be sent seldom
            return "warning", integrity.value
        if self._rtk and RTK_STATES.get(self._rtk.state) is RtkState.REFUSED:
            return "warning", f"RTK is {RtkState.REFUSED.value}"
        return "ok", None


def _rtk_row(message: FixPayload | HealthPayload) -> RtkRow | None:
    if message.rtk is UNSET:
        return None
    age_s = None if message.rtk_fix_age_s is UNSET else message.rtk_fix_age_s
    false_fixes = message.rtk_false_fixes or 0
    return RtkRow(message.rtk[:_MAX_STATE_CHARS], age_s, false_fixes, message.frame_rtk is True)
