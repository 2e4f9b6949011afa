"""Which bus to follow, where a log has the wheels' ids on several."""

from collections.abc import Iterable, Sequence

from drivers.wheels.signals import MOST_IDS, Frame, Signal
from drivers.wheels.survey import ids_text

_MOST_BUSES = 8


class BusChoice:
    """A signal is taken from the named bus once it is seen there, as it may be in `ahead`."""

    def __init__(self, signals: Sequence[Signal], named: str, ahead: Iterable[Frame]) -> None:
        self._named = named
        # The left wheel may be on one bus and the right on another, so each id has its own.
        self._buses = {(one.can_id, one.id_mask): (one, list[str]()) for one in signals}
        self._buses_of: dict[int, list[str] | None] = {}
        for frame in ahead:
            self.admits(frame)

    @property
    def warning(self) -> str | None:
        for signal, buses in self._buses.values():
            if len(buses) > 1 and self._named not in buses:
                return (
                    f"{ids_text([signal])} is on the buses {' and '.join(buses)}; the first was"
                    f" followed. Name the wheels' bus, as in --set wheels.channel={buses[1]}"
                )
        return None

    def admits(self, frame: Frame) -> bool:
        try:
            buses = self._buses_of[frame.can_id]
        except KeyError:
            found = (seen for one, seen in self._buses.values() if one.matches(frame.can_id))
            buses = next(found, None)
            if len(self._buses_of) < MOST_IDS:
                self._buses_of[frame.can_id] = buses
        if buses is None:
            return True
        is_named = frame.bus == self._named
        if frame.bus not in buses and (is_named or len(buses) < _MOST_BUSES):
            buses.append(frame.bus)
        return is_named or self._named not in buses
