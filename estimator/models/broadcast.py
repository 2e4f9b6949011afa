"""All that the satellites have broadcast, applied to an epoch."""

from typing import NamedTuple

import numpy as np

from estimator.arrays import Bools, Floats, Ints
from estimator.gpstime import assumed_leap_s
from estimator.measurements import Epoch
from estimator.models.ephemerides import Ephemerides
from estimator.models.ionosphere import Ionosphere
from estimator.navigation import Klobuchar, LeapSeconds, Navigation

_MAX_SATELLITES = 64
_CODE_RANGE_M = (1e6, 1e8)  # wide, for a receiver's clock that is far off
MAX_PHASE_CYC = 1e11
_MAX_DOPPLER_HZ = 1e5


class Signals(NamedTuple):
    """The satellites of an epoch that have a usable ephemeris."""

    epoch: Epoch
    rows: Ints  # of the epoch's arrays
    code_m: Floats  # less its system's bias, if that is far
    orbits: Floats  # see `Ephemerides.orbits`
    broadcast: "Broadcast"

    def only(self, kept: Bools | slice) -> "Signals":
        return self._replace(
            rows=self.rows[kept], code_m=self.code_m[kept], orbits=self.orbits[kept]
        )


class Broadcast:
    def __init__(self) -> None:
        self.ephemerides, self.ionosphere = Ephemerides(), Ionosphere()
        self.code_biases_m: Floats | None = None  # by satellite id: see `system_biases`
        self._leaps: LeapSeconds | None = None
        self._klobuchar: Klobuchar | None = None

    def add(self, message: Navigation) -> None:
        if isinstance(message, Klobuchar):
            plausible = all(abs(alpha) < 1e-5 for alpha in message.alpha)
            if plausible and all(abs(beta) < 1e7 for beta in message.beta):
                self._klobuchar = message
        elif isinstance(message, LeapSeconds):
            self._leaps = message
        else:
            self.ephemerides.add(message)

    def newest(self) -> list[Navigation]:
        return [*self.ephemerides.newest(), *filter(None, [self._klobuchar, self._leaps])]

    def renew_ionosphere(self) -> None:
        """Between tracks. A track keeps one model, since it learns that model's errors."""
        self.ionosphere.model = self._klobuchar

    def without_biases(self, epoch: Epoch, more_m: Floats) -> Signals:
        """From this epoch on."""
        self.code_biases_m = more_m if self.code_biases_m is None else self.code_biases_m + more_m
        return self.signals(epoch)

    def leap_s(self, epoch: Epoch) -> tuple[int, bool]:
        """GPS - UTC, and whether the data confirm it."""
        if epoch.leap_s is not None:
            return epoch.leap_s, True
        if self._leaps:
            return self._leaps.at(epoch.time_gps_s), True
        return assumed_leap_s(epoch.time_gps_s), False

    def signals(self, epoch: Epoch) -> Signals:
        ephemerides, code_m = self.ephemerides, epoch.code_m
        ephemerides.refresh(epoch.satellite, epoch.time_gps_s)
        usable = ephemerides.usable[epoch.satellite]
        usable &= (_CODE_RANGE_M[0] < code_m) & (code_m < _CODE_RANGE_M[1])
        usable &= abs(epoch.phase_cyc) < MAX_PHASE_CYC
        usable &= abs(epoch.doppler_hz) < _MAX_DOPPLER_HZ
        if len(set(epoch.satellite.tolist())) < len(usable):  # of one that comes twice, the first
            _, firsts = np.unique(epoch.satellite, return_index=True)
            usable &= np.isin(np.arange(len(usable)), firsts)
        rows = usable.nonzero()[0][:_MAX_SATELLITES]
        satellite, code_m = epoch.satellite[rows], code_m[rows]
        if self.code_biases_m is not None:
            code_m = code_m - self.code_biases_m[satellite]
        orbits = ephemerides.orbits(satellite, epoch.time_gps_s, code_m)
        return Signals(epoch, rows, code_m, orbits, self)
