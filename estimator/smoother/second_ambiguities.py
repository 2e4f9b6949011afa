"""The float ambiguities of the geometry-free phase.

One lasts while the first band keeps its own and the difference of the bands makes no jump. Its sum
with the first band's is the second band's own, which breaks by whole cycles.
"""

import numpy as np

from estimator.arrays import Bools, Floats, Ints, median
from estimator.factors.keyframe import Keyframe
from estimator.factors.range_error import KEEP_S
from estimator.models.second_band import SIGNALS, SecondBand
from estimator.smoother.activity import Activity
from estimator.smoother.arcs import Arcs, Phases
from estimator.window.variables import Variables

_JUMP_M = 0.06  # half of the smallest slip, which is half a cycle
_QUORUM = 3
_NEW_M = 1e2


class SecondAmbiguities:
    """Arrays are by signal, and as of the last keyframe that had its phase."""

    def __init__(self, variables: Variables, arcs: Arcs) -> None:
        self._variables, self._arcs, self.activity = variables, arcs, Activity()
        self._phase_m, self._first_gps_s = np.zeros((2, SIGNALS))

    def take_up(
        self, now: Keyframe, second: SecondBand, first_gps_s: Floats
    ) -> tuple[Bools, Ints, Floats]:
        """Returns `Keyframe.second_ambiguities`. The first band's began at these times."""
        step, variables, held = now.step, self._variables, now.ambiguities[0]
        repaired_m = step.prefit.phase_m - step.phase_m
        used = second.has_phase & held[second.rows]
        signal, began_gps_s = second.signal[used], first_gps_s[second.satellite[used]]
        phase_m = (second.phase_m + repaired_m[second.rows])[used]

        change_m, kept = phase_m - self._phase_m[signal], began_gps_s == self._first_gps_s[signal]
        if np.count_nonzero(kept) >= _QUORUM:  # a turn of the antenna moves them all
            change_m -= np.clip(median(change_m[kept]), -_JUMP_M, _JUMP_M)
        broken = ~kept | (abs(change_m) > _JUMP_M)
        variables.release("second ambiguity", signal[broken])
        sin_elevation = step.prefit.sin_elevation[second.rows[used]]
        self.activity.see(
            step.time_gps_s, signal, phase_m / second.excess[used], broken, sin_elevation
        )
        self._phase_m[signal], self._first_gps_s[signal] = phase_m, began_gps_s
        sigma_m, satellite = np.full(len(signal), _NEW_M), second.satellite[used]
        slots = variables.named("second ambiguity", signal, phase_m, sigma_m, KEEP_S)
        # The second band's own arc. A jump with the first band steady overrules the lock time.
        both = np.column_stack([slots, variables.find("ambiguity")[satellite]])
        lock_s = np.where(broken & kept, 0.0, second.lock_s[used])
        prefit, rows = step.prefit, second.rows[used]
        level_m = step.level_m[rows] + phase_m - second.code_m[used]
        variance = second.cn0_variance[used] - prefit.cn0_variance[rows] + 1 / sin_elevation
        signals = satellite, second.wavelength_m[used], both, np.zeros(len(signal))
        self._arcs.see(step.time_gps_s, Phases(*signals, lock_s, level_m, variance))
        return used, slots, phase_m
