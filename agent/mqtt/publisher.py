"""The loop's side of MQTT: it picks and numbers the messages, and never waits."""

import math
import time
from dataclasses import dataclass
from pathlib import Path

import msgspec

from agent.mqtt.courier import Courier, Letter
from agent.mqtt.names import parse_broker
from agent.mqtt.settings import MqttSettings
from agent.mqtt.thinning import Thinner
from agent.payloads import HealthPayload, fix_payload
from estimator.fix import Fix

_FRESH_S = 2.0  # a fix or sentence that waited longer is not for a live view
_CLOSE_S = 1.0


@dataclass(frozen=True, slots=True)
class PublisherStatus:
    connected: bool
    problem: str | None
    broker: str
    robot: str
    sent: int
    dropped: int
    connections: int
    track_waiting_bytes: int


class _Pace:
    """Passes the first instant of each period, so that 1 Hz of 10 falls on whole seconds."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._period: int | None = None

    def passes(self, time_s: float) -> bool:
        before, self._period = self._period, math.floor((time_s + 1e-3) * self._rate_hz)
        return self._rate_hz > 0 and self._period != before


class Publisher:
    """With no `state_directory`, the track of an outage is not kept."""

    def __init__(self, settings: MqttSettings, state_directory: Path | None) -> None:
        self._settings = settings
        self._robot = settings.robot_name()
        self._broker = str(parse_broker(settings.url))
        self._fix_pace, self._nmea_pace = _Pace(settings.fix_rate_hz), _Pace(settings.nmea_rate_hz)
        self._thinner = Thinner(settings.track_step_m)
        self._fix_seq: int | None = None
        self._health_seq = 0
        self._health_due_mono_s = -math.inf
        track_directory = None if state_directory is None else state_directory / "track"
        self._courier = Courier(settings, self._robot, track_directory)
        self._courier.start()

    def send_fix(self, fix: Fix, sentences: list[bytes], now_mono_s: float) -> None:
        """Takes every fix, and sends those that the rates call for."""
        self._courier.gnss_time = fix.time_gps_s, fix.leap_s, now_mono_s
        letters = []
        if self._fix_pace.passes(fix.time_gps_s):
            # Fixes are at least 10 ms apart, so a count that starts from the time in those
            # units keeps rising across restarts, with nothing stored.
            seq = round(fix.time_gps_s * 100) if self._fix_seq is None else self._fix_seq + 1
            self._fix_seq, payload = seq, fix_payload(fix, seq)
            encoded, in_track = msgspec.json.encode(payload), self._thinner.keeps(payload)
            letters.append(Letter("fix", encoded, time.monotonic() + _FRESH_S, in_track))
        if sentences and self._nmea_pace.passes(fix.time_gps_s):
            letters.append(Letter("nmea", b"".join(sentences), time.monotonic() + _FRESH_S))
        if letters:
            self._courier.post(letters)

    def health_due(self, now_mono_s: float) -> bool:
        return self._settings.health_rate_hz > 0 and now_mono_s >= self._health_due_mono_s

    def send_health(self, health: HealthPayload, now_mono_s: float) -> None:
        if not self._settings.health_rate_hz:
            return
        period_s = 1 / self._settings.health_rate_hz
        self._health_due_mono_s = now_mono_s + period_s
        status = self.status(now_mono_s)
        health = msgspec.structs.replace(
            health,
            seq=self._health_seq,
            mqtt_dropped=status.dropped,
            track_waiting_bytes=status.track_waiting_bytes,
        )
        self._health_seq += 1
        fresh_until_mono_s = time.monotonic() + period_s + _FRESH_S
        self._courier.post([Letter("health", msgspec.json.encode(health), fresh_until_mono_s)])

    def status(self, now_mono_s: float) -> PublisherStatus:
        courier, spool = self._courier, self._courier.spool
        waiting_bytes = 0 if spool is None else spool.waiting_bytes
        problems = [courier.problem]
        if spool is not None and (waiting_bytes or not courier.connected):
            problems.append(spool.problem)
        return PublisherStatus(
            connected=courier.connected,
            problem="; ".join(filter(None, problems)) or None,
            broker=self._broker,
            robot=self._robot,
            sent=courier.sent,
            dropped=courier.dropped + courier.overflowed,
            connections=courier.connections,
            track_waiting_bytes=waiting_bytes,
        )

    def alive(self) -> bool:
        return self._courier.is_alive()

    def close(self) -> None:
        self._courier.stop()
        self._courier.join(_CLOSE_S)
