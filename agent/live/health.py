"""Gathers every part's state into health and status."""

import statistics
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import msgspec

from agent.config.schema import HealthSettings
from agent.control.protocol import BrokerLink, CorrectionsLink, OutputLink, ReceiverLink, Status
from agent.live.parts import Parts, Readings
from agent.live.positioner import Positioner
from agent.live.problems import Examiner, Problems
from agent.live.vitals import Vitals
from agent.payloads import HealthPayload, fix_payload, rtk_fields, utc_text
from agent.state.store import Store
from agent.tracker import Tracker
from estimator.fix import SatelliteUse
from estimator.measurements import MotionSource


@dataclass(frozen=True, slots=True)
class Report:
    mono_s: float
    readings: Readings
    problems: Problems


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
        self._examiner = Examiner(settings, positioner.pacer, tracker, store, now_mono_s)
        self._parts = parts
        self._positioner = positioner
        self._tracker = tracker
        self._store = store
        self._start_mono_s = now_mono_s
        self.vitals = Vitals()

    def report(self, others: Iterable[str | None], now_mono_s: float) -> Report:
        fix, readings = self._positioner.fix, self._parts.readings(now_mono_s)
        problems = self._examiner.problems(fix, readings, self.vitals, others, now_mono_s)
        return Report(now_mono_s, readings, problems)

    def health(self, report: Report) -> HealthPayload:
        parts, positioner, vitals = self._parts, self._positioner, self.vitals
        now_mono_s, seen, problems = report.mono_s, report.readings, report.problems.all
        receiver, wheels, broker, relay = seen.receiver, seen.wheels, seen.broker, seen.relay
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
            nmea_dropped=seen.outputs.dropped,
            mqtt_dropped=broker.dropped if broker else 0,
            wheels_dropped=wheels.dropped,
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

    def status(self, report: Report) -> Status:
        fix, seen = self._positioner.fix, report.readings
        outputs = seen.outputs.outputs
        return Status(
            health=self.health(report),
            problems=report.problems.all,
            fix=fix_payload(fix, 0, with_satellites=True) if fix else None,
            receiver=msgspec.convert(seen.receiver, ReceiverLink, from_attributes=True),
            mqtt=msgspec.convert(seen.broker, BrokerLink | None, from_attributes=True),
            calibrations=self._tracker.snapshot().calibrations,
            points=dict(self._store.points),
            last_shift=self._positioner.chronicle.last_shift,
            corrections=msgspec.convert(seen.relay, CorrectionsLink | None, from_attributes=True),
            outputs=msgspec.convert(outputs, tuple[OutputLink, ...], from_attributes=True),
        )


def _median_ms(times_s: Collection[float]) -> float | None:
    return round(statistics.median(times_s) * 1e3, 2) if times_s else None


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(float(value), digits)
