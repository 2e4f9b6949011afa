"""Receivers' streams and events that are made from a seed, tame or wild."""

import math
import struct

from agent.recording.event_lines import rounded
from agent.recording.events import Marked, Moved, Solved
from agent.state.files import encode
from agent.state.formats import KnownPoint
from drivers.ubx.frames import encode_frame
from estimator.frames import Geodetic
from estimator.measurements import Motion, MotionSource

LIGHT_M_S = 299_792_458
# gnssId, sigId and the carrier of an F9P's signals, with GLONASS on channel -7.
SIGNALS = (
    *((0, 0, 1575.42e6), (0, 3, 1227.6e6), (2, 0, 1575.42e6), (2, 6, 1207.14e6)),
    *((3, 0, 1561.098e6), (3, 2, 1207.14e6), (6, 0, 1598.0625e6), (6, 2, 1242.9375e6)),
)
ODD_FLOATS = (0.0, -0.0, math.nan, math.inf, -math.inf, 5e-324, 1e38, -0.5)


def rawx(time_s, records):
    head = struct.pack("<dHbBBB2x", time_s, 2400, 18, len(records), 1, 1)
    return encode_frame(0x02, 0x15, head + b"".join(records))


def sky(rng, epochs, satellites=5):
    """RAWX at 10 Hz with a receiver's noise, and its code and Doppler in an F9P's steps."""
    ways = [(rng.uniform(2e7, 2.5e7), rng.uniform(-700, 700)) for _ in range(satellites)]
    code_step_m = LIGHT_M_S / 1e3 / 2**32
    for epoch in range(epochs):
        records = []
        for number, (start_m, speed_m_s) in enumerate(ways):
            for system, signal, carrier_hz in SIGNALS:
                range_m, wave_m = start_m + speed_m_s * epoch / 10, LIGHT_M_S / carrier_hz
                measured = (
                    round(rng.gauss(range_m, 0.05) / code_step_m) * code_step_m,
                    rng.gauss(range_m / wave_m, 0.01),
                    round(rng.gauss(-speed_m_s / wave_m, 0.1) * 4096) / 4096,
                )
                tracking = (system, number + 1, signal, 0, 64_500, rng.choice((41, 42)), 4, 1, 6, 7)
                records.append(struct.pack("<ddf4BH5Bx", *measured, *tracking))
        yield rawx(1000 + epoch / 10, records)


def wild_stream(rng):
    """Sound RAWX among ones with any bits, cut ones, other messages and noise."""

    def record():
        odd = struct.pack("<ddf", *rng.choices(ODD_FLOATS, k=3))
        signal = rng.choice((bytes([0, 1, 0, 0]), bytes([6, 1, 2, 255]), rng.randbytes(4)))
        return rng.choice((odd, rng.randbytes(20))) + signal + rng.randbytes(8)

    pieces = []
    for sound in sky(rng, rng.randrange(12), satellites=rng.randrange(3)):
        time_s = rng.choice((*ODD_FLOATS, 604_799.9, 1e300))
        others = (
            rawx(time_s, [record() for _ in range(rng.choice((0, 1, 1, 3, 9, 255)))]),
            sound[: rng.randrange(len(sound))],
            encode_frame(0x02, 0x15, rng.randbytes(48)),
            encode_frame(0x0A, 0x04, sound),
            rng.randbytes(rng.randrange(40)),
        )
        pieces += [sound, *rng.sample(others, rng.randrange(3))]
    return b"".join(pieces)


def event_lines(rng, count, wild=False):
    events, end_gps_s = [], 1_451_729_219.283
    for _ in range(count):
        start_gps_s, end_gps_s = end_gps_s, end_gps_s + rng.uniform(0.03, 0.04)
        way = rng.gauss(0.06, 1e-4), rng.gauss(0, 1e-5), 0.0, rng.gauss(0, 2e-4)
        motion = rounded(Motion(start_gps_s, end_gps_s, *way))
        numbers = [start_gps_s, end_gps_s, motion.forward_m, motion.left_m, 0.0, motion.turn_rad]
        if wild:
            numbers[rng.randrange(6)] = rng.choice((*ODD_FLOATS, rng.random(), -1e300, None))
        events.append(Moved(*numbers, True, MotionSource.WHEELS))
        if wild:
            mark = Marked('["motion",1,2,3,4,5,6,\x01é', KnownPoint(Geodetic(1.0, 2.0, 3.0), 1.0))
            events += rng.sample([Solved(end_gps_s, True), mark], rng.randrange(3))
    return b"".join(encode(event) + b"\n" for event in events)
