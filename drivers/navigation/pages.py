"""Pages of a navigation message, and the tables that say where their fields lie."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

SEMICIRCLE_RAD = math.pi


@dataclass(frozen=True, slots=True)
class Page:
    """A subframe, word or string: the piece of a message that is sent and checked as one."""

    satellite: int
    number: int
    bits: int
    length: int
    frame: int = 0  # equal in pages of one repetition, for messages that have no issue number
    channel: int = 0  # GLONASS only
    on_l1cb: bool = False  # QZSS only: it came on L1 C/B, which newer satellites send for C/A

    def take(self, offset: int, width: int) -> int:
        return take(self.bits, self.length, offset, width)


Pages = Mapping[int, Page]  # one satellite's, by number


def take(bits: int, length: int, offset: int, width: int) -> int:
    """Offset 0 is the first bit sent, which is the most significant."""
    return bits >> (length - offset - width) & ((1 << width) - 1)


class Sign(Enum):
    NONE = auto()
    TWOS_COMPLEMENT = auto()
    MAGNITUDE = auto()


Part = tuple[int, int, int]  # page number, offset, width


@dataclass(frozen=True, slots=True)
class Field:
    sign: Sign
    scale: float
    parts: tuple[Part, ...]  # most significant first

    def count(self, pages: Pages) -> int:
        value = length = 0
        for number, offset, width in self.parts:
            page = pages[number]  # as `take`, whose two calls would cost more than the work
            value = value << width | page.bits >> (page.length - offset - width) & ~(-1 << width)
            length += width
        top = 1 << (length - 1)
        if self.sign is Sign.NONE or value < top:
            return value
        return value - 2 * top if self.sign is Sign.TWOS_COMPLEMENT else top - value

    def value(self, pages: Pages) -> float:
        return self.count(pages) * self.scale


def unsigned(scale: float, *parts: Part) -> Field:
    return Field(Sign.NONE, float(scale), parts)


def signed(scale: float, *parts: Part) -> Field:
    return Field(Sign.TWOS_COMPLEMENT, float(scale), parts)


def angle(scale: float, *parts: Part) -> Field:
    """Sent in semicircles, read in radians."""
    return signed(scale * SEMICIRCLE_RAD, *parts)


def sign_magnitude(scale: float, *parts: Part) -> Field:
    return Field(Sign.MAGNITUDE, float(scale), parts)


def values(table: Mapping[str, Field], pages: Pages) -> dict[str, float]:
    return {name: field.value(pages) for name, field in table.items()}
