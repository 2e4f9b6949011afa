"""The JSON that leaves the agent: MQTT messages and the lines of `--jsonl`.

Within a schema version, fields are only ever added, each with a default so that what an earlier
release wrote still opens. A value that is not known is null.
"""

import math
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal, TypeAlias

from msgspec import UNSET, Meta, Struct, UnsetType

from estimator.fix import Fix, Integrity, RtkState, Satellites, SatelliteUse, Solution
from estimator.gpstime import unix_from_gps
from estimator.satellites import satellite_name

SCHEMA_VERSION = 1
INTEGRITIES = {state.name.lower(): state for state in Integrity}  # by their names in a payload
RTK_STATES = {state.name.lower(): state for state in RtkState}

Level: TypeAlias = Literal["ok", "warning", "error"]
# name, use, elevation_deg, azimuth_deg, cn0_dbhz, repaired_cyc
SatelliteRow: TypeAlias = tuple[str, str, float, float, float, float]

_Latitude: TypeAlias = Annotated[float, Meta(ge=-90, le=90)]
_Longitude: TypeAlias = Annotated[float, Meta(ge=-180, le=180)]
_Count: TypeAlias = Annotated[int, Meta(ge=0)]
_Size: TypeAlias = Annotated[float, Meta(ge=0)]
_FrameEarth: TypeAlias = Annotated[
    bool, Meta(description="The position follows the best estimate on the Earth")
]
_FrameFar: TypeAlias = Annotated[
    bool, Meta(description="The frame was kept from its start, and has proved far off on the Earth")
]
_Integrity: TypeAlias = Annotated[
    str | None, Meta(description="checked, unchecked, doubted or off_start; more may be added")
]
# These are sent only with `rtk.enabled`.
_FrameRtk: TypeAlias = Annotated[
    bool | UnsetType, Meta(description="The frame is an RTK base's. Only with RTK on")
]
_Rtk: TypeAlias = Annotated[
    str | UnsetType,
    Meta(
        description="fixed, joining, refused, old, float, none or silent; more may be added."
        " Only with RTK on"
    ),
]
_RtkFixAge: TypeAlias = Annotated[
    _Size | UnsetType | None, Meta(description="Time since the last RTK fix that was taken")
]
_RtkFalseFixes: TypeAlias = Annotated[
    _Count | UnsetType, Meta(description="Spells in which the receiver's RTK fix was refused")
]
_USE_NAMES = {use.value: use.name.lower() for use in SatelliteUse}
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def _say(description: str) -> Meta:
    return Meta(description=description)


