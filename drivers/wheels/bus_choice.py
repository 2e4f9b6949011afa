"""Which bus to follow, where a log has the wheels' signals on several."""

import functools
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from drivers.wheels.settings import WheelSettings
from drivers.wheels.signals import MOST_IDS, Frame, Signal
from drivers.wheels.survey import ids_text
from drivers.wheels.totals import LONGEST_GAP_S, SHORTEST_GAP_S

_MOST_BUSES = 8
_MOST_HELD_FRAMES = 50_000  # should the stamps stand still


class _Sources:
    """The buses that give readings of one signal. Each wheel may have a bus of its own."""

    def __init__(self, signal: Signal) -> None:
        self.signal, self.read = signal, signal.reader()
        self.buses: list[str] = []
        self.past_s: float | None = None  # the named bus's last reading
        self.coming_s: deque[float] = deque()  # and those in the frames held back
        self.stood_in = False  # another bus was let through

    def named_covers(self, time_s: float, log_start_s: float, log_end_s: float) -> bool:
        """Whether the named bus has a reading close by, or only pauses between two."""
        past_s, next_s = self.past_s, self.coming_s[0] if self.coming_s else None
        away_s = [abs(one_s - time_s) for one_s in (past_s, next_s) if one_s is not None]
        from_s = log_start_s if past_s is None else past_s
        until_s = log_end_s if next_s is None else next_s
        pauses = abs(until_s - from_s) <= LONGEST_GAP_S
        return bool(away_s) and (pauses or min(away_s) < SHORTEST_GAP_S)


class BusChoice:
    """A signal is taken from the named bus while that gives readings of it, or else from any."""

    def __init__(self, signals: Sequence[Signal], named: str) -> None:
        self._named = named
        self._all = [_Sources(signal) for signal in signals]
        self._start_s: float | None = None
        self._end_s = math.inf

    @property
    def warning(self) -> str | None:
        named = self._named
        for sources in self._all:
            if len(buses := sources.buses) < 2:
                continue
            if named not in buses:
                followed = buses[0]
                outcome = "the first was followed"
            elif sources.stood_in:
                followed = named
                outcome = f"{named} was followed, and another wherever {named} had no reading"
            elif named == WheelSettings().channel:  # the user may not have chosen it
                followed = named
                outcome = f"only {named} was followed"
            else:
                continue
            other = next(bus for bus in buses if bus != followed)
            return (
                f"{ids_text([sources.signal])} is on the buses {' and '.join(buses)}; {outcome}."
                f" If the wheels are on {other}, use --set wheels.channel={other}"
            )
        return None

    def chosen(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Each frame is held back until it is known whether the named bus goes on."""

        @functools.lru_cache(MOST_IDS)
        def carried(can_id: int) -> list[_Sources]:
            return [one for one in self._all if one.signal.matches(can_id)]

        held: deque[tuple[Frame, list[_Sources]]] = deque()
        for frame in frames:
            given = [one for one in carried(frame.can_id) if one.read(frame.data) is not None]
            self._note(frame, given)
            held.append((frame, given))
            while frame.stamp_s - held[0][0].stamp_s > LONGEST_GAP_S or (
                len(held) > _MOST_HELD_FRAMES
            ):
                if self._admits(*(oldest := held.popleft())):
                    yield oldest[0]
        if held:
            self._end_s = held[-1][0].stamp_s
        yield from (frame for frame, given in held if self._admits(frame, given))

    def _note(self, frame: Frame, given: list[_Sources]) -> None:
        is_named = frame.bus == self._named
        # Another bus's frame goes by its first signal, since the travel is listed first.
        for sources in given if is_named else given[:1]:
            if frame.bus not in sources.buses and (is_named or len(sources.buses) < _MOST_BUSES):
                sources.buses.append(frame.bus)
            if is_named:
                sources.coming_s.append(frame.stamp_s)

    def _admits(self, frame: Frame, given: list[_Sources]) -> bool:
        if self._start_s is None:
            self._start_s = frame.stamp_s
        if frame.bus == self._named:
            for sources in given:
                sources.past_s = sources.coming_s.popleft()
        elif given:
            if given[0].named_covers(frame.stamp_s, self._start_s, self._end_s):
                return False
            given[0].stood_in = True
        return True
