"""Odometry that bridges an outage is on probation.

Each bridge has a free slip velocity, so the window holds the solution without the odometry. That
it did not slip is only supposed, after each solution and as far as the satellites allow. So a
bridge can be taken back whole, though its factors have long left the window.
"""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Ints
from estimator.factors.no_slip import NoSlip
from estimator.gaussian import Gaussian, solve
from estimator.measurements import MotionSource
from estimator.window.window import Window

_FREE_M_S, _EXACT_M_S = np.array([5.0, 5.0, 1.0]), 1e-4
_MOST = 4
_LOOSEST = 4.0  # times its slip
_PAUSE_S = 2.0  # of tracking, within one bridge
_PROBATION_S = 90.0  # of tracking: as long as the whole cycles across it may take
_PLAUSIBLE, _REFUTED, _REFUTED_M = 5.0, 16.0, 0.5  # χ², χ², and the least that counts


@dataclass(eq=False, slots=True)
class Bridge:
    source: MotionSource
    slots: Ints
    span_s: float = 0.0
    tracked_s: float = 0.0  # since
    sigma_m_s: float = _EXACT_M_S  # to which it is believed
    miss_m: float = 0.0  # 0 unless it is refuted
    told: bool = False

    def weigh(self, slip: Gaussian, roughness: float) -> None:
        """One that the satellites contradict is believed no closer than it has missed."""
        chi2 = float(slip.mean.dot(solve(slip.covariance, slip.mean))) / roughness
        speed_m_s = float(np.hypot(*slip.mean))
        self.sigma_m_s = max(speed_m_s * min(chi2 / _PLAUSIBLE - 1, _LOOSEST), _EXACT_M_S)
        miss_m = speed_m_s * self.span_s
        self.miss_m = miss_m if chi2 > _REFUTED and miss_m > _REFUTED_M else 0.0


class Bridges:
    def __init__(self, window: Window) -> None:
        self._window = window
        self.open: list[Bridge] = []  # oldest first

    @property
    def contradicted(self) -> bool:
        return any(each.sigma_m_s > _EXACT_M_S for each in self.open)

    def slip(self, source: MotionSource, span_s: float) -> Ints:
        """The slots of the slip velocity in the newest interval."""
        if not self.open or self.open[-1].tracked_s > _PAUSE_S:
            self.open.append(Bridge(source, self._window.variables.add(np.zeros(3), _FREE_M_S)))
        last = self.open[-1]
        last.source, last.span_s, last.tracked_s = source, last.span_s + span_s, 0.0
        return last.slots

    def track(self, span_s: float) -> None:
        for bridge in self.open:
            bridge.tracked_s += span_s

    def suppose(self) -> None:
        if self.open:
            self._window.suppose(_no_slip(self.open))

    def ended(self) -> int:
        """How many are past their probation, or have no more room."""
        kept = [b for b in self.open[-_MOST:] if b.tracked_s < _PROBATION_S]
        return len(self.open) - len(kept)

    def settle(self, count: int) -> None:
        """What is believed of the oldest becomes a factor."""
        factor, self.open = _no_slip(self.open[:count]), self.open[count:]
        self._window.add(self._window.start_s, [factor])
        self._window.variables.keep_s[factor.slots] = 0.0

    def take_refuted(self) -> list[Bridge]:
        """Each once."""
        refuted = [each for each in self.open if each.miss_m and not each.told]
        for each in refuted:
            each.told = True
        return refuted


def _no_slip(bridges: list[Bridge]) -> NoSlip:
    slots = np.concatenate([each.slots for each in bridges])
    return NoSlip(slots, np.repeat([each.sigma_m_s for each in bridges], 3))
