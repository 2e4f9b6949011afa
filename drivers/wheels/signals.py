"""Where numbers sit in CAN frames, and what they mean. Profiles are made of these."""

import functools
import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Literal, NamedTuple

EXTENDED = 1 << 31  # set in the id of a 29-bit frame, as SocketCAN has it
WHOLE_ID = EXTENDED | 0x1FFF_FFFF
FD_SIZES = (*range(9), 12, 16, 20, 24, 32, 48, 64)  # the bytes that each length code stands for
WILD = 1e30  # no measurement, factor or offset is this large, and their products could overflow
MOST_IDS = 4096  # that anything is remembered about


class Frame(NamedTuple):
    stamp_s: float
    can_id: int
    data: bytes
    bus: str = ""  # a log may hold several


def parameter_group(number: int, senders: tuple[int, ...] = ()) -> tuple[int, int]:
    """The id and mask of a J1939 parameter group, whatever its priority and destination."""
    mask = 0x3FF_FF00 if number >> 8 & 0xFF >= 0xF0 else 0x3FF_0000
    if senders:
        return EXTENDED | number << 8 | senders[0], EXTENDED | mask | 0xFF
    return EXTENDED | number << 8, EXTENDED | mask


@dataclass(frozen=True, slots=True)
class Field:
    """`size` bytes from `byte` on, read as one integer, or `bits` of it above `shift`."""

    byte: int
    size: int
    order: Literal["big", "little"]
    type: Literal["signed", "unsigned", "float"] = "signed"
    shift: int = 0
    bits: int = 0

    @property
    def modulus(self) -> int:
        """Where a counter in this field wraps; 0 if it never does."""
        return 0 if self.type == "float" else 1 << (self.bits or 8 * self.size)

    def reader(self) -> Callable[[bytes], float | None]:
        """`read`, and three times as quick for a plain integer."""
        code = {1: "b", 2: "h", 4: "i", 8: "q"}.get(self.size)
        if not code or self.bits or self.shift or self.type == "float":
            return self.read
        code = code if self.type == "signed" else code.upper()
        packing = struct.Struct(f"{'>' if self.order == 'big' else '<'}{self.byte}x{code}")
        unpack, size = packing.unpack_from, packing.size
        return lambda data: unpack(data)[0] if len(data) >= size else None

    def read(self, data: bytes) -> float | None:
        """None if the frame is too short, or holds no sane number."""
        end = self.byte + self.size
        if len(data) < end:
            return None
        width = self.bits or 8 * self.size
        raw = int.from_bytes(data[self.byte : end], self.order) >> self.shift & ((1 << width) - 1)
        if self.type == "float":
            (value,) = struct.unpack(">f" if width == 32 else ">d", raw.to_bytes(width // 8))
            return value if abs(value) < WILD else None
        return raw - (1 << width) if self.type == "signed" and raw >> (width - 1) else raw


class Quantity(Enum):
    """What a signal measures, in SI units, with forward and left positive."""

    SPEED = "speed"
    COUNTER = "distance"
    TURN_RATE = "turn rate"
    CURVATURE = "curvature"
    STEERING = "steering angle"  # of an imagined wheel in the middle of the steered axle
    INNER_STEERING = "inner wheel's steering angle"
    GEAR = "gear"
    MODE = "steering mode"


@dataclass(frozen=True, slots=True)
class Signal:
    """The quantity is the field's value times `scale`, plus `offset`."""

    quantity: Quantity
    can_id: int
    field: Field
    scale: float = 1.0
    offset: float = 0.0
    id_mask: int = WHOLE_ID
    valid: tuple[float, float] = (-math.inf, math.inf)  # other values mean "not available"
    modulus: int = 0  # of a counter that wraps before its field is full
    only_if: tuple[tuple[Field, frozenset[int]], ...] = ()  # multiplexers and status bits

    def matches(self, can_id: int) -> bool:
        return (can_id ^ self.can_id) & self.id_mask == 0

    def reader(self) -> Callable[[bytes], float | None]:
        """`read`, without the checks that this signal does not have."""
        is_plain = not self.only_if and self.valid == (-math.inf, math.inf)
        return self.field.reader() if is_plain else self.read

    def read(self, data: bytes) -> float | None:
        """The field's value, unscaled; None if this frame holds no measurement."""
        for field, allowed in self.only_if:
            if field.read(data) not in allowed:
                return None
        raw = self.field.read(data)
        return raw if raw is not None and self.valid[0] <= raw <= self.valid[1] else None


def id_filter(signals: Sequence[Signal]) -> Callable[[int], bool]:
    """Whether an id carries one of the signals. With none, every id passes."""

    @functools.lru_cache(MOST_IDS)
    def passes(can_id: int) -> bool:
        return not signals or any(signal.matches(can_id) for signal in signals)

    return passes


class Telltale(NamedTuple):
    """A signal that only another kind of vehicle sends, and what to tell the user then."""

    signal: Signal
    warning: str
    unless: float | None = None  # a value that any vehicle may send


@dataclass(frozen=True, slots=True)
class Layout:
    """The signals that tell one vehicle's motion."""

    travel: tuple[Signal, ...]  # the left and right wheel, or the vehicle as a whole
    turn: Signal | None = None  # if there is none, two wheels tell the turn
    sideways: Signal | None = None
    gear: Signal | None = None  # gives `travel` its sign
    reverse_gear: int = 0
    signed: bool = True  # `travel` is known to run backwards in reverse
    mode: Signal | None = None  # of four steered wheels, whose angle is `turn`
    spin: Signal | None = None  # their turn rate on the spot
    telltale: Telltale | None = None

    @property
    def signals(self) -> list[Signal]:
        others = self.turn, self.sideways, self.gear, self.mode, self.spin
        return [*self.travel, *filter(None, (*others, self.telltale and self.telltale.signal))]
