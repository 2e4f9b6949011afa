"""The receiver's bytes as parts of a block, and back to the last byte.

Nine tenths of them are RXM-RAWX, which deflate can hardly shorten. So each signal's measurements
are put in order of time, and only what the one before does not foretell is kept: the Doppler
foretells the phase, and the phase the code.

The constants here belong to the stored format. They decide its size alone, and must never change.
"""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agent.recording.blocks import MAX_BYTES, Part
from agent.recording.columns import (
    Integers,
    changes,
    from_grid,
    pack_integers,
    take,
    to_grid,
    totals,
    unpack_integers,
)
from drivers.ubx.frames import checksum, encode_frame

_RAWX = b"\xb5\x62\x02\x15"
_HEAD_AT, _HEAD_BYTES, _COUNT_AT = 6, 16, 11  # a payload's fixed part, and numMeas in it
_RECORD = np.dtype(
    [
        ("code", "<f8"),
        ("phase", "<f8"),
        ("doppler", "<f4"),
        ("signal", "<u4"),  # gnssId, svId, sigId, freqId
        ("lock", "<u2"),
        ("quality", "u1", 6),  # C/N0, three deviations, flags and a spare
    ]
)
_LEAST_EPOCHS = 3  # with fewer, nothing is gained

# In logs of the F9 and X20, the code moves in steps of 2^-32 ms of light, and the Doppler mostly
# in these. The phase fills its double, whose last bit is worth this much.
_CODE_STEP_M = 299_792.458 / 2**32
_DOPPLER_STEP_HZ = 2.0**-12
_PHASE_STEP_CYC = 2.0**-26
_SLIP_STEPS = 8 << 26  # a phase that is this far from its forecast says nothing of the code

_L1_KHZ, _L2_KHZ, _L5_KHZ, _E5B_KHZ = 1_575_420, 1_227_600, 1_176_450, 1_207_140
_GLONASS, _GLONASS_SPACING = 6, 2_848  # a channel is this fraction of its band's frequency
_CARRIERS_KHZ = np.full((8, 16), _L1_KHZ)  # by gnssId and sigId
_CARRIERS_KHZ[0, 3:5], _CARRIERS_KHZ[0, 6:8] = _L2_KHZ, _L5_KHZ
_CARRIERS_KHZ[2, 3:11] = *[_L5_KHZ] * 2, *[_E5B_KHZ] * 2, *[1_278_750] * 4
_CARRIERS_KHZ[3, :5] = 1_561_098, 1_561_098, _E5B_KHZ, _E5B_KHZ, 1_268_520
_CARRIERS_KHZ[3, 7:9], _CARRIERS_KHZ[3, 10] = _L5_KHZ, 1_268_520
_CARRIERS_KHZ[5, 4:6], _CARRIERS_KHZ[5, 8:10] = _L2_KHZ, _L5_KHZ
_CARRIERS_KHZ[_GLONASS, :3], _CARRIERS_KHZ[7] = (1_602_000, 1_602_000, 1_246_000), _L5_KHZ


def pack(data: bytes) -> list[Part]:
    others, payloads = _split(data)
    if len(payloads) < _LEAST_EPOCHS:
        return [data]
    heads = np.frombuffer(b"".join(one[:_HEAD_BYTES] for one in payloads), np.uint8)
    heads = heads.reshape(-1, _HEAD_BYTES)
    records = np.frombuffer(b"".join(one[_HEAD_BYTES:] for one in payloads), _RECORD)
    order, interval_ms = _by_signal(heads, records["signal"])
    parts: list[Part] = [
        b"".join(others),
        struct.pack(f"<{len(payloads)}I", *map(len, others[:-1])),
        changes(heads).T.tobytes(),
        records["signal"].tobytes(),
    ]
    return parts + _pack_records(records.take(order), interval_ms)


def unpack(parts: list[bytes]) -> bytes:
    """Raises `ValueError`."""
    if len(parts) == 1:
        return parts[0]
    others, gaps, *later = parts
    rest, count = iter(later), len(gaps) // 4
    heads = totals(take(rest, "u1", count * _HEAD_BYTES).reshape(_HEAD_BYTES, count).T)
    sizes = heads[:, _COUNT_AT].astype(np.int64)
    if len(others) + 24 * count + _RECORD.itemsize * sizes.sum() > MAX_BYTES:
        raise ValueError("a block expands too far")
    signals = take(rest, "<u4", int(sizes.sum()))
    order, interval_ms = _by_signal(heads, signals)
    records = np.empty(len(signals), _RECORD)
    records[order] = _unpack_records(rest, signals[order], interval_ms)

    pieces, used, row = [], 0, 0
    for head, gap, size in zip(heads, np.frombuffer(gaps, "<u4").tolist(), sizes, strict=True):
        payload = head.tobytes() + records[row : row + size].tobytes()
        pieces += [others[used : used + gap], encode_frame(_RAWX[2], _RAWX[3], payload)]
        used, row = used + gap, row + size
    return b"".join(pieces) + others[used:]


