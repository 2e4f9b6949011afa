"""Solution separation: the position without the odometry of recent outages, against that with it.

It judges each bridge. Until whole cycles confirm one, only the code can contradict it, so three
times the stated error must reach the solution without it, and some of that one's error beyond.
"""

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.gaussian import Gaussian
from estimator.integrity.lasting_doubt import LastingDoubt
from estimator.smoother.bridges import Bridge, Bridges
from estimator.window.window import Window

_SHIFT_SHARE, _SPREAD_SHARE = 0.3, 0.06
_NONE, _POSITION = np.zeros((3, 3)), slice(3)


class Separation:
    """Positions are from the origin, and all is in east, north and up."""

    def __init__(self, window: Window, bridges: Bridges, lasting: LastingDoubt) -> None:
        self._window, self._bridges, self._lasting = window, bridges, lasting
        self._shift_m2 = self._spread_m2 = _NONE

    def judge(self, slots: Ints, by_slots: Floats, code: Gaussian | None, rough: float) -> None:
        """Then the window supposes what is believed. The slots give the position, as does `code`.

        The window distrusts the code, for errors that last. Across an outage those cancel.
        """
        self._shift_m2 = self._spread_m2 = _NONE
        if not (bridges := self._bridges.open):
            return
        window, slots = self._window, np.concatenate([slots, *(each.slots for each in bridges)])
        by = np.eye(len(slots))[3:]
        by[:3, :6] = by_slots
        free = Gaussian(by @ window.variables.values[slots], window.covariance(slots, by))
        without = free.fused(code) if code else free
        for index, bridge in enumerate(bridges, 1):
            bridge.weigh(without.marginal(slice(3 * index, 3 * index + 2)), rough)
        self._bridges.suppose()
        believed = _believed(free, bridges, 0)
        if ended := self._bridges.ended():
            lasting_m2 = np.add(*_doubts_m2(_believed(without, bridges, ended), believed))
            self._lasting.raise_to(lasting_m2)
            self._bridges.settle(ended)
        self._shift_m2, self._spread_m2 = _doubts_m2(without.marginal(_POSITION), believed)

    def doubt_m2(self, tracking: bool) -> Floats:
        """Dead reckoning is known to rest on the odometry, and need not allow for every fault."""
        doubt_m2: Floats = self._shift_m2 + self._spread_m2 * tracking
        return doubt_m2


def _believed(joint: Gaussian, bridges: list[Bridge], first: int) -> Gaussian:
    """The position, with the bridges from this one on."""
    sigma_m_s = np.repeat([each.sigma_m_s for each in bridges[first:]], 3)
    if not (count := len(sigma_m_s)):
        return joint.marginal(_POSITION)
    order = np.r_[-count:0, :3]
    slips_first = Gaussian(joint.mean[order], joint.covariance[np.ix_(order, order)])
    no_slip = Gaussian(np.zeros(count), np.diag(sigma_m_s**2))
    return slips_first.fused(no_slip).marginal(slice(count, None))


def _doubts_m2(without: Gaussian, believed: Gaussian) -> tuple[Floats, Floats]:
    shift_m = believed.mean - without.mean
    variances_m2, axes = np.linalg.eigh(without.covariance - believed.covariance)
    spread_m2 = axes * np.maximum(variances_m2, 0.0) @ axes.T
    return _SHIFT_SHARE * shift_m * shift_m[:, None], _SPREAD_SHARE * spread_m2
