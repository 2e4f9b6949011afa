"""What RTK did over a track, in constant memory: for the summary and for the report."""

import heapq
from collections import Counter
from typing import NamedTuple

from agent.payloads import RTK_STATES
from agent.replay.trial.table import TrialTable
from estimator.fix import RtkState

LEAST_GAP_S = 5.0
MOST_KEPT = 20
_GOOD = (RtkState.FIXED, RtkState.JOINING)


class RtkGap(NamedTuple):
    duration_s: float
    start_gps_s: float  # of the last epoch with a fix
    cause: str  # the state that it began with


class RtkTally:
    """A gap runs from one epoch with a good fix to the next, or to the track's end."""

    def __init__(self) -> None:
        self.states = Counter[RtkState | None]()  # None for those of a later release
        self.false_fixes = 0
        self._false_fixes: int | None = None  # as the epoch before had them
        self._good_gps_s: float | None = None
        self._open: RtkGap | None = None
        self._closed = 0
        self._longest: list[RtkGap] = []

    def add(self, time_gps_s: float, name: str, false_fixes: int) -> None:
        state = RTK_STATES.get(name)
        is_first = self._false_fixes is None
        if state is not RtkState.SILENT or not is_first:  # a solution follows its epoch
            self.states[state] += 1
        if self._false_fixes is not None:  # the count starts again with each estimator
            self.false_fixes += max(false_fixes - self._false_fixes, 0)
        self._false_fixes = false_fixes
        if self._good_gps_s is not None and (self._open or state not in _GOOD):
            cause = self._open.cause if self._open else state_words(state)
            self._open = RtkGap(time_gps_s - self._good_gps_s, self._good_gps_s, cause)
        if state in _GOOD:
            for gap in self._unclosed():
                keep = heapq.heappush if self._closed < MOST_KEPT else heapq.heappushpop
                keep(self._longest, gap)
                self._closed += 1
            self._good_gps_s, self._open = time_gps_s, None

    @property
    def gaps(self) -> int:
        return self._closed + len(self._unclosed())

    @property
    def longest_gaps(self) -> list[RtkGap]:
        """The longest first."""
        return heapq.nlargest(MOST_KEPT, self._longest + self._unclosed())

    @property
    def has_fixes(self) -> bool:
        """On fresh corrections, whether they were taken or not."""
        return any(state and state.is_current for state in self.states)

    def _unclosed(self) -> list[RtkGap]:
        return [self._open] if self._open and self._open.duration_s >= LEAST_GAP_S else []


def state_words(state: RtkState | None) -> str:
    return state.value if state else "a state that this release does not know"


def rtk_warnings(tally: RtkTally, trial: TrialTable | None) -> list[str]:
    if trial and not trial.references:
        return [f"the trial has nothing to compare with, since {_lack(tally)}"]
    if trial and trial.reference_shifts:
        return [
            f"times that refused RTK fixes lasted until they won: {trial.reference_shifts:,}. The"
            " trial counts the difference as the track's error, though the base may have moved, or"
            " the earlier fixes may have been false"
        ]
    if tally.states and not tally.has_fixes:
        return [f"RTK was not used, since {_lack(tally)}"]
    return []


def _lack(tally: RtkTally) -> str:
    """Why no fix was taken, and the mend."""
    if tally.has_fixes:
        return (
            "none of the receiver's RTK fixes could be checked against the carrier phase: give a"
            " longer log, or its ephemerides with --nav"
        )
    if tally.states[RtkState.OLD]:
        return "the receiver's RTK is fixed only on old corrections: check their link"
    if tally.states[RtkState.FLOAT]:
        return (
            "the receiver's RTK is float throughout, and never fixed: log again under open sky, or"
            " with a nearer base"
        )
    if tally.states[RtkState.NONE]:
        return "the receiver never has an RTK solution: check that corrections reach it"
    return (
        "the log holds no solution of the receiver's own (RINEX never does): log UBX with NAV-PVT"
        " or GGA beside RXM-RAWX, as the agent does with rtk.enabled"
    )
