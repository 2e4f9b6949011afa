"""Which profile some CAN traffic looks like."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from drivers.wheels.pdos import DEFAULT_PLACE, Pdos, Place
from drivers.wheels.profiles import DEFAULT_NODES, wheel_layout
from drivers.wheels.settings import READINGS, Profile, Reading, WheelSettings
from drivers.wheels.signals import EXTENDED, MOST_IDS, Frame, Signal

_FEWEST_FRAMES = 3
_AGILEX_V1 = 0x151
_ODRIVE_HEARTBEAT = 0x01
_AGILEX_MODE = 0x291
_CANOPEN_HEARTBEAT = 0x700
_FIND_POSITION = (
    "drive the robot while `phasefix doctor` listens, so that the position shows, or map object"
    " 0x6064 into a PDO and set wheels.pdo_base and pdo_byte"
)


@dataclass(frozen=True, slots=True)
class Guess:
    profile: Profile
    reading: Reading = "auto"
    nodes: tuple[int, ...] = ()
    place: Place = DEFAULT_PLACE
    is_ranger: bool = False

    def __str__(self) -> str:
        """The settings to try."""
        keys = [f'wheels.profile = "{self.profile}"']
        if self.reading != "auto":
            keys.append(f'wheels.reading = "{self.reading}"')
        if self.nodes:
            keys.append(f"wheels.nodes = {list(self.nodes)}")
        if self.place != DEFAULT_PLACE:
            keys.append(str(self.place))
        if self.is_ranger:
            keys.append('wheels.steering = "four_wheel"')
        return ", ".join(keys)


class Survey:
    def __init__(self, frames: Iterable[Frame] = ()) -> None:
        self.frames = 0
        self._counts: Counter[int] = Counter()
        self._data: dict[int, bytes] = {}
        self._pdos = Pdos()
        for frame in frames:
            self.add(frame)

    def add(self, frame: Frame) -> None:
        self.frames += 1
        if frame.can_id in self._data or len(self._data) < MOST_IDS:
            self._counts[frame.can_id] += 1
            self._data[frame.can_id] = frame.data
            self._pdos.add(frame)

    def guesses(self) -> list[Guess]:
        """The likeliest first. Ids alone prove nothing: two makers may use the same."""
        found: dict[Profile, Guess] = {}
        for guess in self._candidates():
            if guess.profile not in found and self._fits(guess):
                is_default = guess.reading == READINGS[guess.profile][0]
                nodes = () if guess.nodes == DEFAULT_NODES.get(guess.profile) else guess.nodes
                reading = "auto" if is_default else guess.reading
                found[guess.profile] = replace(guess, reading=reading, nodes=nodes)
        return list(found.values())

    def advice(self) -> str:
        """What to set for this traffic, in plain words."""
        if guesses := self.guesses():
            return f"the traffic looks like {guesses[0]}"
        if self._pdos.drives():
            return f"the traffic looks like CANopen drives: {_FIND_POSITION}"
        if _AGILEX_V1 in self._counts:
            return (
                "the traffic looks like AgileX protocol v1; only v2 is built in, so use a DBC file"
            )
        common = ", ".join(id_text(can_id) for can_id, _ in self._counts.most_common(5))
        return f'no profile fits the traffic (most of it is {common}); use wheels.profile = "dbc"'

    def objection(self, settings: WheelSettings) -> str | None:
        """Why the PDO that the settings read is not the wheels', if that shows."""
        if settings.profile != "canopen":
            return None
        nodes = settings.nodes or DEFAULT_NODES["canopen"]
        place = Place(settings.pdo_base, settings.pdo_byte)
        found = self._pdos.position(nodes)
        mend = f"the position looks like {found}" if found else _FIND_POSITION
        # A position may rest for long at a count that looks like one.
        if found != place and all(self._pdos.is_status_word(node, place) for node in nodes):
            return f"{place} seems to be a CiA 402 status word: {mend}"
        have_moved = all(map(self._pdos.counting, nodes))
        if have_moved and all(self._pdos.is_frozen(node, place) for node in nodes):
            return f"{place} never changes, though the wheels seem to turn: {mend}"
        return None

    def _candidates(self) -> Iterator[Guess]:
        ids = sorted(can_id for can_id, count in self._counts.items() if count >= _FEWEST_FRAMES)
        if _AGILEX_MODE in ids:
            yield Guess("agilex", "speeds", is_ranger=True)
        plain: tuple[Profile, ...] = ("agilex", "isobus", "j1939")
        for profile in plain:
            yield from (Guess(profile, reading) for reading in READINGS[profile])

        vesc: tuple[tuple[Reading, int], ...] = (("counters", 27), ("speeds", 9))
        for reading, command in vesc:
            nodes = [i & 0xFF for i in ids if i >> 8 == EXTENDED >> 8 | command]
            yield from _with_nodes("vesc", reading, nodes)
        # Many makers use ids that end like these two families'. Their heartbeats tell them apart.
        nodes = [i >> 5 for i in ids if i < 0x800 and i & 0x1F == 0x09]
        alive = [node for node in nodes if node << 5 | _ODRIVE_HEARTBEAT in self._counts]
        yield from _with_nodes("odrive", "counters", alive)
        senders = self._pdos.nodes()
        alive = [node for node in senders if _CANOPEN_HEARTBEAT + node in self._counts]
        yield from self._canopen(alive or self._pdos.drives())
        if len(ids) == len(nodes) or len(nodes) == 2:
            yield from _with_nodes("odrive", "counters", nodes)
        if all(0x180 < i < 0x200 for i in ids):
            yield from self._canopen(senders)

    def _canopen(self, nodes: list[int]) -> list[Guess]:
        """The nodes that are seen to move come first, and then the drives."""
        moving = [node for node in nodes if self._pdos.counting(node)]
        drives = [node for node in self._pdos.drives() if node in nodes]
        chosen = tuple((moving or drives or nodes)[:2])
        place = self._pdos.position(chosen) if chosen else None
        return [Guess("canopen", "counters", chosen, place)] if place else []

    def _fits(self, guess: Guess) -> bool:
        settings = WheelSettings(
            profile=guess.profile,
            reading=guess.reading,
            nodes=guess.nodes,
            pdo_base=guess.place.base,
            pdo_byte=guess.place.byte,
        )
        return all(map(self._carries, wheel_layout(settings).travel))

    def _carries(self, signal: Signal) -> bool:
        return any(
            signal.matches(can_id)
            and self._counts[can_id] >= _FEWEST_FRAMES
            and signal.read(data) is not None
            for can_id, data in self._data.items()
        )


def ids_text(signals: Iterable[Signal]) -> str:
    """The frames that carry these signals, as their makers' documents name them."""
    names = (
        id_text(signal.can_id)
        if signal.id_mask >> 26 & 7
        else f"PGN {signal.can_id >> 8 & 0x3FFFF}"
        for signal in signals
    )
    return " or ".join(dict.fromkeys(names))


def id_text(can_id: int) -> str:
    return f"0x{can_id ^ EXTENDED:08X}" if can_id & EXTENDED else f"0x{can_id:03X}"


def _with_nodes(profile: Profile, reading: Reading, nodes: list[int]) -> list[Guess]:
    return [Guess(profile, reading, tuple(nodes[:2]))] if nodes else []
