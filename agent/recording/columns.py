"""Columns of numbers as parts of a block, in which a small number takes few bits.

Every step is exact for any bit pattern: integers wrap around, and what rounding loses is kept.
"""

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from agent.recording.blocks import Part

Integers = NDArray[np.int64]
Array = TypeVar("Array", bound=NDArray[Any])

_PLACES = np.arange(64, 0, -1, dtype=np.uint8)  # the length of a number whose first 1 is here
_MOST_STEPS = 2.0**62


def changes(values: Array) -> Array:
    """From each row to the next; the first row stays."""
    result = values.copy()
    result[1:] -= values[:-1]
    return result


def totals(values: Array) -> Array:
    """Undoes `changes`."""
    return values.cumsum(axis=0, dtype=values.dtype)  # type: ignore[return-value]


def to_grid(values: NDArray[np.floating[Any]], step: float) -> tuple[Integers, Integers]:
    """The nearest whole number of steps, and how far the value's bit pattern is from that one's."""
    with np.errstate(all="ignore"):
        exact = values.astype(np.float64) / step
        steps = np.rint(np.where(np.abs(exact) < _MOST_STEPS, exact, 0.0)).astype(np.int64)
    bits = f"<i{values.itemsize}"
    rest = values.view(bits) - (steps * step).astype(values.dtype).view(bits)
    return steps, rest.astype(np.int64)


def from_grid(steps: Integers, rest: Integers, step: float, size: int = 8) -> NDArray[Any]:
    """Undoes `to_grid`, for floats of `size` bytes."""
    floats, bits = f"<f{size}", f"<i{size}"
    patterns: NDArray[Any] = (steps * step).astype(floats).view(bits) + rest.astype(bits)
    return patterns.view(floats)


def pack_integers(values: Integers) -> list[Part]:
    """Each one's length in bits, which deflates well, and the bits after its first 1: noise."""
    folded = (values << 1) ^ (values >> 63)  # 0, -1, 1, -2 become 0, 1, 2, 3
    bits = np.unpackbits(folded.astype(">i8").view(np.uint8)).view(bool).reshape(-1, 64)
    lengths = np.where(folded != 0, _PLACES[bits.argmax(axis=1)], 0).astype(np.uint8)
    return [lengths, np.packbits(bits[lengths[:, None] > _PLACES])]


def unpack_integers(parts: Iterator[bytes], count: int) -> Integers:
    """Takes two parts. Raises `ValueError`."""
    lengths = take(parts, "u1", count)[:, None]
    bits, is_noise = lengths == _PLACES, lengths > _PLACES
    noise_bits = int(np.count_nonzero(is_noise))
    bits[is_noise] = np.unpackbits(take(parts, "u1", -(-noise_bits // 8)), count=noise_bits)
    folded = np.packbits(bits).view(">u8").astype(np.uint64)
    return (folded >> 1).view(np.int64) ^ -(folded & 1).view(np.int64)


def take(parts: Iterator[bytes], dtype: str, count: int) -> NDArray[Any]:
    """The next part. Raises `ValueError` unless it has that many values."""
    values = np.frombuffer(next(parts, b""), dtype)
    if len(values) != count:
        raise ValueError("a block's parts do not fit each other")
    return values
