"""From where to look at the sky: where the track expects to be, or else the code solution."""

import math
from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats
from estimator.broadcast import Broadcast
from estimator.code_solution import MIN_SATELLITES, code_solution
from estimator.linear import median
from estimator.sky import Signals, Sky, look
from estimator.track import Track

MIN_FOLLOWED = 4  # satellites that carry a track on, though they could not start one
_MAX_PREDICTION_S = 3.0
_CLOCK_ERROR_S = 0.05
_WILD_CODE_M = 1_000.0  # no reflection is this long: the code or its ephemeris is nonsense
_ASTRAY_M = 80.0
_ASTRAY_S = 2.5


@dataclass(frozen=True, slots=True)
class Sighting:
    sky: Sky
    astray: bool = False  # the code agrees with itself, and stays at odds with the track


class Lookout:
    def __init__(self, broadcast: Broadcast) -> None:
        self._broadcast = broadcast
        self.sighted_gps_s = -math.inf  # when there were last enough satellites for a position
        self._agreed_gps_s = -math.inf

    def sight(
        self, signals: Signals, track: Track | None, reckoning: bool, trusted: bool
    ) -> Sighting | None:
        """None if the epoch can give nothing. A `trusted` track is never found astray."""
        time_gps_s = signals.epoch.time_gps_s
        if track and (reckoning or len(signals.index)):
            age_s = time_gps_s - (track.time_gps_s if reckoning else self.sighted_gps_s)
            if -_CLOCK_ERROR_S < age_s < _MAX_PREDICTION_S:
                expected_ecef_m = track.expected_position(time_gps_s)
                sky = self._look(signals, expected_ecef_m)
                if trusted or _agrees(sky, len(signals.index)):
                    return self._sighted(sky)
                # Either this epoch is nonsense, as with a wrong time, or the track is.
                astray = time_gps_s - self._agreed_gps_s > _ASTRAY_S
                if astray and (found_ecef_m := code_solution(signals)) is not None:
                    return self._sighted(self._look(signals, found_ecef_m), astray=True)
                nothing = self._broadcast.only(signals, np.zeros(len(signals.index), bool))
                return Sighting(look(nothing, expected_ecef_m)) if reckoning else None
        if (position_ecef_m := code_solution(signals)) is None:
            return None
        return self._sighted(self._look(signals, position_ecef_m))

    def _sighted(self, sky: Sky, astray: bool = False) -> Sighting:
        self._agreed_gps_s = sky.signals.epoch.time_gps_s
        if np.count_nonzero(sky.has_code) >= MIN_FOLLOWED:
            self.sighted_gps_s = self._agreed_gps_s
        return Sighting(sky, astray)

    def _look(self, signals: Signals, position_ecef_m: Floats) -> Sky:
        sky = look(signals, position_ecef_m)
        if len(sky.code_m):
            sane = np.abs(sky.code_m - median(sky.code_m)) < _WILD_CODE_M
            if not sane.all():
                sky = look(self._broadcast.only(signals, sane), position_ecef_m)
        return sky


def _agrees(sky: Sky, received: int) -> bool:
    """Whether the code fits the place that the sky was seen from, or is too scarce to tell."""
    if received >= MIN_SATELLITES and 2 * len(sky.code_m) <= received:
        return False
    return code_fits(sky.code_m[sky.has_code])


def code_fits(code_m: Floats) -> bool:
    return len(code_m) < MIN_SATELLITES or median(np.abs(code_m - median(code_m))) < _ASTRAY_M
