"""Solution separation for the odometry that bridges an outage.

Each bridge has a free slip velocity, so the window holds the solution without the odometry. That
it did not slip is only supposed, after each solution and as far as the satellites allow. So a
bridge can be taken back whole, though its factors have long left the window.
"""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.factors.no_slip import NoSlip
from estimator.gaussian import solve
from estimator.measurements import MotionSource
from estimator.window.window import Window

_FREE_M_S, _EXACT_M_S = np.array([5.0, 5.0, 1.0]), 1e-4
_MOST = 4
_PAUSE_S, _LONGEST_S = 2.0, 90.0  # within one bridge
_PROBATION_S = 90.0  # as long as the whole cycles across it may take
_PLAUSIBLE = 4.0  # χ²; low, since the window takes the code for worse than it is
_REFUTED, _REFUTED_M = 16.0, 0.5


@dataclass(eq=False, slots=True)
class Bridge:
    source: MotionSource
    slots: Ints
    began_gps_s: float
    ended_gps_s: float
    sigma_m_s: float = _EXACT_M_S  # to which it is believed
    miss_m: float = 0.0  # 0 unless it is refuted
    told: bool = False


class Bridges:
    def __init__(self, window: Window) -> None:
        self._window = window
        self.open: list[Bridge] = []  # on probation, oldest first
        self.roughness = 1.0  # see `CodeCheck`

    def slip(self, source: MotionSource, time_gps_s: float, span_s: float) -> Ints:
        """The slots of the slip velocity in an interval that ends at this time."""
        began_gps_s, last = time_gps_s - span_s, self.open[-1] if self.open else None
        goes_on = last and last.source is source and began_gps_s - last.ended_gps_s < _PAUSE_S
        if not (last and goes_on and began_gps_s - last.began_gps_s < _LONGEST_S):
            slots = self._window.variables.add(np.zeros(3), _FREE_M_S)
            self.open.append(last := Bridge(source, slots, began_gps_s, time_gps_s))
        last.ended_gps_s = time_gps_s
        return last.slots

    def ended(self, now_gps_s: float) -> list[Bridge]:
        """Those whose probation has, or for which there is no more room."""
        kept = [b for b in self.open[-_MOST:] if now_gps_s - b.ended_gps_s < _PROBATION_S]
        return [each for each in self.open if each not in kept]

    def settle(self, ended: list[Bridge]) -> None:
        """What is believed of them becomes a factor."""
        self._window.add(self._window.start_s, [factor := _no_slip(ended)])
        self._window.variables.keep_s[factor.slots] = 0.0
        self.open = [each for each in self.open if each not in ended]

    def suppose(self, bridges: list[Bridge]) -> None:
        """One that the window contradicts is believed no closer than it has missed."""
        for bridge in bridges:
            slip_m_s: Floats = self._window.variables.values[bridge.slots[:2]]
            chi2 = slip_m_s.dot(solve(self._window.covariance(bridge.slots[:2]), slip_m_s))
            chi2 /= self.roughness
            speed_m_s = float(np.hypot(*slip_m_s))
            bridge.sigma_m_s = max(speed_m_s * min(chi2 / _PLAUSIBLE - 1, 2.0), _EXACT_M_S)
            miss_m = speed_m_s * (bridge.ended_gps_s - bridge.began_gps_s)
            bridge.miss_m = miss_m if chi2 > _REFUTED and miss_m > _REFUTED_M else 0.0
        if bridges:
            self._window.suppose(_no_slip(bridges))

    @property
    def refuted(self) -> bool:
        return any(each.miss_m for each in self.open)

    def take_refuted(self) -> list[Bridge]:
        """Each once."""
        refuted = [each for each in self.open if each.miss_m and not each.told]
        for each in refuted:
            each.told = True
        return refuted


def _no_slip(bridges: list[Bridge]) -> NoSlip:
    slots = np.concatenate([each.slots for each in bridges])
    return NoSlip(slots, np.repeat([each.sigma_m_s for each in bridges], 3))
