"""Gathers every part's state into one level and reason."""

import statistics
from collections.abc import Collection, Iterable, Iterator

import msgspec

from agent.config.schema import HealthSettings
from agent.control.protocol import BrokerLink, CorrectionsLink, Problem, ReceiverLink, Status
from agent.live.parts import Parts
from agent.live.positioner import Positioner
from agent.live.rtk_health import rtk_warning
from agent.live.trust import Trust
from agent.live.vitals import Vitals
from agent.payloads import HealthPayload, fix_payload, rtk_fields, utc_text
from agent.state.store import Store
from agent.tracker import Tracker
from estimator.fix import Fix, OdometryState, Quality, Reason, SatelliteUse
from estimator.measurements import MotionSource

_RECENT_S = 60.0  # how long a fault that is over stays in health
_RECENT_DROP_S = 10.0
_HOT_C = 80.0  # a Raspberry Pi slows down from here
_BAD_ODOMETRY = (OdometryState.MISWIRED, OdometryState.WRONG_SCALE)


class Monitor:
    def __init__(
        self,
        settings: HealthSettings,
        parts: Parts,
        positioner: Positioner,
        tracker: Tracker,
        store: Store,
        now_mono_s: float,
    ) -> None:
        self._trust = Trust(settings.error_limit_m)
        self._parts = parts
        self._positioner = positioner
        self._tracker = tracker
        self._store = store
        self._start_mono_s = now_mono_s
        self._faults, self._fault_mono_s = 0, now_mono_s
        self.vitals = Vitals()

    def problems(self, others: Iterable[str | None], now_mono_s: float) -> list[Problem]:
        """The worst first, and a cause before its effects. An error means no position."""
        receiver, fix = self._parts.receiver.status(now_mono_s), self._positioner.fix
        reason = fix.reason.value if fix and fix.reason and fix.reason != Reason.NO_EPOCHS else None
        causes = (receiver.problem, reason, self._fault(now_mono_s), self._lag(now_mono_s))
        texts = list(filter(None, causes))
        errors = []
        if fix is None or fix.quality == Quality.NONE:
            errors = [Problem("error", texts.pop(0) if texts else Reason.NO_EPOCHS.value)]
        texts += filter(None, (receiver.warning, *self._warnings(fix, now_mono_s), *others))
        return errors + [Problem("warning", text) for text in dict.fromkeys(texts)]

    def health(self, problems: list[Problem], now_mono_s: float) -> HealthPayload:
        parts, positioner, vitals = self._parts, self._positioner, self.vitals
        receiver, wheels = parts.receiver.status(now_mono_s), parts.wheels.status(now_mono_s)
        broker = parts.publisher.status(now_mono_s) if parts.publisher else None
        relay = self._corrections(now_mono_s)
        fix = positioner.fix or self._tracker.no_position(0.0)
        now_gps_s, seen_mono_s = parts.clock.gps_s(now_mono_s), positioner.position_mono_s
        latencies_s, uses = positioner.latencies_s, positioner.uses.tolist()
        scales = {one.source: one.distance_scale for one in self._tracker.checkpoint.calibrations}
        return HealthPayload(
            time=None if now_gps_s is None else utc_text(now_gps_s, fix.leap_s),
            level=problems[0].level if problems else "ok",
            reason=problems[0].text if problems else None,
            uptime_s=round(now_mono_s - self._start_mono_s, 1),
            restarts=self._store.restarts,
            quality=fix.quality.value,
            fix_age_s=None if seen_mono_s is None else round(max(now_mono_s - seen_mono_s, 0), 2),
            frame=int(fix.frame),
            frame_known=bool(fix.frame_known),
            frame_earth=bool(fix.frame_earth),
            frame_far=bool(fix.frame_far),
            frame_lost=bool(fix.frame_lost),
            sigma_abs_m=_rounded(fix.solution.absolute.horizontal_m, 3) if fix.solution else None,
            integrity=fix.integrity.name.lower(),
            receiver_connected=receiver.connected,
            receiver_problem=receiver.problem or receiver.warning,
            receiver_rate_hz=_rounded(receiver.rate_hz, 2),
            receiver_bad_frames=receiver.counts.damaged_frames,
            jamming=receiver.jamming,
            spoofing=receiver.spoofing,
            antenna=receiver.antenna,
            satellites_seen=len(fix.satellites.satellite),
            satellites_used=int(fix.solution.satellites_used) if fix.solution else 0,
            odometry=fix.odometry.name.lower(),
            wheels_problem=wheels.problem,
            wheels_rate_hz=_rounded(wheels.frame_rate_hz, 1) if wheels.enabled else None,
            wheels_scale=_rounded(scales.get(MotionSource.WHEELS), 4),
            slips=uses[SatelliteUse.SLIPPED] + uses[SatelliteUse.REPAIRED],
            slips_repaired=uses[SatelliteUse.REPAIRED],
            outages_healed=self._tracker.outages.healed,
            outages_unhealed=self._tracker.outages.unhealed,
            solve_ms=_median_ms(positioner.solves_s),
            latency_ms=_median_ms(latencies_s),
            latency_max_ms=round(max(latencies_s) * 1e3, 2) if latencies_s else None,
            epochs_dropped=positioner.pacer.dropped,
            nmea_dropped=parts.outputs.status(now_mono_s).dropped,
            mqtt_dropped=broker.dropped if broker else 0,
            track_waiting_bytes=broker.track_waiting_bytes if broker else 0,
            memory_mb=vitals.memory_mb,
            temperature_c=vitals.temperature_c,
            disk_free_mb=vitals.disk_free_mb,
            correction_age_s=_rounded(fix.rtk.correction_age_s, 1) if fix.rtk else msgspec.UNSET,
            rtk_station=fix.rtk.station if fix.rtk else msgspec.UNSET,
            corrections_problem=relay.problem if relay else msgspec.UNSET,
            corrections_passed=relay.passed if relay else msgspec.UNSET,
            corrections_dropped=relay.dropped if relay else msgspec.UNSET,
            **rtk_fields(fix),
        )

    def status(self, problems: list[Problem], now_mono_s: float) -> Status:
        fix, publisher = self._positioner.fix, self._parts.publisher
        broker = publisher.status(now_mono_s) if publisher else None
        return Status(
            health=self.health(problems, now_mono_s),
            problems=problems,
            fix=fix_payload(fix, 0, with_satellites=True) if fix else None,
            receiver=msgspec.convert(
                self._parts.receiver.status(now_mono_s), ReceiverLink, from_attributes=True
            ),
            mqtt=msgspec.convert(broker, BrokerLink | None, from_attributes=True),
            calibrations=self._tracker.snapshot().calibrations,
            points=dict(self._store.points),
            last_shift=self._positioner.chronicle.last_shift,
            corrections=self._corrections(now_mono_s),
        )

    def _corrections(self, now_mono_s: float) -> CorrectionsLink | None:
        if (relay := self._parts.relay) is None:
            return None
        return msgspec.convert(relay.status(now_mono_s), CorrectionsLink, from_attributes=True)

    def _lag(self, now_mono_s: float) -> str | None:
        pacer = self._positioner.pacer
        if now_mono_s - pacer.dropped_mono_s > _RECENT_DROP_S:
            return None
        return (
            f"epochs were left out to stay current, up to {pacer.lag_s:.1f} s late: the processor"
            " is busy or the receiver's link stalled"
        )

    def _fault(self, now_mono_s: float) -> str | None:
        if self._faults != self._tracker.faults:
            self._faults, self._fault_mono_s = self._tracker.faults, now_mono_s
        if not self._faults or now_mono_s - self._fault_mono_s > _RECENT_S:
            return None
        return f"the estimator failed and was started again: {self._tracker.last_fault}"

    def _warnings(self, fix: Fix | None, now_mono_s: float) -> Iterator[str | None]:
        parts = self._parts
        if fix is not None and fix.frame_lost and fix.reason != Reason.FRAME_LOST:
            yield (
                "the earlier frame is lost, so the track may have shifted: use `phasefix at`,"
                " or `phasefix reframe` to do without it"
            )
        if fix is not None and fix.frame_far and fix.solution is not None:
            yield (
                f"the frame is {fix.solution.offset_m:.0f} m off on the Earth: stop the robot and"
                " run `phasefix reframe`, which moves the position by that much"
            )
        if (
            fix is not None
            and not fix.frame_known
            and (why := self._tracker.estimator.start_refusal)
        ):
            yield f"origin.start is not used: {why}"
        yield parts.relay.status(now_mono_s).problem if parts.relay else None
        yield rtk_warning(fix)
        yield from self._trust.warnings(fix)
        yield parts.outputs.status(now_mono_s).problem
        yield parts.wheels.status(now_mono_s).problem
        yield self._tracker.wheel_direction.problem
        yield parts.poses.status(now_mono_s).problem
        if fix is not None and fix.odometry in _BAD_ODOMETRY:
            yield f"odometry {fix.odometry.value}"
        if fix is not None and not fix.leap_confirmed:
            yield "UTC is unconfirmed: the satellites have not yet told the leap seconds"
        yield parts.publisher.status(now_mono_s).problem if parts.publisher else None
        yield self._store.problem
        yield self._store.points_problem
        if now_mono_s - self._start_mono_s <= _RECENT_S:
            yield from self._store.unreadable
        if (self.vitals.temperature_c or 0.0) >= _HOT_C:
            yield f"the board is at {self.vitals.temperature_c:.0f} °C: cool it"


def _median_ms(times_s: Collection[float]) -> float | None:
    return round(statistics.median(times_s) * 1e3, 2) if times_s else None


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(float(value), digits)
