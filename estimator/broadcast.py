"""All that the satellites have broadcast, applied to an epoch."""

from dataclasses import dataclass, replace

from estimator.arrays import Bools, Floats, Ints
from estimator.ephemerides import Ephemerides
from estimator.gpstime import assumed_leap_s
from estimator.measurements import Epoch
from estimator.navigation import Klobuchar, LeapSeconds, Navigation
from estimator.sky import Signals, Sky, look, sight_lines

_MAX_SATELLITES = 64
_CODE_RANGE_M = (1e6, 1e8)  # wide, for a receiver's clock that is far off
_MAX_PHASE_CYC = 1e11
_MAX_DOPPLER_HZ = 1e5


@dataclass(frozen=True, slots=True)
class ModelSteps:
    """How much new messages have made the models of the phases grow."""

    by_satellite_m: dict[int, float]
    everywhere: bool  # also for the satellites that are not in the sky


class Broadcast:
    def __init__(self) -> None:
        self.ephemerides = Ephemerides()
        self._klobuchar: Klobuchar | None = None
        self._klobuchar_in_use: Klobuchar | None = None
        self._leaps: LeapSeconds | None = None
        self._moves_m: dict[int, Floats] = {}

    def add(self, message: Navigation) -> None:
        if isinstance(message, Klobuchar):
            if all(abs(a) < 1e-5 for a in message.alpha) and all(
                abs(b) < 1e7 for b in message.beta
            ):
                self._klobuchar = message
        elif isinstance(message, LeapSeconds):
            self._leaps = message
        else:
            self.ephemerides.add(message)

    def newest(self) -> list[Navigation]:
        return [*self.ephemerides.newest(), *filter(None, [self._klobuchar, self._leaps])]

    def leap_s(self, epoch: Epoch) -> tuple[int, bool]:
        """GPS - UTC, and whether the data confirm it."""
        if epoch.leap_s is not None:
            return epoch.leap_s, True
        if self._leaps:
            return self._leaps.at(epoch.time_gps_s), True
        return assumed_leap_s(epoch.time_gps_s), False

    def signals(self, epoch: Epoch) -> Signals:
        self._moves_m |= self.ephemerides.refresh(epoch.satellite, epoch.time_gps_s)
        usable = self.ephemerides.usable[epoch.satellite]
        usable &= (_CODE_RANGE_M[0] < epoch.code_m) & (epoch.code_m < _CODE_RANGE_M[1])
        usable &= (abs(epoch.phase_cyc) < _MAX_PHASE_CYC) & (
            abs(epoch.doppler_hz) < _MAX_DOPPLER_HZ
        )
        return self._signals(epoch, usable.nonzero()[0][:_MAX_SATELLITES])

    def only(self, signals: Signals, kept: Bools) -> Signals:
        return self._signals(signals.epoch, signals.index[kept])

    def model_steps(self, sky: Sky) -> ModelSteps:
        """Since the last call."""
        steps_m: dict[int, float] = {}
        if everywhere := self._klobuchar != self._klobuchar_in_use:
            old = look(replace(sky.signals, klobuchar=self._klobuchar_in_use), sky.position_ecef_m)
            grown_m = old.ionosphere_m - sky.ionosphere_m
            steps_m = dict(zip(sky.satellite.tolist(), grown_m.tolist(), strict=True))
            self._klobuchar_in_use = self._klobuchar
        for satellite, move_m in self._moves_m.items():
            seen_m = sky.signals.transmitters.state_m[sky.satellite == satellite, :3]
            for unit in sight_lines(seen_m, sky.position_ecef_m)[0]:
                steps_m[satellite] = steps_m.get(satellite, 0.0) + unit @ move_m[:3] - move_m[3]
        self._moves_m = {}
        return ModelSteps(steps_m, everywhere)

    def _signals(self, epoch: Epoch, index: Ints) -> Signals:
        sent = self.ephemerides.transmitters(
            epoch.satellite[index], epoch.time_gps_s, epoch.code_m[index]
        )
        return Signals(epoch, index, sent, self._klobuchar)
