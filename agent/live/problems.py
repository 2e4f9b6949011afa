"""What is wrong just now, the worst first, and whether a sound start would have it too."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from agent.config.schema import HealthSettings
from agent.control.protocol import Problem
from agent.live.advice import new_footing, why_not_tracked
from agent.live.pacing import Pacer
from agent.live.parts import Readings
from agent.live.rtk_health import rtk_warning
from agent.live.start import Start, Wait
from agent.live.trust import Trust, integrity_warning
from agent.live.vitals import Vitals
from agent.state.store import Store
from agent.tracker import Tracker
from drivers.receiver.status import ReceiverStatus
from estimator.fix import Fix, Integrity, OdometryState, Quality, Reason, RtkState

_RECENT_S = 60.0  # how long a fault that is over stays in health
_RECENT_DROP_S = 10.0
_HOT_C = 80.0  # a Raspberry Pi slows down from here
_BAD_ODOMETRY = (OdometryState.MISWIRED, OdometryState.WRONG_SCALE)
_LASTING = (Reason.FRAME_LOST, Reason.METHOD, Reason.PHASE_REFUTED)  # waiting mends none of them

_Concern = tuple[str | None, Wait]  # a problem, if there is one, and what would excuse it


@dataclass(frozen=True, slots=True)
class Problems:
    all: list[Problem]  # a cause before its effects; an error means no position
    awaited: set[str]  # the texts of those that are only stages of the start


class Examiner:
    def __init__(
        self,
        settings: HealthSettings,
        pacer: Pacer,
        tracker: Tracker,
        store: Store,
        now_mono_s: float,
    ) -> None:
        self._trust, self._start = Trust(settings.error_limit_m), Start(now_mono_s)
        self._pacer = pacer
        self._tracker = tracker
        self._store = store
        self._start_mono_s = now_mono_s
        self._faults, self._fault_mono_s = 0, now_mono_s

    def problems(
        self,
        fix: Fix | None,
        seen: Readings,
        vitals: Vitals,
        others: Iterable[str | None],
        now_mono_s: float,
    ) -> Problems:
        causes = [one for one in self._causes(fix, seen.receiver, now_mono_s) if one[0]]
        has_position = fix is not None and fix.quality != Quality.NONE
        if not (has_position or causes):
            causes = [(Reason.NO_EPOCHS.value, _receivers_wait(seen.receiver))]
        plain = (*self._of_board(vitals, now_mono_s), *others)
        concerns = (
            *causes,
            (seen.receiver.warning, Wait.NOTHING),
            *(self._of_frame(fix) if fix else ()),
            *self._of_position(fix, seen, now_mono_s),
            *self._of_links(fix, seen),
            *((text, Wait.NOTHING) for text in plain),
        )
        waits = {text: wait for text, wait in concerns if text}
        found = [Problem("warning", text) for text in waits]
        if not has_position:
            found[0] = Problem("error", found[0].text)
        awaited = {text for text, wait in waits.items() if self._start.excuses(wait, now_mono_s)}
        return Problems(found, awaited)

    def _causes(
        self, fix: Fix | None, receiver: ReceiverStatus, now_mono_s: float
    ) -> Iterator[_Concern]:
        yield receiver.problem, _receivers_wait(receiver)
        if fix and fix.reason and fix.reason != Reason.NO_EPOCHS:
            wait = Wait.NOTHING if fix.reason in _LASTING else Wait.PHASE
            if fix.reason is Reason.FRAME_LOST:  # a new frame would last only until the next start
                yield self._start_refusal(fix), Wait.NOTHING
                wait = Wait.RTK if fix.rtk else wait  # its first fix brings a frame
            yield why_not_tracked(fix.reason, self._store.points), wait
        if self._faults != self._tracker.faults:
            self._faults, self._fault_mono_s = self._tracker.faults, now_mono_s
        if self._faults and now_mono_s - self._fault_mono_s <= _RECENT_S:
            fault = self._tracker.last_fault
            yield f"the estimator failed and was started again: {fault}", Wait.NOTHING
        if now_mono_s - self._pacer.dropped_mono_s <= _RECENT_DROP_S:
            late = f"epochs were left out to stay current, up to {self._pacer.lag_s:.1f} s late"
            yield f"{late}: the processor is busy or the receiver's link stalled", Wait.CATCHING_UP

    def _of_frame(self, fix: Fix) -> Iterator[_Concern]:
        if fix.frame_lost and fix.reason != Reason.FRAME_LOST:
            lost = "the earlier frame is lost, so the track may have shifted"
            yield f"{lost}: {new_footing(self._store.points)}", Wait.NEW_FRAME
        if fix.frame_far and fix.solution is not None:
            far = f"the frame is {fix.solution.offset_m:.0f} m off on the Earth"
            mend = "stop the robot and run `phasefix reframe`, which moves the position that far"
            yield f"{far}: {mend}", Wait.RTK if fix.rtk else Wait.NOTHING
        yield self._start_refusal(fix), Wait.NOTHING

    def _start_refusal(self, fix: Fix) -> str | None:
        if fix.frame_known or not (why := self._tracker.estimator.start_refusal):
            return None
        mend = "correct it if it is wrong, or remove it unless the robot always starts there"
        return f"origin.start is not used: {why}; {mend}"

    def _of_position(
        self, fix: Fix | None, seen: Readings, now_mono_s: float
    ) -> Iterator[_Concern]:
        if relay := seen.relay:
            is_awaited = relay.is_waiting and relay.age_s is None
            yield relay.problem, Wait.CORRECTIONS if is_awaited else Wait.LINK
        if fix is None:
            return
        too_large = self._trust.error_warning(fix, self._store.points)
        is_tracked, rtk = fix.quality == Quality.PHASE, fix.rtk.state if fix.rtk else None
        for wait, is_reached in (
            (Wait.PHASE, is_tracked and fix.integrity == Integrity.CHECKED),
            (Wait.NEW_FRAME, is_tracked and not fix.frame_lost),
            (Wait.EARTH, is_tracked and not too_large),
            (Wait.RTK, rtk is RtkState.FIXED),
        ):
            if is_reached:
                self._start.reach(wait, now_mono_s)
        yield rtk_warning(fix), Wait.RTK if rtk in (RtkState.NONE, RtkState.FLOAT) else Wait.LINK
        is_unchecked = fix.integrity == Integrity.UNCHECKED
        yield integrity_warning(fix), Wait.PHASE if is_unchecked else Wait.NOTHING
        yield too_large, Wait.EARTH if fix.frame_earth else Wait.NOTHING

    def _of_links(self, fix: Fix | None, seen: Readings) -> Iterator[_Concern]:
        yield from ((problem, Wait.NOTHING) for problem in seen.outputs.problems)
        has_failed = seen.wheels.errors and not seen.wheels.opens
        yield seen.wheels.problem, Wait.NOTHING if has_failed else Wait.LINK
        yield self._tracker.wheel_direction.problem, Wait.NOTHING
        yield seen.poses.problem, Wait.LINK
        if fix is not None and fix.odometry in _BAD_ODOMETRY:
            yield f"odometry {fix.odometry.value}; see `phasefix calibrate --help`", Wait.NOTHING
        if fix is not None and not fix.leap_confirmed:
            text = "UTC is unconfirmed: the satellites have not yet told the leap seconds"
            yield text, Wait.LEAP_SECONDS
        if broker := seen.broker:
            yield broker.problem, Wait.LINK

    def _of_board(self, vitals: Vitals, now_mono_s: float) -> Iterator[str | None]:
        yield self._store.problem
        yield self._store.points_problem
        if now_mono_s - self._start_mono_s <= _RECENT_S:
            yield from self._store.unreadable
        if (vitals.temperature_c or 0.0) >= _HOT_C:
            yield f"the board is at {vitals.temperature_c:.0f} °C: cool it"


def _receivers_wait(receiver: ReceiverStatus) -> Wait:
    if not receiver.connected:
        return Wait.PORT
    if receiver.epoch_age_s is not None:
        return Wait.MEASUREMENTS
    if receiver.counts.undated_rawx:
        return Wait.DATE
    return Wait.SET_UP if receiver.setting_up else Wait.MEASUREMENTS