class FixPayload(Struct, frozen=True, kw_only=True, gc=False):
    """The antenna's position at one instant."""

    schema: Annotated[int, _say("Version of this layout")] = SCHEMA_VERSION
    seq: Annotated[int, _say("Rises by one with each fix; jumps forward at a restart")]
    time: Annotated[str, _say("UTC from the receiver, ISO 8601 with milliseconds")]
    time_gps_s: Annotated[float, _say("The same instant on the GPS scale, from 1980-01-06")]
    utc_confirmed: Annotated[bool, _say("The leap seconds came from the satellites")]
    quality: Annotated[
        Literal[0, 1, 5, 6], _say("0 no position, 1 code, 5 carrier phase, 6 dead reckoning")
    ]
    reason: Annotated[str | None, _say("Why the quality is not 5, in words")]
    frame: Annotated[int, _say("Rises whenever the track shifts to a new frame")]
    frame_known: Annotated[bool, _say("The frame is tied to a known point")]
    frame_earth: _FrameEarth = False
    frame_far: _FrameFar = False
    frame_lost: Annotated[bool, _say("An earlier frame could not be kept")]
    odometry: Annotated[
        str,
        _say(
            "absent, aligning, used, standing, slipping, doubted, miswired or wrong_scale;"
            " more may be added"
        ),
    ]
    integrity: _Integrity = None
    frame_rtk: _FrameRtk = UNSET
    rtk: _Rtk = UNSET
    rtk_fix_age_s: _RtkFixAge = UNSET
    rtk_false_fixes: _RtkFalseFixes = UNSET
    lat_deg: Annotated[_Latitude | None, _say("WGS 84 latitude")] = None
    lon_deg: Annotated[_Longitude | None, _say("WGS 84 longitude")] = None
    height_m: Annotated[float | None, _say("Height above the ellipsoid")] = None
    sigma_rel_m: Annotated[
        _Size | None, _say("RMS horizontal error in the frame; 95 % is 1.73 times")
    ] = None
    sigma_rel_east_m: Annotated[_Size | None, _say("Its east part")] = None
    sigma_rel_north_m: Annotated[_Size | None, _say("Its north part")] = None
    sigma_rel_up_m: Annotated[_Size | None, _say("Relative height error, 1 sigma")] = None
    sigma_abs_m: Annotated[_Size | None, _say("RMS horizontal error on the Earth")] = None
    sigma_abs_east_m: Annotated[_Size | None, _say("Its east part")] = None
    sigma_abs_north_m: Annotated[_Size | None, _say("Its north part")] = None
    sigma_abs_up_m: Annotated[_Size | None, _say("Absolute height error, 1 sigma")] = None
    east_m_s: Annotated[float | None, _say("Velocity to the east")] = None
    north_m_s: Annotated[float | None, _say("Velocity to the north")] = None
    up_m_s: Annotated[float | None, _say("Velocity upward")] = None
    speed_m_s: Annotated[_Size | None, _say("Horizontal speed; exactly 0 at rest")] = None
    speed_sigma_m_s: Annotated[_Size | None, _say("Its error, 1 sigma")] = None
    course_deg: Annotated[float | None, _say("Direction of travel, clockwise from north")] = None
    heading_deg: Annotated[float | None, _say("Where the nose points, likewise")] = None
    heading_sigma_deg: Annotated[_Size | None, _say("Its error, 1 sigma")] = None
    satellites_used: Annotated[int, _say("Satellites in the solution")] = 0
    hdop: Annotated[_Size | None, _say("Horizontal dilution of precision")] = None
    vdop: Annotated[_Size | None, _say("Vertical dilution of precision")] = None
    satellites: Annotated[
        list[SatelliteRow] | UnsetType,
        _say("Only in --jsonl: name, use, elevation_deg, azimuth_deg, cn0_dbhz, repaired_cyc"),
    ] = UNSET
    outages_healed: Annotated[
        _Count | UnsetType, _say("Only in --jsonl: as in health, from the replay's start")
    ] = UNSET
    outages_unhealed: Annotated[_Count | UnsetType, _say("Likewise")] = UNSET


