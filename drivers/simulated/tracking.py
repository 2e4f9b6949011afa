"""Which satellites the receiver tracks on one band, and what happens to their phase locks."""

from dataclasses import dataclass

import numpy as np

from drivers.simulated.bands import Band
from drivers.simulated.blockages import Blockages
from drivers.simulated.clock import first_at, restarts_at
from drivers.simulated.constellations import HORIZON_RAD
from drivers.simulated.noise import Latch, Total
from drivers.simulated.scenario import Scenario, Slip
from estimator.arrays import Bools, Floats

LONGEST_LOCK_S = 64.5  # an F9P counts no further
_MEAN_DROPOUT_S = 3.0


@dataclass(frozen=True, slots=True)
class Locks:
    tracked: Bools  # the code, at least
    has_phase: Bools
    regained: Bools  # the first epoch of a lock after an outage
    faded_db: Floats
    age_s: Floats
    ambiguity_cyc: Floats
    slipped_cyc: Floats  # since the last epoch, on a satellite that was tracked throughout
    half_cycle_known: Bools
    half_cycle_subtracted: Bools


class Tracker:
    def __init__(self, scenario: Scenario, band: Band) -> None:
        self._scenario = scenario
        self._band, ids = band, band.ids
        self._step_s = 1 / scenario.rate_hz
        self._random = band.generator(scenario.seed, "tracking")
        self._blockages = Blockages(scenario, band)
        self._restart_random = band.generator(scenario.seed, "restarts")
        self._fraction_cyc = Latch(np.zeros(1))
        self._had_phase: Bools | None = None
        long_ago_s = np.full(len(ids), -np.inf)
        self._dropped_until_s, self._locked_at_s = Latch(long_ago_s), Latch(long_ago_s)
        self._resolved_at_s, self._inverted = Latch(long_ago_s), Latch(np.zeros(len(ids)))
        self._whole_cyc = Total(self._random.integers(-200, 200, len(ids)).astype(float))

    def track(self, elapsed_s: Floats, sky_elevation_rad: Floats) -> Locks:
        """For the epochs of the next block. The elevations are of all satellites, on any band."""
        errors, random, now_s = self._scenario.errors, self._random, elapsed_s[:, None]
        band = self._band
        elevation_rad = sky_elevation_rad[:, band.columns]
        reception = self._blockages.next(elapsed_s, sky_elevation_rad)
        shape = elevation_rad.shape
        hours = self._step_s / 3600 * 0.5 / np.sin(np.maximum(elevation_rad, HORIZON_RAD))

        def by_chance(per_hour: float) -> Bools:
            return random.random(shape) < per_hour * hours

        back_at_s = now_s + random.exponential(_MEAN_DROPOUT_S, shape)
        dropped = now_s < self._dropped_until_s.hold(by_chance(errors.dropouts_per_hour), back_at_s)
        tracked = (elevation_rad > HORIZON_RAD) & ~dropped & reception.has_code
        has_phase = tracked & reception.has_phase
        before = has_phase[0] if self._had_phase is None else self._had_phase
        regained = has_phase & (reception.locked_at_s > now_s - self._step_s)
        found = regained | has_phase & ~np.vstack([before, has_phase[:-1]])
        self._had_phase = has_phase[-1]

        flagged = by_chance(errors.flagged_slips_per_hour)
        slipped = flagged | by_chance(errors.unflagged_slips_per_hour)
        slipped_cyc = slipped * random.geometric(0.4, shape) * random.choice([-1.0, 1.0], shape)
        for slip in self._scenario.events:
            if not isinstance(slip, Slip) or slip.on_second_band != band.is_second:
                continue
            if elapsed_s[0] - 1 < slip.at_s < elapsed_s[-1] + 1:
                hit = first_at(now_s, slip.at_s, self._step_s) & (band.ids == slip.satellite)
                slipped_cyc += hit * slip.cycles
                flagged |= hit & slip.flagged

        locked_at_s = np.where(regained, np.minimum(reception.locked_at_s, now_s), now_s)
        age_s = has_phase * np.minimum(
            now_s - self._locked_at_s.hold(found | flagged, locked_at_s), LONGEST_LOCK_S
        )
        whole_cyc = self._whole_cyc.add(slipped_cyc + found * random.integers(-200, 200, shape))
        wait_s = errors.half_cycle_s * random.uniform(0.3, 1.0, shape)
        wait_s = np.where(regained, reception.half_cycle_wait_s, wait_s)
        known = has_phase & (now_s >= self._resolved_at_s.hold(found, locked_at_s + wait_s))
        inverted = self._inverted.hold(found, random.random(shape) * (wait_s > 0)) > 0.5
        restarted = restarts_at(self._scenario, elapsed_s)[:, None]
        fraction_cyc = self._fraction_cyc.hold(restarted, self._restart_random.random(now_s.shape))
        return Locks(
            tracked=tracked,
            has_phase=has_phase,
            regained=regained,
            faded_db=reception.faded_db,
            age_s=np.where(age_s < LONGEST_LOCK_S, age_s, np.inf),
            ambiguity_cyc=whole_cyc + fraction_cyc + 0.5 * (inverted & ~known),
            slipped_cyc=slipped_cyc * (has_phase & ~found),
            half_cycle_known=known,
            half_cycle_subtracted=inverted & known,
        )
