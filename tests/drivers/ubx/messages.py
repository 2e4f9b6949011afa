"""UBX messages built by hand from the interface description."""

import struct

import numpy as np

from drivers.ubx.frames import encode_frame
from estimator.measurements import Epoch

WEEK = 2450


def signal(gnss=0, sv=1, sig=0, freq=0, code=2.2e7, phase=1.15e8, doppler=-900.5, **more):
    rest = {"lock_ms": 5_000, "cn0": 44, "phase_sigma": 2, "tracking": 7} | more
    quality = (rest["lock_ms"], rest["cn0"], 4, rest["phase_sigma"], 5, rest["tracking"])
    return struct.pack("<ddf4BH5Bx", code, phase, doppler, gnss, sv, sig, freq, *quality)


def rawx(week_s=100.0, signals=(), week=WEEK, leap_s=18, flags=1, count=None):
    count = len(signals) if count is None else count
    header = struct.pack("<dHbBBB2x", week_s, week, leap_s, count, flags, 1)
    return encode_frame(0x02, 0x15, header + b"".join(signals))


def sfrbx(gnss, sv, sig, words, freq=0):
    header = bytes([gnss, sv, sig, freq, len(words), 0, 2, 0])
    return encode_frame(0x02, 0x13, header + struct.pack(f"<{len(words)}I", *words))


def comparable(messages):
    """Epochs hold arrays, which `==` does not reduce to one truth."""
    return [_plain(message) for message in messages]


def _plain(value):
    if isinstance(value, Epoch):
        return [_plain(getattr(value, name)) for name in value.__slots__]
    return value.tolist() if isinstance(value, np.ndarray) else value
