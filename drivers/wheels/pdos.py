"""Where CANopen nodes send their position. Each maker maps it elsewhere, so it is watched for."""

from collections.abc import Sequence
from typing import NamedTuple

from drivers.wheels.signals import Frame
from drivers.wheels.totals import counter_step

_BASES = (0x180, 0x280, 0x380, 0x480)  # of a node's four PDOs
_NODE_BITS = 0x7F
_FEWEST_STEPS = 5
_LARGEST_STEP = 1 << 23  # a larger one shows that the field ends in another's bytes
_AS_OFTEN = 0.9
# CiA 402's states as mask and value: ready and switched on, with power; enabled; and disabled.
_STATUS_WORDS = ((0x7F, 0x31), (0x7F, 0x33), (0x6F, 0x27), (0x24F, 0x240))


class Place(NamedTuple):
    base: int = _BASES[0]
    byte: int = 0

    def __str__(self) -> str:
        return f"wheels.pdo_base = 0x{self.base:X}, wheels.pdo_byte = {self.byte}"


DEFAULT_PLACE = Place()
_CIA_402_POSITION = Place(0x380, 2)  # the profile's own mapping: after the status word in PDO 3


class _Pdo:
    """For each byte, how often the 32 bits from there on moved as a position does."""

    def __init__(self, data: bytes) -> None:
        self.first = self._data = data
        self.changed = [False] * len(data)
        self.onward = [0] * max(len(data) - 3, 0)
        self._steps = [0.0] * len(self.onward)
        self._frames = self._status_words = 0

    @property
    def starts_with_status_word(self) -> bool:
        return self._status_words > _AS_OFTEN * self._frames

    def add(self, data: bytes) -> None:
        word = int.from_bytes(data[:2], "little")
        self._frames += 1
        self._status_words += any(word & mask == value for mask, value in _STATUS_WORDS)
        before = self._data
        if data == before or len(data) != len(before):
            return
        self._data = data
        self.changed = [was or a != b for was, a, b in zip(self.changed, before, data, strict=True)]
        for byte, last_step in enumerate(self._steps):
            old, new = (int.from_bytes(one[byte : byte + 4], "little") for one in (before, data))
            self._steps[byte] = step = counter_step(old, new, 1 << 32)
            # A speed goes on in one direction only while it ramps, and a current never does.
            if step * last_step > 0 and abs(step) < _LARGEST_STEP and step % 256:
                self.onward[byte] += 1


class Pdos:
    def __init__(self) -> None:
        self._pdos: dict[int, _Pdo] = {}

    def add(self, frame: Frame) -> None:
        if frame.can_id & ~_NODE_BITS in _BASES and frame.can_id & _NODE_BITS:
            if frame.can_id not in self._pdos:
                self._pdos[frame.can_id] = _Pdo(frame.data[:8])
            self._pdos[frame.can_id].add(frame.data[:8])

    def nodes(self) -> list[int]:
        return sorted({can_id & _NODE_BITS for can_id in self._pdos})

    def drives(self) -> list[int]:
        """The nodes whose first PDO starts with a status word."""
        return [node for node in self.nodes() if self.is_status_word(node, DEFAULT_PLACE)]

    def is_status_word(self, node: int, place: Place) -> bool:
        pdo = self._pdos.get(place.base + node)
        return pdo is not None and place.byte == 0 and pdo.starts_with_status_word

    def is_frozen(self, node: int, place: Place) -> bool:
        pdo = self._pdos.get(place.base + node)
        return pdo is not None and not any(pdo.changed[place.byte : place.byte + 4])

    def counting(self, node: int) -> Place | None:
        """Where this node's value moves most like a position; None if none has moved so."""
        counts = {
            Place(base, byte): count
            for base in _BASES
            if (pdo := self._pdos.get(base + node))
            for byte, count in enumerate(pdo.onward)
            if count >= _FEWEST_STEPS
        }
        if not counts:
            return None
        places = [one for one in counts if counts[one] >= _AS_OFTEN * max(counts.values())]
        # A field that starts two bytes early, in a current, moves just as often.
        later = Place(places[0].base, places[0].byte + 2)
        return later if later in places else places[0]

    def position(self, nodes: Sequence[int]) -> Place | None:
        """Where it is seen to move; at rest, where it usually is."""
        if place := next(filter(None, map(self.counting, nodes)), None):
            return place
        is_sent = all(DEFAULT_PLACE.base + node in self._pdos for node in nodes)
        if is_sent and not any(self.is_status_word(node, DEFAULT_PLACE) for node in nodes):
            return DEFAULT_PLACE
        usual = Place(_CIA_402_POSITION.base)
        is_usual = all(
            self.is_status_word(node, usual) and len(self._pdos[usual.base + node].first) >= 6
            for node in nodes
        )
        return _CIA_402_POSITION if is_usual else None
