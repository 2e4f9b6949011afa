"""Frames of each kind of vehicle, packed here without any of the decoder's tables."""

import itertools
import math
import struct
from pathlib import Path

from drivers.wheels.odometer import Odometer
from drivers.wheels.profiles import wheel_layout
from drivers.wheels.settings import WheelSettings
from drivers.wheels.signals import EXTENDED, Frame

DBC = str(Path(__file__).with_name("robot.dbc"))
TRACK_M, WHEELBASE_M, TURN_M = 0.583, 0.65, math.pi * 0.33


def dbc(**keys):
    return WheelSettings(profile="dbc", dbc=DBC, **keys)


def decode(settings, frames):
    odometer = Odometer(wheel_layout(settings), settings)
    return list(filter(None, [*map(odometer.feed, frames), odometer.flush(math.inf)]))


def speed_m_s(motion):
    return motion.forward_m / (motion.end_gps_s - motion.start_gps_s)


def gaps(motions):
    pairs = itertools.pairwise(motions)
    return [(a.end_gps_s, b.start_gps_s) for a, b in pairs if a.end_gps_s != b.start_gps_s]


def agilex_frame(time_s, speed, turn=0.0):
    return Frame(time_s, 0x221, struct.pack(">hh4x", round(speed * 1e3), round(turn * 1e3)))


def candump_line(frame):
    digits = f"{frame.can_id ^ EXTENDED:08X}" if frame.can_id & EXTENDED else f"{frame.can_id:03X}"
    return f"({frame.stamp_s:.6f}) can0 {digits}#{frame.data.hex().upper()}\n"


def _wrapped(value, bits):
    return round(value) % (1 << bits)


def _curvature(speed, turn):
    return turn / speed if abs(speed) > 1e-3 else 0.0


def _agilex(speed, turn, wheels_m):
    yield agilex_frame(0, speed, turn)[1:3]
    yield 0x311, struct.pack(">II", *(_wrapped(2**31 - 9000 + 1e3 * m, 32) for m in wheels_m))


def _hunter(speed, turn, wheels_m):
    curvature = _curvature(speed, turn)
    inner_rad = math.atan2(WHEELBASE_M * curvature, 1 - abs(curvature) * TRACK_M / 2)
    yield 0x221, struct.pack(">h4xh", round(speed * 1e3), round(inner_rad * 1e3))


def _ranger(speed, turn, wheels_m):
    curvature = _curvature(speed, turn)
    inner_rad = math.atan2(WHEELBASE_M / 2 * curvature, 1 - abs(curvature) * TRACK_M / 2)
    yield 0x291, bytes(2)
    yield 0x221, struct.pack(">h4xh", round(speed * 1e3), round(inner_rad * 1e3))


def _sides(speed, turn, wheels_m):
    return zip(wheels_m, (speed - turn * TRACK_M / 2, speed + turn * TRACK_M / 2), strict=True)


def _odrive(*state):
    for node, (metres, speed) in enumerate(_sides(*state)):
        yield node * 32 + 9, struct.pack("<ff", metres / TURN_M, speed / TURN_M)


def _vesc(*state):
    for node, (metres, speed) in enumerate(_sides(*state)):
        yield EXTENDED | 9 * 256 + node, struct.pack(">i4x", round(speed / TURN_M * 60 * 7))
        yield EXTENDED | 27 * 256 + node, struct.pack(">i4x", round(metres / TURN_M * 3 * 14))


def _canopen(*state):
    for node, sides in enumerate(_sides(*state), 1):
        yield 0x180 + node, struct.pack("<ii", *(round(v / TURN_M * 4096) for v in sides))


def _isobus(speed, turn, wheels_m):
    distance_mm = round(0xFAFF_0000 + 1e3 * sum(wheels_m) / 2) % 0xFB00_0000
    data = struct.pack("<HIxB", round(abs(speed) * 1e3), distance_mm, 0xFC | (speed >= 0))
    yield EXTENDED | 0x0CFE48F0, data
    right_per_km = -1e3 * _curvature(speed, turn)
    yield EXTENDED | 0x0CACFF1C, struct.pack("<H6x", round((right_per_km + 8032) * 4))


def _j1939(speed, turn, wheels_m):
    yield EXTENDED | 0x18FEF100, struct.pack("<xH5x", round(abs(speed) * 3.6 * 256))


def _car(speed, turn, wheels_m):
    handwheel_deg = 15 * math.degrees(math.atan(WHEELBASE_M * _curvature(speed, turn)))
    values = abs(speed) * 1e3, handwheel_deg * 10, math.degrees(turn) * 100, 1 if speed < 0 else 3
    yield 256, struct.pack("<HhhBx", *map(round, values))


def _multiplexed(speed, turn, wheels_m):
    for side, metres in enumerate(wheels_m):
        yield 257, struct.pack("<BHx", side, _wrapped(metres / TURN_M * 4096, 16))


_CAR = {"speed_signal": "CHASSIS.SPEED", "reverse_signal": "GEAR = Reverse"}
VEHICLES = {
    "agilex": (_agilex, WheelSettings()),
    "agilex counters": (_agilex, WheelSettings(reading="counters", steering="skid")),
    "agilex ackermann": (_hunter, WheelSettings(steering="ackermann")),
    "agilex four wheels": (_ranger, WheelSettings(steering="four_wheel")),
    "odrive": (_odrive, WheelSettings(profile="odrive")),
    "odrive speeds": (_odrive, WheelSettings(profile="odrive", reading="speeds")),
    "vesc": (_vesc, WheelSettings(profile="vesc")),
    "vesc speeds": (_vesc, WheelSettings(profile="vesc", reading="speeds")),
    "canopen": (_canopen, WheelSettings(profile="canopen")),
    "canopen speeds": (_canopen, WheelSettings(profile="canopen", reading="speeds", pdo_byte=4)),
    "isobus": (_isobus, WheelSettings(profile="isobus")),
    "isobus counters": (_isobus, WheelSettings(profile="isobus", reading="counters")),
    "j1939": (_j1939, WheelSettings(profile="j1939")),
    "dbc steering": (_car, dbc(**_CAR, turn_signal="HANDWHEEL", steering_ratio=15)),
    "dbc yaw rate": (_car, dbc(**_CAR, turn_signal="YAW_RATE")),
    "dbc counters": (
        _multiplexed,
        dbc(left_signal="ENCODERS.LEFT [counts]", right_signal="ENCODERS.RIGHT", signed=True),
    ),
}


def frames_of(vehicle, samples):
    """`samples` are rows of time, speed and turn rate."""
    pack, _ = VEHICLES[vehicle]
    wheels_m, before = (0.0, 0.0), None
    for time_s, speed, turn in samples:
        if before:
            half_s = (time_s - before[0]) / 2
            ahead_m = (speed + before[1]) * half_s
            apart_m = (turn + before[2]) * half_s * TRACK_M / 2
            wheels_m = wheels_m[0] + ahead_m - apart_m, wheels_m[1] + ahead_m + apart_m
        before = time_s, speed, turn
        yield from (Frame(time_s, *content) for content in pack(speed, turn, wheels_m))