class HealthPayload(Struct, frozen=True, kw_only=True, gc=False):
    """How the agent is doing. Counts run from its start."""

    schema: Annotated[int, _say("Version of this layout")] = SCHEMA_VERSION
    seq: Annotated[int, _say("Rises by one with each report; 0 at the agent's start")] = 0
    time: Annotated[str | None, _say("UTC from the receiver; null until it is known")] = None
    level: Annotated[Level, _say("The worst state of any part")]
    reason: Annotated[str | None, _say("Why the level is not ok, in words")]
    uptime_s: Annotated[float, _say("Time since the agent started")] = 0.0
    restarts: Annotated[int, _say("Earlier starts of the agent on this board")] = 0
    quality: Annotated[int, _say("Quality of the newest fix")] = 0
    fix_age_s: Annotated[float | None, _say("Time since the newest position")] = None
    frame: Annotated[int, _say("Frame counter of the newest fix")] = 0
    frame_known: Annotated[bool, _say("The frame is tied to a known point")] = False
    frame_earth: _FrameEarth = False
    frame_far: _FrameFar = False
    frame_lost: Annotated[bool, _say("An earlier frame could not be kept")] = False
    sigma_abs_m: Annotated[
        _Size | None, _say("RMS horizontal error on the Earth of the newest fix")
    ] = None
    integrity: _Integrity = None
    frame_rtk: _FrameRtk = UNSET
    rtk: _Rtk = UNSET
    rtk_fix_age_s: _RtkFixAge = UNSET
    rtk_false_fixes: _RtkFalseFixes = UNSET
    correction_age_s: Annotated[
        _Size | UnsetType | None, _say("Age of the receiver's corrections. Only with RTK on")
    ] = UNSET
    rtk_station: Annotated[_Count | UnsetType | None, _say("Their base's id. Likewise")] = UNSET
    corrections_problem: Annotated[
        str | UnsetType | None, _say("What is wrong with rtk.corrections. Only if that is set")
    ] = UNSET
    corrections_passed: Annotated[
        _Count | UnsetType, _say("RTCM messages written to the receiver. Likewise")
    ] = UNSET
    corrections_dropped: Annotated[
        _Count | UnsetType, _say("Those that were damaged, refused or too late. Likewise")
    ] = UNSET
    receiver_connected: Annotated[bool, _say("The receiver's port is open")] = False
    receiver_problem: Annotated[str | None, _say("What is wrong with the receiver")] = None
    receiver_rate_hz: Annotated[float | None, _say("Measured rate of epochs (readings)")] = None
    receiver_bad_frames: Annotated[int, _say("Damaged UBX messages skipped")] = 0
    jamming: Annotated[str | None, _say("Jamming: unknown, ok, warning or critical")] = None
    spoofing: Annotated[str | None, _say("False signals, with the same values")] = None
    antenna: Annotated[str | None, _say("unknown, ok, short or open")] = None
    satellites_seen: Annotated[int, _say("Satellites in the newest epoch")] = 0
    satellites_used: Annotated[int, _say("Satellites in the newest solution")] = 0
    odometry: Annotated[str, _say("As in the fix")] = "absent"
    wheels_problem: Annotated[str | None, _say("What is wrong with the wheels")] = None
    wheels_rate_hz: Annotated[float | None, _say("Measured rate of wheel readings")] = None
    wheels_scale: Annotated[float | None, _say("Learned ratio of true to claimed travel")] = None
    slips: Annotated[int, _say("Cycle slips found: jumps in a satellite's phase")] = 0
    slips_repaired: Annotated[int, _say("Those whose size was found, and taken out")] = 0
    # Unset only as read from release 0.1.0, which did not count them.
    outages_healed: Annotated[
        _Count | UnsetType, _say("Outages of the carrier phase whose whole cycles were recovered")
    ] = UNSET
    outages_unhealed: Annotated[
        _Count | UnsetType, _say("The others so far: their drift stays in the track and its error")
    ] = UNSET
    solve_ms: Annotated[float | None, _say("The estimator's usual time for an epoch")] = None
    latency_ms: Annotated[float | None, _say("Usual time from an epoch to its NMEA")] = None
    latency_max_ms: Annotated[float | None, _say("The longest such time lately")] = None
    epochs_dropped: Annotated[int, _say("Epochs left out to stay current")] = 0
    nmea_dropped: Annotated[int, _say("Sentences that a slow consumer lost")] = 0
    mqtt_dropped: Annotated[int, _say("Live messages that could not be sent")] = 0
    wheels_dropped: Annotated[
        _Count | UnsetType, _say("CAN frames lost in the controller, the kernel or the agent")
    ] = UNSET
    track_waiting_bytes: Annotated[int, _say("Track on disk that is still to be sent")] = 0
    memory_mb: Annotated[float | None, _say("The agent's resident memory")] = None
    temperature_c: Annotated[float | None, _say("The board's temperature")] = None
    disk_free_mb: Annotated[float | None, _say("Free space for the state directory")] = None


class StatusPayload(Struct, frozen=True, kw_only=True, gc=False):
    """Whether the robot is connected. Retained."""

    schema: Annotated[int, _say("Version of this layout")] = SCHEMA_VERSION
    seq: Annotated[int, _say("Counts the agent's connections; a will has its connection's")]
    time: Annotated[str | None, _say("UTC from the receiver; null in a will, or if unknown")]
    state: Annotated[Literal["online", "offline"], _say("Offline is also the last will")]
    reason: Annotated[str | None, _say("Why it is offline: stopped, or connection lost")]
    version: Annotated[str, _say("The release of phasefix")]


