"""RXM-RAWX to `Epoch`. The layout is that of the u-blox F9 HPG interface description."""

import struct
from typing import NamedTuple

import numpy as np

from drivers.ubx.signals import SignalChooser
from estimator.gpstime import WEEK_S
from estimator.measurements import Epoch

_HEADER = struct.Struct("<dHbBB3x")
_RECORD = np.dtype(
    {
        "names": ["code", "phase", "doppler", "signal", "lock", "cn0", "phase_sigma", "tracking"],
        "formats": ["<f8", "<f8", "<f4", "<u4", "<u2", "u1", "u1", "u1"],
        "offsets": [0, 8, 16, 20, 24, 26, 28, 30],
        "itemsize": 32,
    }
)
_LEAP_KNOWN, _CLOCK_RESET = 1, 2  # recStat

# Looking a byte up is several times faster than masking and comparing it.
_BYTE = np.arange(256)
_CODE_VALID, _PHASE_VALID, _HALF_KNOWN, _HALF_SUBTRACTED = (_BYTE & bit > 0 for bit in (1, 2, 4, 8))
_SIGMA_VALID = _BYTE & 15 < 15
_SATURATED_LOCK_MS = 64_500
_NO_PHASE_CYC = -0.5  # some firmware sends this with the valid flag set

# Far outside anything real, with room for a receiver clock that is tens of milliseconds off.
_MIN_CODE_M, _MAX_CODE_M = 1e6, 1e8
_MAX_PHASE_CYC = 1e10
_MAX_DOPPLER_HZ = 1e5
_WEEKS = range(1_024, 8_192)  # 1999 to 2137
_LEAPS_S = range(10, 60)


class Header(NamedTuple):
    time_gps_s: float | None  # None until the receiver knows the date
    leap_s: int | None
    clock_reset: bool


def read_header(payload: bytes) -> Header:
    week_s, week, leap_s, _, flags = _HEADER.unpack_from(payload)
    dated = week in _WEEKS and -1.0 <= week_s <= WEEK_S + 1.0
    return Header(
        time_gps_s=week * WEEK_S + week_s if dated else None,
        leap_s=leap_s if flags & _LEAP_KNOWN and leap_s in _LEAPS_S else None,
        clock_reset=bool(flags & _CLOCK_RESET),
    )


def read_epoch(payload: bytes, header: Header, chooser: SignalChooser) -> Epoch:
    """`header` is the payload's own, and dated."""
    time_gps_s = header.time_gps_s
    assert time_gps_s is not None
    records = np.frombuffer(payload, _RECORD, offset=_HEADER.size)
    code_m = records["code"]
    fit = _CODE_VALID.take(records["tracking"]) & (code_m > _MIN_CODE_M) & (code_m < _MAX_CODE_M)
    choice = chooser.choose((records["signal"] * fit).astype("<u4").tobytes(), time_gps_s)
    records = records.take(choice.rows)

    tracking = records["tracking"].astype(np.intp)
    phase_cyc, doppler_hz = records["phase"], records["doppler"]
    size_cyc = np.abs(phase_cyc)
    has_phase = _PHASE_VALID[tracking] & _SIGMA_VALID.take(records["phase_sigma"])
    has_phase &= (size_cyc > abs(_NO_PHASE_CYC)) & (size_cyc < _MAX_PHASE_CYC)
    has_doppler = np.abs(doppler_hz) < _MAX_DOPPLER_HZ

    lock_s = records["lock"] / 1_000.0
    lock_s[lock_s >= _SATURATED_LOCK_MS / 1_000.0] = np.inf
    if choice.switched_gps_s is not None:
        lock_s = np.clip(time_gps_s - choice.switched_gps_s, 0.0, lock_s)

    return Epoch(
        time_gps_s=time_gps_s,
        satellite=choice.satellite,
        frequency_hz=choice.frequency_hz,
        code_m=records["code"].copy(),
        phase_cyc=np.where(has_phase, phase_cyc, 0.0),
        has_phase=has_phase,
        doppler_hz=np.where(has_doppler, doppler_hz, 0.0).astype(np.float64),
        has_doppler=has_doppler,
        cn0_dbhz=records["cn0"].astype(np.float64),
        lock_s=lock_s,
        half_cycle_known=_HALF_KNOWN[tracking],
        half_cycle_subtracted=_HALF_SUBTRACTED[tracking],
        clock_reset=header.clock_reset,
        leap_s=header.leap_s,
    )
