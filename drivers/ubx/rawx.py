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
    choice = chooser.choose((records["signal"] * fit).tolist(), time_gps_s)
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
    code_m, cn0_dbhz = records["code"].copy(), records["cn0"].astype(np.float64)
    phase_cyc = np.where(has_phase, phase_cyc, 0.0)
    doppler_hz = np.where(has_doppler, doppler_hz, 0.0).astype(np.float64)
    half_known, half_subtracted = _HALF_KNOWN[tracking], _HALF_SUBTRACTED[tracking]

    def band(rows: slice, second_band: Epoch | None = None) -> Epoch:
        return Epoch(
            time_gps_s=time_gps_s,
            satellite=choice.satellite[rows],
            frequency_hz=choice.frequency_hz[rows],
            code_m=code_m[rows],
            phase_cyc=phase_cyc[rows],
            has_phase=has_phase[rows],
            doppler_hz=doppler_hz[rows],
            has_doppler=has_doppler[rows],
            cn0_dbhz=cn0_dbhz[rows],
            lock_s=lock_s[rows],
            half_cycle_known=half_known[rows],
            half_cycle_subtracted=half_subtracted[rows],
            clock_reset=header.clock_reset,
            leap_s=header.leap_s,
            second_band=second_band,
        )

    count = choice.first_band_rows
    return band(slice(count), band(slice(count, None)) if count < len(records) else None)
