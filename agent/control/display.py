"""A status in words."""

import textwrap
from collections.abc import Iterator

from msgspec import UNSET

from agent.control.protocol import CorrectionsLink, Status
from agent.frame_words import frame_words
from agent.payloads import INTEGRITIES, RTK_STATES, FixPayload, HealthPayload
from estimator.fix import USE_WORDS, OdometryState

_STATES = {0: "no position", 1: "code only", 5: "tracking carrier phase", 6: "wheels alone"}
_LABEL_WIDTH = 13


def status_text(status: Status, width: int = 100) -> str:
    return "\n".join(
        textwrap.fill(
            "".join(sign if sign.isprintable() else " " for sign in text),
            max(width, 40),
            initial_indent=label.ljust(_LABEL_WIDTH),
            subsequent_indent=" " * _LABEL_WIDTH,
            break_on_hyphens=False,
            break_long_words=False,
        )
        for label, text in _rows(status)
    )


def corrections_words(link: CorrectionsLink) -> str:
    last = "none yet" if link.age_s is None else f"the last came {link.age_s:.1f} s ago"
    return f"from {link.source}: {link.passed} messages passed on, {link.dropped} dropped; {last}"


def _rows(status: Status) -> Iterator[tuple[str, str]]:
    health, fix = status.health, status.fix
    yield "State", f"{_STATES[health.quality]} (quality {health.quality}); health: {health.level}"
    for problem in status.problems:
        yield problem.level.capitalize(), problem.text
    if fix is not None:
        yield from _position_rows(fix)
        if shift := status.last_shift:
            yield "Last shift", f"{shift.words} at {shift.time}"
        yield from _satellite_rows(fix)
    yield from _rtk_rows(health)
    if status.corrections:
        yield "Corrections", corrections_words(status.corrections)
    yield from _receiver_rows(status)
    rate = f"; {health.wheels_rate_hz:.0f} CAN frames a second" if health.wheels_rate_hz else ""
    idle = rate and not health.satellites_seen and health.odometry == "absent"
    state = "waiting for a fix" if idle else OdometryState[health.odometry.upper()].value
    yield "Odometry", state + rate
    for one in status.calibrations:
        distance = f"distance × {one.distance_scale:.4f} ± {one.distance_scale_sigma:.4f}"
        turn = f"turn × {one.turn_scale:.3f} ± {one.turn_scale_sigma:.3f}"
        delay = f"delay {one.delay_s:.3f} ± {one.delay_sigma_s:.3f} s"
        yield "", f"{one.source}: {distance}, {turn}, {delay}"
    usual, worst = _figure(health.latency_ms, ".1f"), _figure(health.latency_max_ms, ".1f")
    yield (
        "Latency",
        f"{usual} ms, of which {_figure(health.solve_ms, '.1f')} to solve; worst {worst}",
    )
    dropped = (
        f"{health.epochs_dropped} epochs, {health.receiver_bad_frames} damaged UBX messages,"
        f" {health.nmea_dropped} NMEA sentences, {health.mqtt_dropped} MQTT messages"
    )
    if health.wheels_dropped is not UNSET:
        dropped += f", {health.wheels_dropped} CAN frames"
    yield "Dropped", dropped
    yield "Slips", f"{health.slips}, of which {health.slips_repaired} repaired"
    if health.outages_healed is not UNSET:
        yield "Outages", f"{health.outages_healed} healed, {health.outages_unhealed} not"
    if mqtt := status.mqtt:
        state = "connected" if mqtt.connected else "not connected"
        yield "MQTT", f"{state} to {mqtt.broker} as {mqtt.robot}"
    yield "Points", ", ".join(status.points) or "none"
    memory, free = _figure(health.memory_mb, ".0f"), _figure(health.disk_free_mb, ".0f")
    usage = f"{memory} MB of memory, {free} MB free on disk"
    yield "Agent", f"up {health.uptime_s:.0f} s, {health.restarts} restarts; {usage}"


def _rtk_rows(health: HealthPayload) -> Iterator[tuple[str, str]]:
    if (state := RTK_STATES.get(health.rtk or "")) is None:
        return
    age_s, correction_age_s = health.rtk_fix_age_s, health.correction_age_s
    last = f"last fix {age_s:.1f} s ago" if isinstance(age_s, float) else "no fix yet"
    yield "RTK", f"{state.value}; {last}; false fixes refused: {health.rtk_false_fixes}"
    if isinstance(correction_age_s, float):
        station = f", from station {health.rtk_station}" * isinstance(health.rtk_station, int)
        yield "", f"the receiver's corrections are {correction_age_s:.1f} s old{station}"


def _receiver_rows(status: Status) -> Iterator[tuple[str, str]]:
    link, health = status.receiver, status.health
    if not health.receiver_connected:
        yield "Receiver", "not connected"
        return
    baud = f"{link.baud} baud" if link.baud else None
    rate = f"{_figure(health.receiver_rate_hz, '.1f')} Hz"
    yield "Receiver", ", ".join(filter(None, (link.model, link.firmware, link.port, baud, rate)))
    yield "", f"jamming {health.jamming}, spoofing {health.spoofing}, antenna {health.antenna}"


def _position_rows(fix: FixPayload) -> Iterator[tuple[str, str]]:
    yield "Time", fix.time
    if fix.lat_deg is None:
        return
    yield "Position", f"{fix.lat_deg:.8f}, {fix.lon_deg:.8f}, {fix.height_m:.3f} m ellipsoidal"
    relative = "" if fix.frame_earth else f"{fix.sigma_rel_m:.3f} m in the frame, "
    yield "Error (RMS)", f"{relative}{fix.sigma_abs_m:.3f} m on the Earth"
    if integrity := INTEGRITIES.get(fix.integrity or ""):
        yield "Integrity", integrity.value
    yield "Frame", frame_words(fix)
    heading = "unknown" if fix.heading_deg is None else f"{fix.heading_deg:.1f}°"
    yield "Motion", f"{fix.speed_m_s:.2f} m/s, heading {heading}"


def _satellite_rows(fix: FixPayload) -> Iterator[tuple[str, str]]:
    rows = fix.satellites or []
    yield "Satellites", f"{fix.satellites_used} used of {len(rows)}"
    for use, words in USE_WORDS.items():
        if names := [name for name, its_use, *_ in rows if its_use == use.name.lower()]:
            yield "", f"{words}: {' '.join(names)}"


def _figure(value: float | None, layout: str) -> str:
    return "-" if value is None else format(value, layout)
