"""Five estimators in one pass: the track's, the referee, and one in a gap of each length."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from agent.replay.trial.fields import GAP_LENGTHS_S, TrialFields
from agent.replay.trial.gap import Gap
from agent.replay.trial.referee import Referee
from agent.tracker import Checkpoint, Input, Outages, Tracker
from drivers.errors import InputError
from estimator.fix import Fix, Reason
from estimator.settings import Settings

# An epoch is scored so much later, when its solution has come and has been judged.
_WAIT_S, _MOST_WAITING = 1.0, 200


class _Epoch(NamedTuple):
    referee: Referee
    refereed: Fix
    gave_way: bool
    in_gaps: list[tuple[Gap, Fix | None]]


class _WatchedTracker(Tracker):
    watch: Callable[[Input], None]

    def feed(self, item: Input) -> Fix | None:
        self.watch(item)
        return super().feed(item)


class Trial:
    """Let `tracker` make the replay's trackers, and put their fixes through `scored`."""

    def __init__(self) -> None:
        self._plain: Tracker | None = None
        self._gaps: dict[int, Gap] = {}  # by length
        self._newest: _Epoch | None = None

    def tracker(
        self, settings: Settings, start: Checkpoint | None = None, earlier: Outages | None = None
    ) -> Tracker:
        """One without RTK, for each run of the agent. No gap lasts from one run to the next."""
        referee = Referee(Tracker(replace(settings, rtk=True), start))
        self._gaps = {}
        if start and start.is_on_base:  # the track goes on from what it would have saved itself
            own = self._plain.snapshot() if self._plain else Checkpoint()
            start = own._replace(navigation=start.navigation)
        self._plain = plain = _WatchedTracker(replace(settings, rtk=False), start, earlier)
        plain.watch = lambda item: self._feed(referee, item)
        return plain

    def scored(self, fixes: Iterable[Fix]) -> Iterator[tuple[Fix, TrialFields | None]]:
        waiting = deque[tuple[Fix, _Epoch | None]]()

        def released() -> tuple[Fix, TrialFields | None]:
            fix, epoch = waiting.popleft()
            return fix, epoch and _fields(epoch)

        failure = None
        try:
            for fix in fixes:
                waiting.append((fix, self._newest if fix.reason is not Reason.NO_EPOCHS else None))
                self._newest = None
                while (
                    fix.time_gps_s - waiting[0][0].time_gps_s >= _WAIT_S
                    or len(waiting) > _MOST_WAITING
                ):
                    yield released()
        except InputError as error:  # the track up to there stands
            failure = error
        while waiting:
            yield released()
        if failure:
            raise failure

    def _feed(self, referee: Referee, item: Input) -> None:
        in_gaps = [(gap, gap.feed(item)) for gap in self._gaps.values() if not gap.is_over]
        if (fix := referee.feed(item)) is None:
            return
        self._newest = _Epoch(referee, fix, referee.gave_way, in_gaps)
        for length_s in GAP_LENGTHS_S if referee.is_led_in else ():
            if length_s not in self._gaps or self._gaps[length_s].is_over:
                self._gaps[length_s] = Gap(referee.tracker, fix.time_gps_s, length_s)


def _fields(epoch: _Epoch) -> TrialFields | None:
    if (rtk := epoch.refereed.rtk) is None:
        return None
    truth, time_gps_s = epoch.referee.truth(epoch.refereed), epoch.refereed.time_gps_s
    gaps = tuple(filter(None, (gap.score(time_gps_s, fix, truth) for gap, fix in epoch.in_gaps)))
    place = None
    if truth is not None:
        place = round(truth.lat_deg, 9), round(truth.lon_deg, 9), round(truth.height_m, 3)
    return TrialFields(rtk.state.name.lower(), int(rtk.false_fixes), place, epoch.gave_way, gaps)