def _split(data: bytes) -> tuple[list[bytes], list[bytes]]:
    """The payloads of the intact RAWX, and the other bytes before, between and after them."""
    others, payloads, used, search = [], [], 0, 0
    while 0 <= (start := data.find(_RAWX, search)) < len(data) - _HEAD_AT - _HEAD_BYTES:
        size = _HEAD_BYTES + _RECORD.itemsize * data[start + _HEAD_AT + _COUNT_AT]
        end, search = start + _HEAD_AT + size, start + 1
        stated = int.from_bytes(data[start + len(_RAWX) : start + _HEAD_AT], "little")
        if stated == size and checksum(data[start + 2 : end]) == data[end : end + 2]:
            others.append(data[used:start])
            payloads.append(data[start + _HEAD_AT : end])
            used = search = end + 2
    return [*others, data[used:]], payloads


def _by_signal(heads: NDArray[np.uint8], signals: NDArray[Any]) -> tuple[Integers, Integers]:
    """The order that puts each signal's records together, and in it the time since the last."""
    order = signals.argsort(kind="stable")
    time_ms = to_grid(np.frombuffer(heads[:, :8].tobytes(), "<f8"), 1e-3)[0]
    return order, changes(time_ms.repeat(heads[:, _COUNT_AT])[order])


def _pack_records(records: NDArray[Any], interval_ms: Integers) -> list[Part]:
    doppler, doppler_rest = to_grid(records["doppler"], _DOPPLER_STEP_HZ)
    phase, phase_rest = to_grid(records["phase"], _PHASE_STEP_CYC)
    code, code_rest = to_grid(records["code"], _CODE_STEP_M)
    forecast = _phase_forecast(doppler, interval_ms)
    phase_miss = changes(phase) - forecast
    code_miss = changes(code) - _code_forecast(records["signal"], forecast, phase_miss)
    # The code's steps start from an offset that each kind of signal keeps.
    columns = changes(doppler), doppler_rest, phase_miss, phase_rest, code_miss, changes(code_rest)
    return [
        *(part for column in columns for part in pack_integers(column)),
        *changes(records["lock"]).view(np.uint8).reshape(-1, 2).T,
        *changes(records["quality"]).T,
    ]


def _unpack_records(
    parts: Iterator[bytes], signals: NDArray[Any], interval_ms: Integers
) -> NDArray[Any]:
    count = len(signals)
    doppler_change, doppler_rest, phase_miss, phase_rest, code_miss, code_rest_change = (
        unpack_integers(parts, count) for _ in range(6)
    )
    planes = np.stack([take(parts, "u1", count) for _ in range(8)], axis=1)
    doppler = totals(doppler_change)
    forecast = _phase_forecast(doppler, interval_ms)
    code = totals(code_miss + _code_forecast(signals, forecast, phase_miss))
    records = np.empty(count, _RECORD)
    records["signal"] = signals
    records["doppler"] = from_grid(doppler, doppler_rest, _DOPPLER_STEP_HZ, size=4)
    records["phase"] = from_grid(totals(forecast + phase_miss), phase_rest, _PHASE_STEP_CYC)
    records["code"] = from_grid(code, totals(code_rest_change), _CODE_STEP_M)
    records["lock"] = totals(np.frombuffer(planes[:, :2].tobytes(), "<u2"))
    records["quality"] = totals(planes[:, 2:])
    return records


def _phase_forecast(doppler: Integers, interval_ms: Integers) -> Integers:
    """The phase falls by the mean of two Dopplers times the interval.

    Forecasts are in whole steps, so that every machine finds the same.
    """
    fall: Integers = (2 * doppler - changes(doppler)) * interval_ms * 8_192 // 1_000
    return -fall


def _code_forecast(signals: NDArray[Any], forecast: Integers, phase_miss: Integers) -> Integers:
    """The code moves as far as the phase."""
    system, kind, channel = signals & 7, signals >> 16 & 15, (signals >> 24).astype(np.int64) - 7
    carrier_khz = _CARRIERS_KHZ[system, kind]
    carrier_khz += np.where(system == _GLONASS, carrier_khz * channel // _GLONASS_SPACING, 0)
    held = (phase_miss > -_SLIP_STEPS) & (phase_miss < _SLIP_STEPS)
    steps: Integers = (forecast + np.where(held, phase_miss, 0)) * 64 // carrier_khz
    return steps
