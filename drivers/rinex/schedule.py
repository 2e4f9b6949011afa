"""Hands out the content of navigation files as the satellites would have sent it."""

import bisect
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from drivers.errors import InputError
from drivers.rinex.ephemerides import Broadcast
from estimator.navigation import Ephemeris, GlonassEphemeris, Klobuchar, LeapSeconds, Navigation

MAX_BROADCASTS = 100_000  # a day of all systems has about 6,000 that differ
_REWIND_S = 60.0
_EARLY_S = 60.0  # a set may come on the air just before it is valid

_Subject = int | type[Klobuchar] | type[LeapSeconds]


@dataclass(slots=True)
class _Queue:
    """The broadcasts about one subject, in the order in which they were sent."""

    broadcasts: list[Broadcast] = field(default_factory=list)
    sent: int = 0  # how many have had their time
    covered_until_gps_s: float = -math.inf
    due_gps_s: float = -math.inf  # there is nothing to do before this

    def release(self, time_gps_s: float) -> list[Navigation]:
        sent = bisect.bisect_right(self.broadcasts, time_gps_s, key=lambda each: each.sent_gps_s)
        chosen = [b for b in self.broadcasts[self.sent : sent] if time_gps_s <= b.valid_until_gps_s]
        self.sent = sent
        self._cover(chosen, time_gps_s)
        coming = self.broadcasts[sent:]
        self.due_gps_s = coming[0].sent_gps_s if coming else math.inf
        if coming and time_gps_s > self.covered_until_gps_s:
            # A warm start: a station logs a set only when it sees the satellite.
            warm = [b for b in coming if b.valid_from_gps_s <= time_gps_s <= b.valid_until_gps_s]
            chosen += warm[:1]
            self._cover(warm[:1], time_gps_s)
        if time_gps_s <= self.covered_until_gps_s:
            self.due_gps_s = min(self.due_gps_s, self.covered_until_gps_s)
        elif coming:
            self.due_gps_s = min(self.due_gps_s, *(b.valid_from_gps_s for b in coming))
        return [broadcast.message for broadcast in chosen]

    def _cover(self, given: list[Broadcast], time_gps_s: float) -> None:
        for broadcast in given:
            if broadcast.valid_from_gps_s <= time_gps_s + _EARLY_S:
                self.covered_until_gps_s = max(
                    self.covered_until_gps_s, broadcast.valid_until_gps_s
                )


class Schedule:
    """A message is due once it has been sent, or when it is valid and its subject has no other."""

    def __init__(self, broadcasts: Iterable[Broadcast]) -> None:
        earliest: dict[Navigation, Broadcast] = {}
        last_gps_s: dict[Navigation, float] = {}  # when each was last sent
        for broadcast in broadcasts:
            last_gps_s[broadcast.message] = max(
                broadcast.sent_gps_s, last_gps_s.get(broadcast.message, -math.inf)
            )
            earliest[broadcast.message] = _merged(broadcast, earliest.get(broadcast.message))
            if len(earliest) > MAX_BROADCASTS:
                raise InputError(
                    f"the navigation files hold more than {MAX_BROADCASTS:,} ephemerides: "
                    "give only those of the log's days"
                )
        self._time_gps_s = -math.inf
        self._queues: dict[_Subject, _Queue] = {}
        for broadcast in sorted(earliest.values(), key=_order):
            self._queues.setdefault(_subject(broadcast.message), _Queue()).broadcasts.append(
                broadcast
            )
        for queue in self._queues.values():
            first_choices = [each for each in queue.broadcasts if not each.second_choice]
            queue.broadcasts = _with_returns(first_choices or queue.broadcasts, last_gps_s)
        times_gps_s = [m.toe_gps_s for m in earliest if not isinstance(m, Klobuchar | LeapSeconds)]
        # Files carry stale sets, so the first and last say little about the day that they are for.
        self.middle_gps_s = sorted(times_gps_s)[len(times_gps_s) // 2] if times_gps_s else None

    def release(self, time_gps_s: float, satellites: Iterable[int]) -> list[Navigation]:
        """What has become due by this time, for these satellites and for all."""
        if time_gps_s < self._time_gps_s - _REWIND_S:  # the receiver had guessed the time
            self._queues = {key: _Queue(queue.broadcasts) for key, queue in self._queues.items()}
        self._time_gps_s = time_gps_s
        subjects: list[_Subject] = [LeapSeconds, Klobuchar, *satellites]
        queues = filter(None, map(self._queues.get, subjects))
        return [m for q in queues if q.due_gps_s <= time_gps_s for m in q.release(time_gps_s)]

    def covers(self, time_gps_s: float, satellites: Iterable[int]) -> list[bool]:
        """For each of these that the files know, whether it has been given a set for this time."""
        queues = filter(None, map(self._queues.get, satellites))
        return [time_gps_s <= queue.covered_until_gps_s for queue in queues]

    @property
    def served_satellites(self) -> int:
        """How many have been given a valid ephemeris so far."""
        queues = (queue for subject, queue in self._queues.items() if isinstance(subject, int))
        return sum(queue.covered_until_gps_s > -math.inf for queue in queues)

    def glonass_channel(self, satellite: int, time_gps_s: float) -> int | None:
        """That of the last set sent, or else of the first."""
        if (queue := self._queues.get(satellite)) is None:
            return None
        sent = bisect.bisect_right(queue.broadcasts, time_gps_s, key=lambda each: each.sent_gps_s)
        message = queue.broadcasts[max(sent - 1, 0)].message
        return message.channel if isinstance(message, GlonassEphemeris) else None


def _subject(message: Navigation) -> _Subject:
    return type(message) if isinstance(message, Klobuchar | LeapSeconds) else message.satellite


def _warns(broadcast: Broadcast) -> bool:
    return isinstance(broadcast.message, Ephemeris) and not broadcast.message.healthy


def _order(broadcast: Broadcast) -> tuple[float, bool]:
    """Of two that were sent at once, the warning has the last word."""
    return broadcast.sent_gps_s, _warns(broadcast)


def _with_returns(
    broadcasts: list[Broadcast], last_gps_s: dict[Navigation, float]
) -> list[Broadcast]:
    """A repeat is news if the satellite's health has been otherwise in between."""
    sent_gps_s = {ill: [b.sent_gps_s for b in broadcasts if _warns(b) == ill] for ill in (0, 1)}
    returns = []
    for broadcast in broadcasts:
        others, again_gps_s = sent_gps_s[not _warns(broadcast)], last_gps_s[broadcast.message]
        if bisect.bisect_left(others, broadcast.sent_gps_s) < bisect.bisect_left(
            others, again_gps_s
        ):
            returns.append(replace(broadcast, sent_gps_s=again_gps_s))
    return sorted(broadcasts + returns, key=_order)


def _merged(new: Broadcast, old: Broadcast | None) -> Broadcast:
    """One broadcast for a message that several records or files repeat."""
    if old is None:
        return new
    return Broadcast(
        new.message,
        min(new.sent_gps_s, old.sent_gps_s),
        min(new.valid_from_gps_s, old.valid_from_gps_s),
        max(new.valid_until_gps_s, old.valid_until_gps_s),
        new.second_choice and old.second_choice,
    )
