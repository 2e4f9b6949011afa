"""What every sound start goes through, so that the journal does not call it a fault."""

from enum import Enum, auto

_SETTLED_S = 5.0  # a first success may not last, as while the ephemerides trickle in


class Wait(Enum):
    NOTHING = auto()  # a fault from the first moment
    PORT = auto()
    SET_UP = auto()
    MEASUREMENTS = auto()
    DATE = auto()
    PHASE = auto()
    LINK = auto()
    CATCHING_UP = auto()
    CORRECTIONS = auto()
    RTK = auto()
    NEW_FRAME = auto()
    LEAP_SECONDS = auto()
    EARTH = auto()


# From the agent's start. operate.md has them too.
_LONGEST_S = {
    Wait.NOTHING: 0.0,
    Wait.PORT: 3.0,
    Wait.SET_UP: 20.0,  # the likely baud rates
    Wait.MEASUREMENTS: 10.0,
    Wait.DATE: 60.0,
    Wait.PHASE: 90.0,  # half a minute to find the satellites, and 36 s for their ephemerides
    Wait.LINK: 10.0,
    Wait.CATCHING_UP: 20.0,  # the first epochs are slow to solve, and health tells of it for 10 s
    Wait.CORRECTIONS: 90.0,  # a network sends none before it has our position
    Wait.RTK: 180.0,
    Wait.NEW_FRAME: 400.0,  # after a night off; health tells of it for five minutes
    Wait.LEAP_SECONDS: 900.0,  # GPS sends them every 12.5 minutes
    Wait.EARTH: 3600.0,
}


class Start:
    """A wait ends for good when its goal is reached, or its time is up."""

    def __init__(self, now_mono_s: float) -> None:
        self._ends_mono_s = {wait: now_mono_s + span_s for wait, span_s in _LONGEST_S.items()}

    def reach(self, wait: Wait, now_mono_s: float) -> None:
        self._ends_mono_s[wait] = min(self._ends_mono_s[wait], now_mono_s + _SETTLED_S)

    def excuses(self, wait: Wait, now_mono_s: float) -> bool:
        return now_mono_s < self._ends_mono_s[wait]
