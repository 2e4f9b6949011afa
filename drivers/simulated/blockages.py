"""How the signals of one band fade into an outage, and how the receiver regains them.

Each signal goes its own way:

    fade, phase lost | outage | code back, phase locked, [lost, locked]..., half cycle resolved

The figures are those of a ZED-F9P and a NEO-M8P on two walks among trees: see docs/simulator.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from drivers.simulated.bands import Band
from drivers.simulated.scenario import Outage, Restart, Scenario
from estimator.arrays import Bools, Floats
from estimator.satellites import B1I_HZ, E5B_HZ, L1_HZ, System, system_of

_FADE_DB, _FADE_S = 6.5, 2.0  # it recovers as fast, from the start of the lock that lasts

# Means of exponential times.
_PHASE_LOST_EARLY_S = 0.5  # before the code is
_CODE_BACK_S = 0.6  # after the sky is
_PHASE_BACK_S = 0.5  # after the code is
_BRIEF_LOCK_S = 1.2
_BETWEEN_LOCKS_S = 1.2

_BRIEF_SHARE = 0.5  # of new locks
_MOST_LOCKS = 6

# The sign of the data bits shows at the next preamble, or GLONASS time mark. Even from least to
# most. Other signals are tracked on a pilot, which has no data and so no doubtful half cycle.
_SUBFRAME_WAIT_S, _STRING_WAIT_S = (1.5, 7.0), (2.0, 3.0)
_WITH_SUBFRAMES = {(System.GPS, L1_HZ), (System.BEIDOU, B1I_HZ), (System.BEIDOU, E5B_HZ)}


@dataclass(frozen=True, slots=True)
class Reception:
    """Rows are instants and columns are the band's satellites."""

    has_code: Bools
    has_phase: Bools
    faded_db: Floats
    locked_at_s: Floats  # the latest lock after an outage; -inf if none, or if that is long past
    half_cycle_wait_s: Floats  # of that lock


class Blockages:
    def __init__(self, scenario: Scenario, band: Band) -> None:
        self._scenario, self._band = scenario, band
        self._passages: list[_Passage] = []
        coming = [event for event in scenario.events if isinstance(event, Outage | Restart)]
        self._coming = sorted(coming, key=lambda event: -event.start_s)

    def next(self, elapsed_s: Floats, sky_elevation_rad: Floats) -> Reception:
        """For the epochs of the next block. The elevations are of all satellites, on any band."""
        now_s, band = elapsed_s + 1e-6, self._band
        horizon_s = now_s[-1] + _FADE_S * self._scenario.errors.relock
        while self._coming and self._coming[-1].start_s <= horizon_s:
            event = self._coming.pop()
            row = min(int(np.searchsorted(now_s, event.start_s)), len(now_s) - 1)
            rank = np.argsort(np.argsort(-sky_elevation_rad[row]))[band.columns]
            blocked = rank >= (event.keep if isinstance(event, Outage) else 0)
            self._passages.append(_Passage(self._scenario, band, event, blocked))

        shape = len(now_s), len(band.ids)
        reception = Reception(
            has_code=np.ones(shape, dtype=bool),
            has_phase=np.ones(shape, dtype=bool),
            faded_db=np.zeros(shape),
            locked_at_s=np.full(shape, -np.inf),
            half_cycle_wait_s=np.zeros(shape),
        )
        for passage in self._passages:
            reception = passage.worsen(reception, now_s[:, None])
        self._passages = [one for one in self._passages if one.over_at_s > now_s[-1]]
        return reception


class _Passage:
    """One outage or restart, with all its times drawn beforehand."""

    def __init__(
        self, scenario: Scenario, band: Band, event: Outage | Restart, blocked: Bools
    ) -> None:
        random = band.generator(scenario.seed, f"outage at {event.start_s:.3f}")
        size, count = scenario.errors.relock, len(band.ids)
        each_lock = _MOST_LOCKS, count
        self._blocked, self._start_s, self._fade_s = blocked, event.start_s, _FADE_S * size
        if isinstance(event, Outage):
            duration_s, self._warning_s = event.duration_s, self._fade_s
        else:  # it comes without warning, and never fits between two epochs
            duration_s, self._warning_s = max(event.duration_s, 1 / scenario.rate_hz), 0.0

        early_s = size * random.exponential(_PHASE_LOST_EARLY_S, count)
        self._phase_lost_s = event.start_s - np.minimum(early_s, self._warning_s)
        end_s = event.start_s + duration_s
        self._code_back_s = end_s + size * random.exponential(_CODE_BACK_S, count)

        # A row for each try. Those after the lock that lasts begin at infinity.
        waits_s = size * random.exponential(_BETWEEN_LOCKS_S, each_lock)
        waits_s[0] = size * random.exponential(_PHASE_BACK_S, count)
        lives_s = size * random.exponential(_BRIEF_LOCK_S, each_lock)
        lasting = np.minimum(random.geometric(1 - _BRIEF_SHARE, count), _MOST_LOCKS) - 1
        lives_s[lasting, np.arange(count)] = np.inf
        self._unlocked_s = self._code_back_s + np.cumsum(waits_s + lives_s, axis=0)
        self._locked_s = np.vstack([self._code_back_s, self._unlocked_s[:-1]]) + waits_s
        self._steady_s = self._locked_s[lasting, np.arange(count)]
        signals = zip(band.ids.tolist(), band.frequency_hz.tolist(), strict=True)
        least_s, most_s = np.transpose([_half_cycle_wait_s(*signal) for signal in signals])
        self._half_cycle_waits_s = size * random.uniform(least_s, most_s, each_lock)
        self.over_at_s = float(self._steady_s.max()) + self._fade_s

    def worsen(self, before: Reception, now_s: Floats) -> Reception:
        """Outages may overlap: a signal must get through them all, and its latest lock counts."""
        blocked = self._blocked
        no_code = blocked & (self._start_s <= now_s) & (now_s < self._code_back_s)
        if not self._fade_s:  # a receiver that is back at once
            has_code, has_phase = before.has_code & ~no_code, before.has_phase & ~no_code
            return replace(before, has_code=has_code, has_phase=has_phase)

        no_phase = blocked & (self._phase_lost_s <= now_s)
        locked_at_s, wait_s = before.locked_at_s, before.half_cycle_wait_s
        for locked_s, unlocked_s, own_wait_s in zip(
            self._locked_s, self._unlocked_s, self._half_cycle_waits_s, strict=True
        ):
            held = blocked & (locked_s <= now_s) & (now_s < unlocked_s)
            no_phase &= ~held
            latest = held & (locked_s > locked_at_s)
            locked_at_s = np.where(latest, locked_s, locked_at_s)
            wait_s = np.where(latest, own_wait_s, wait_s)

        clear_for_s = np.maximum(self._start_s - now_s, now_s - self._steady_s)
        depth = np.clip(1 - clear_for_s / self._fade_s, 0, 1)
        fading = blocked & (now_s >= self._start_s - self._warning_s)
        return Reception(
            has_code=before.has_code & ~no_code,
            has_phase=before.has_phase & ~no_phase,
            faded_db=np.maximum(before.faded_db, _FADE_DB * depth * fading),
            locked_at_s=locked_at_s,
            half_cycle_wait_s=wait_s,
        )


def _half_cycle_wait_s(satellite: int, frequency_hz: float) -> tuple[float, float]:
    """The least and the most."""
    system = system_of(satellite)
    if system is System.GLONASS:
        return _STRING_WAIT_S
    return _SUBFRAME_WAIT_S if (system, frequency_hz) in _WITH_SUBFRAMES else (0.0, 0.0)
