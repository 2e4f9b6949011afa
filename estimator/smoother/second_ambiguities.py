"""The float ambiguities of the geometry-free phase.

One lasts while the first band keeps its own and the difference of the bands makes no jump. After
any doubt a new one is taken, at little cost: the ionosphere's variables carry on.
"""

import numpy as np

from estimator.arrays import Bools, Floats, Ints, median
from estimator.factors.keyframe import Keyframe
from estimator.factors.phase_difference import KEEP_S
from estimator.models.second_band import FREQUENCIES_HZ
from estimator.satellites import SATELLITE_IDS
from estimator.window.variables import Variables

_JUMP_M = 0.06  # half of the smallest slip, which is half a cycle
_QUORUM = 3
_NEW_M = 1e2


class SecondAmbiguities:
    """Arrays are by signal, and as of the last keyframe that had its phase."""

    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self._phase_m, self._first_gps_s, self._gps_s = np.zeros(
            (3, SATELLITE_IDS * len(FREQUENCIES_HZ))
        )

    def take_up(self, now: Keyframe, first_gps_s: Floats) -> tuple[Bools, Ints, Floats]:
        """Returns `Keyframe.second_ambiguities`. The first band's began at these times."""
        second = now.second_band
        assert second
        step, variables, (held, _, rejoined_m) = now.step, self._variables, now.ambiguities
        repaired_m = step.prefit.phase_m - step.phase_m
        repaired_m[held] -= rejoined_m
        used = second.has_phase & held[second.rows]
        signal, began_gps_s = second.signal[used], first_gps_s[second.satellite[used]]
        phase_m = (second.phase_m + repaired_m[second.rows])[used]

        since_s, change_m = step.time_gps_s - self._gps_s[signal], phase_m - self._phase_m[signal]
        kept = (began_gps_s == self._first_gps_s[signal]) & (since_s < KEEP_S)
        if np.count_nonzero(kept) >= _QUORUM:  # a turn of the antenna moves them all
            change_m -= np.clip(median(change_m[kept]), -_JUMP_M, _JUMP_M)
        variables.release("second ambiguity", signal[~kept | (abs(change_m) > _JUMP_M)])
        self._phase_m[signal], self._first_gps_s[signal] = phase_m, began_gps_s
        self._gps_s[signal], sigma_m = step.time_gps_s, np.full(len(signal), _NEW_M)
        return used, variables.named("second ambiguity", signal, phase_m, sigma_m, KEEP_S), phase_m
