"""Anchors, and Hold and Drop.

An anchor is a slow state: the level that a satellite's phase keeps as long as it does not slip.
It stands for the paper's anchor epoch after marginalisation. A satellite in Hold is tied to its
anchor. A slip or a gap puts it in Drop, until its phase has proved steady again.
"""

import math
from collections.abc import Set

import numpy as np

from estimator import noise
from estimator.arcs import HUBER
from estimator.arrays import Bools, Floats, Ints
from estimator.consensus import LIMIT
from estimator.methods import Method
from estimator.satellites import IDS_PER_SYSTEM, SATELLITE_IDS
from estimator.sky import Sky
from estimator.slips import Slips, whole_cycles
from estimator.states import ATMOSPHERE, PLACE, Rows
from estimator.window import Window

_CLEAN_EPOCHS = 3
_MAX_GAP_S = 30.0
_NEW_ANCHOR_M = 30.0  # so wide that only the phase decides


class Anchors:
    """Arrays by satellite id; slot 0 means none."""

    def __init__(self, window: Window, method: Method) -> None:
        self._window, self._method = window, method
        self.rate_slot = np.zeros(SATELLITE_IDS, np.intp)
        self.held = np.zeros(SATELLITE_IDS, bool)
        self._slot = np.zeros(SATELLITE_IDS, np.intp)
        self._clean_epochs = np.zeros(SATELLITE_IDS, np.intp)
        self._held_gps_s = np.full(SATELLITE_IDS, -math.inf)
        self._broken = np.zeros(SATELLITE_IDS, bool)  # may have slipped since it was last in Hold

    def rates_m_s(self, sky: Sky) -> Floats:
        slots = self.rate_slot[sky.satellite]
        return self._window.values[slots] * (slots > 0)

    def follow(self, sky: Sky, paired: Bools, slips: Slips) -> None:
        """Drop every satellite that slipped or is missing."""
        satellite = sky.satellite
        steady = slips.linked if self._method.scaled_slip_test else slips.clean
        held = self.held[satellite] & steady
        clean_epochs = (self._clean_epochs[satellite] + 1) * steady
        self.held[:] = False
        self.held[satellite], self._clean_epochs[satellite] = held, clean_epochs
        if not held.all():
            epoch, index = sky.signals.epoch, sky.signals.index
            relocked = epoch.lock_s[index] < epoch.time_gps_s - self._held_gps_s[satellite]
            doubtful = relocked | ~epoch.half_cycle_known[index] | (paired & ~slips.linked)
            self._broken[satellite[doubtful & ~held]] = True

    def rows(self, sky: Sky, level_m: Floats, span_s: float, roughness: float = 1.0) -> Rows:
        used = self.held[sky.satellite]
        slots, values = self._slot[sky.satellite[used]], self._window.values
        rows = Rows.blank(values[slots] - level_m[used], len(values), HUBER)
        rows.current[:, PLACE] = sky.geometry[used]
        rows.current[:, ATMOSPHERE] = sky.delays[used]
        rows.current[np.arange(len(slots)), slots] = 1.0
        # Epochs that share their multipath also share their weight.
        sharing = math.sqrt(max(noise.MULTIPATH_LIFE_S / span_s, 1.0))
        sigma_m = noise.phase_sigma_m(sky.sin_elevation, sky.weakness)[used]
        return rows.scaled(sigma_m * (sharing * max(roughness / noise.USUAL_ROUGHNESS, 1.0)))

    def take_up(self, sky: Sky, level_m: Floats) -> Floats:
        """After a solution, put steady satellites in Hold. Returns the slips found on the way."""
        satellite, time_gps_s = sky.satellite, sky.signals.epoch.time_gps_s
        slip_m = np.zeros(len(satellite))
        waiting = sky.has_phase & ~self.held[satellite]
        if waiting.any():
            ready = waiting & (self._clean_epochs[satellite] >= _CLEAN_EPOCHS)
            back = ready & (self._slot[satellite] > 0)
            if self._method.keeps_anchors and back.any():
                self._rejoin(sky, level_m, back.nonzero()[0], slip_m)
            fresh = (ready | waiting & (self._slot[satellite] == 0)) & ~self.held[satellite]
            for i in fresh.nonzero()[0].tolist():
                self._anchor(int(satellite[i]), level_m[i], sky.sin_elevation[i])
        self._held_gps_s[self.held] = time_gps_s
        self._broken[self.held] = False
        return slip_m

    def tidy(self, sky: Sky) -> None:
        """Forget satellites that are gone, and let the others' drift follow their elevation."""
        time_gps_s = sky.signals.epoch.time_gps_s
        gone = (self._held_gps_s < time_gps_s - _MAX_GAP_S) & ~self.held
        for slots in (self._slot, self.rate_slot):
            for satellite in (gone & (slots > 0)).nonzero()[0].tolist():
                self._window.retire(int(slots[satellite]))
                slots[satellite] = 0
        drifting = self.rate_slot[sky.satellite] > 0
        seen = sky.satellite[drifting]
        sigma_m_s = noise.ANCHOR_RATE_M_S[seen // IDS_PER_SYSTEM]
        self._window.prior.walk[self.rate_slot[seen]] = sigma_m_s * np.sqrt(
            2 / noise.ANCHOR_RATE_LIFE_S / sky.sin_elevation[drifting]
        )

    def keep_only(self, satellites: Set[int]) -> None:
        """Give up the anchors of all others."""
        for satellite in set(self._slot.nonzero()[0].tolist()) - satellites:
            self._window.retire(int(self._slot[satellite]))
            self._slot[satellite], self.held[satellite] = 0, False

    def _anchor(self, satellite: int, level_m: float, sin_elevation: float) -> None:
        window, system, walk = self._window, satellite // IDS_PER_SYSTEM, 0.0
        if self._slot[satellite]:
            window.retire(int(self._slot[satellite]))
        if self._method.slow_errors:
            walk = noise.ANCHOR_WALK_M_SQRT_S[system]
            if not self.rate_slot[satellite]:
                sigma_m_s = noise.ANCHOR_RATE_M_S[system] / math.sqrt(sin_elevation)
                self.rate_slot[satellite] = window.add_slow(
                    0.0, sigma_m_s, life_s=noise.ANCHOR_RATE_LIFE_S
                )
        self._slot[satellite] = window.add_slow(
            level_m, _NEW_ANCHOR_M, walk, driver=int(self.rate_slot[satellite])
        )
        self.held[satellite] = True

    def _rejoin(self, sky: Sky, level_m: Floats, index: Ints, slip_m: Floats) -> None:
        """Test satellites against their old anchors, the surest first: each helps the next."""
        satellite, values = sky.satellite[index], self._window.values
        combinations = np.zeros((len(index), len(values)))
        combinations[:, PLACE] = sky.geometry[index]
        combinations[:, ATMOSPHERE] = sky.delays[index]
        combinations[np.arange(len(index)), self._slot[satellite]] = 1.0
        covariance = self._window.covariance(combinations)
        covariance += np.diag(noise.phase_sigma_m(sky.sin_elevation, sky.weakness)[index] ** 2)
        error_m = level_m[index] - values[self._slot[satellite]]

        epoch, in_epoch = sky.signals.epoch, sky.signals.index[index]
        kept_lock = ~self._broken[satellite]
        unit_m = sky.wavelength_m[index] / (2 - epoch.half_cycle_known[in_epoch])
        left = np.ones(len(index), bool)
        while left.any():
            sigma_m = np.sqrt(np.abs(covariance.diagonal()))
            whole_m, sure = whole_cycles(error_m, sigma_m, unit_m)
            unslipped = kept_lock & (np.abs(error_m) < LIMIT * sigma_m) & ~sure
            taken = left & (sure | unslipped)
            if not taken.any():
                return
            i = np.where(taken, sigma_m, np.inf).argmin()
            left[i] = False
            slip_m[index[i]] = whole_m[i] * sure[i]
            self.held[satellite[i]] = True
            gain = covariance[i] / covariance[i, i]
            error_m = error_m - gain * (error_m[i] - slip_m[index[i]])
            covariance = covariance - np.outer(gain, covariance[i])