def utc_text(time_gps_s: float, leap_s: int) -> str:
    since_1970 = timedelta(milliseconds=round(unix_from_gps(time_gps_s, leap_s) * 1000))
    return (_UNIX_EPOCH + since_1970).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def fix_payload(fix: Fix, seq: int, with_satellites: bool = False) -> FixPayload:
    """Encode the result with `msgspec.json.encode`. The outages come with the satellites."""
    return FixPayload(
        seq=seq,
        time=utc_text(fix.time_gps_s, fix.leap_s),
        time_gps_s=round(float(fix.time_gps_s), 3),
        utc_confirmed=bool(fix.leap_confirmed),
        quality=fix.quality.value,
        reason=None if fix.reason is None else fix.reason.value,
        frame=int(fix.frame),
        frame_known=bool(fix.frame_known),
        frame_earth=bool(fix.frame_earth),
        frame_far=bool(fix.frame_far),
        frame_lost=bool(fix.frame_lost),
        odometry=fix.odometry.name.lower(),
        integrity=fix.integrity.name.lower(),
        satellites=_satellite_rows(fix.satellites) if with_satellites else UNSET,
        outages_healed=int(fix.outages_healed) if with_satellites else UNSET,
        outages_unhealed=int(fix.outages_unhealed) if with_satellites else UNSET,
        **({} if fix.solution is None else _solution_fields(fix.solution)),
        **rtk_fields(fix),
    )


def rtk_fields(fix: Fix) -> dict[str, Any]:
    """Those that a fix and health share."""
    if fix.rtk is None:
        return {}
    return {
        "frame_rtk": bool(fix.frame_rtk),
        "rtk": fix.rtk.state.name.lower(),
        "rtk_fix_age_s": _rounded(fix.rtk.fix_age_s, 100),
        "rtk_false_fixes": int(fix.rtk.false_fixes),
    }


def _rounded(value: float | None, scale: float = 1e3) -> float | None:
    """Several times quicker than `round(value, digits)`, and a plain float even from NumPy's."""
    return None if value is None or not math.isfinite(value) else round(value * scale) / scale


def _bearing(angle_deg: float | None) -> float | None:
    if angle_deg is None or not math.isfinite(angle_deg):
        return None
    return round(angle_deg * 100) % 36_000 / 100


def _solution_fields(solution: Solution) -> dict[str, Any]:
    relative, absolute = solution.relative, solution.absolute
    east_m_s, north_m_s, up_m_s = solution.velocity_enu_m_s
    return {
        "lat_deg": _rounded(solution.position.lat_deg, 1e9),
        "lon_deg": _rounded(solution.position.lon_deg, 1e9),
        "height_m": _rounded(solution.position.height_m),
        "sigma_rel_m": _rounded(relative.horizontal_m),
        "sigma_rel_east_m": _rounded(relative.east_m),
        "sigma_rel_north_m": _rounded(relative.north_m),
        "sigma_rel_up_m": _rounded(relative.up_m),
        "sigma_abs_m": _rounded(absolute.horizontal_m),
        "sigma_abs_east_m": _rounded(absolute.east_m),
        "sigma_abs_north_m": _rounded(absolute.north_m),
        "sigma_abs_up_m": _rounded(absolute.up_m),
        "east_m_s": _rounded(east_m_s),
        "north_m_s": _rounded(north_m_s),
        "up_m_s": _rounded(up_m_s),
        "speed_m_s": _rounded(solution.speed_m_s),
        "speed_sigma_m_s": _rounded(solution.speed_sigma_m_s),
        "course_deg": _bearing(solution.course_deg),
        "heading_deg": _bearing(solution.heading_deg),
        "heading_sigma_deg": _rounded(solution.heading_sigma_deg, 100),
        "satellites_used": int(solution.satellites_used),
        "hdop": _rounded(solution.hdop, 10),
        "vdop": _rounded(solution.vdop, 10),
    }


def _satellite_rows(satellites: Satellites) -> list[SatelliteRow]:
    return list(
        zip(
            map(satellite_name, satellites.satellite.tolist()),
            map(_USE_NAMES.__getitem__, satellites.use.tolist()),
            satellites.elevation_deg.astype(float).round(1).tolist(),
            satellites.azimuth_deg.astype(float).round(1).tolist(),
            satellites.cn0_dbhz.astype(float).round(1).tolist(),
            satellites.repaired_cyc.astype(float).round(2).tolist(),
            strict=True,
        )
    )
