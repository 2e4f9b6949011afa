"""The receiver's own solution: the truth, and an error of the size that its kind has.

It is not worked out from the simulated ranges. docs/simulator.md has the sources of the sizes.
"""

import math
from dataclasses import replace

from drivers.simulated.noise import Ripple, generator
from drivers.simulated.robot import Truth
from drivers.simulated.rtk_spells import RtkSpells
from drivers.simulated.scenario import RtkErrors, Scenario
from estimator.arrays import Floats
from estimator.frames import enu_from_ecef, geodetic_from_ecef
from estimator.measurements import RtkMode, RtkPosition

# East, north and up, and the memory in seconds.
_QUICK_M = (0.0011, 0.0011, 0.004), 0.4
_SLOW_M = (0.0028, 0.0028, 0.0075), 50.0
_AGEING_M_S = (0.0003, 0.0003, 0.0006), 300.0
_FLOAT_M = (0.2, 0.2, 0.4), 30.0
_CODE_M = (0.6, 0.6, 1.2), 120.0

# Horizontal and vertical, as an F9P states them.
_STATED_M = {RtkMode.FIXED: (0.0141, 0.01), RtkMode.FLOAT: (0.3, 0.45), RtkMode.NONE: (0.48, 0.74)}
_LET_GO_S = 20.0  # its filter slides from the last RTK position to the code's
_EARLY_S = 0.0003  # a receiver's epochs are up to half a millisecond off the round time
_LEAST_SATELLITES = 4
_DOP = 1.2


class OwnSolver:
    """It keeps no state, so any instant can be asked for. Without RTK it gives a code solution."""

    def __init__(self, scenario: Scenario) -> None:
        self._start_gps_s, self._rtk = scenario.start_gps_s, scenario.rtk or RtkErrors()
        self._every = max(round(scenario.rate_hz / self._rtk.rate_hz), 1) if scenario.rtk else None
        self._spells = RtkSpells(scenario)
        self._axes = enu_from_ecef(scenario.place)
        random = generator(scenario.seed, "own solution")
        self._quick, self._slow, self._ageing, self._float, self._code = (
            Ripple(random, *error) for error in (_QUICK_M, _SLOW_M, _AGEING_M_S, _FLOAT_M, _CODE_M)
        )

    def in_base_frame(self, truth: Truth) -> Truth:
        """Unchanged without RTK."""
        offset_m, _ = self._spells.base(truth.time_gps_s - self._start_gps_s)
        return replace(truth, ecef_m=truth.ecef_m + offset_m @ self._axes)

    def is_due(self, epoch_index: int) -> bool:
        return self._every is not None and epoch_index % self._every == 0

    def heard_station(self, truth: Truth) -> int | None:
        """If corrections come at this epoch."""
        elapsed_s = truth.time_gps_s - self._start_gps_s
        return None if self._spells.correction_age_s(elapsed_s) else self._spells.base(elapsed_s)[1]

    def solution(self, truth: Truth, satellites: int, on_for_s: float = math.inf) -> RtkPosition:
        time_gps_s, elapsed_s = truth.time_gps_s - _EARLY_S, truth.time_gps_s - self._start_gps_s
        if satellites < _LEAST_SATELLITES:
            return RtkPosition(time_gps_s, RtkMode.NONE, None, 0.0, 0.0)
        mode = self._spells.mode(elapsed_s)
        if mode is RtkMode.FIXED and on_for_s < self._rtk.refix_s:
            mode = RtkMode.FLOAT
        off_m = self._off_enu_m(mode, elapsed_s) - _EARLY_S * truth.velocity_enu_m_s
        position = geodetic_from_ecef(truth.ecef_m + off_m @ self._axes)
        solution = RtkPosition(
            time_gps_s, mode, position, *_STATED_M[mode], satellites_used=satellites, dop=_DOP
        )
        if mode is RtkMode.NONE:
            return solution
        age_s, (_, station) = self._spells.correction_age_s(elapsed_s), self._spells.base(elapsed_s)
        return replace(solution, correction_age_s=age_s, station=station)

    def _off_enu_m(self, mode: RtkMode, elapsed_s: float) -> Floats:
        """From the true place on the Earth."""
        base_m, _ = self._spells.base(elapsed_s)
        noise_m = self._quick.at(elapsed_s) + self._slow.at(elapsed_s)
        if mode is RtkMode.NONE:
            kept = math.exp(-self._spells.lost_for_s(elapsed_s) / _LET_GO_S)
            return kept * base_m + (1 - kept) * self._code.at(elapsed_s) + noise_m
        if mode is RtkMode.FLOAT:
            return base_m + self._float.at(elapsed_s) + noise_m
        noise_m += self._spells.correction_age_s(elapsed_s) * self._ageing.at(elapsed_s)
        return base_m + self._spells.false_shift_enu_m(elapsed_s) + self._rtk.noise * noise_m
