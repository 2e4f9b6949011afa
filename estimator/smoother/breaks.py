"""What the window and the code say of the cycles that were lost in some breaks."""

from collections.abc import Iterable

import numpy as np

from estimator.arrays import Floats, median
from estimator.factors.whole_cycles import WholeCycles
from estimator.gaussian import Gaussian, inverse
from estimator.integers.resolution import Whole
from estimator.smoother.arcs import Break
from estimator.window.window import Window

_FREE_M2 = 100.0
_LOCKED_CYCLE_M = 1e12  # in so long a cycle, the only whole number within reach is 0
_FIRST_BAND_M = 0.22  # longer waves are the second band's
_SHARED_M, _LOOSE_M, _LOOSER = 0.08, 2.0, 6.0
_CODE_QUORUM = 8
_WILD = 20.0  # times the median square: three standard deviations
# The code's errors are not independent, and the search expects variances that are generous.
_CODE_INFLATION, _MIN_CODE_M = 1.7, 0.3


class LostCycles:
    """Arrays have a row for each break. The cycles are (`by_slots` × variables + offset) / λ."""

    def __init__(self, breaks: list[Break]) -> None:
        self.breaks = breaks
        slots = sorted({slot for each in breaks for slot in each.old.slots + each.new.slots})
        column = {slot: index for index, slot in enumerate(slots)}
        self._slots, self._by_slots = np.array(slots, np.intp), np.zeros((len(breaks), len(slots)))
        for row, each in zip(self._by_slots, breaks, strict=True):
            for arc, sign in ((each.new, 1), (each.old, -1)):
                for slot in arc.slots:
                    row[column[slot]] += sign
        self.wavelength_m = np.array([each.new.wavelength_m for each in breaks])
        locked = np.array([each.locked for each in breaks])
        half_cyc = np.array([0.0 if each.locked else each.half_cyc for each in breaks])
        self._offset_m = half_cyc * self.wavelength_m
        self._cycle_m = np.where(locked, _LOCKED_CYCLE_M, self.wavelength_m)

    def change_m(self, values: Floats) -> Floats:
        """Of the ambiguities."""
        change_m: Floats = self._by_slots @ values[self._slots]
        return change_m

    def floating(self, window: Window, resets_gps_s: Iterable[float], loose: bool) -> Gaussian:
        """A receiver that has reset its clock unseen may have given each carrier a new fraction."""
        covariance = window.covariance(self._slots, self._by_slots)
        if loose:
            covariance = _loosened(covariance)
        resets = np.array([[each.spans(at) for at in resets_gps_s] for each in self.breaks], float)
        same_carrier = self.wavelength_m[:, None] == self.wavelength_m
        covariance += _FREE_M2 * same_carrier * (resets @ resets.T)
        change = Gaussian(self.change_m(window.variables.values), covariance)
        if len(self.breaks) >= _CODE_QUORUM:
            change = self._with_code(change, resets @ 2.0 ** np.arange(resets.shape[1]))
        mean_cyc = (change.mean + self._offset_m) / self._cycle_m
        return Gaussian(mean_cyc, change.covariance / np.outer(self._cycle_m, self._cycle_m))

    def ways(self) -> Floats:
        """In which they could be wrong by themselves: each alone, or a satellite's bands alike."""
        satellite = np.array([each.new.satellite for each in self.breaks])
        ends_s = np.array([(each.old.ended_gps_s, each.new.began_gps_s) for each in self.breaks])
        overlap = ends_s[:, :1] < ends_s[:, 1]
        twins = (satellite[:, None] == satellite) & overlap & overlap.T
        return np.vstack([np.eye(len(twins)), twins[np.triu(twins, 1).any(axis=1)]])

    def factor(self, whole: Whole) -> WholeCycles:
        # A locked break's row has it alone, and is held as tightly as any other.
        by_m = whole.combinations / self.wavelength_m
        used = (by_slots := by_m @ self._by_slots).any(axis=0)
        cycles = whole.values - by_m @ self._offset_m
        return WholeCycles(self._slots[used], by_slots[:, used], cycles)

    def _with_code(self, change: Gaussian, resets: Floats) -> Gaussian:
        """The window distrusts the code, for errors that last. Across a break those cancel, so
        here its change counts by how well the satellites agree on it.
        """
        mean_m, covariance = change
        error_m = np.array([b.new.first_level_m - b.old.level_m for b in self.breaks]) - mean_m
        unit_m2 = np.array([(each.old.variance + each.new.variance) / 2 for each in self.breaks])
        group = (self.wavelength_m > _FIRST_BAND_M) + 2 * resets  # each has a clock of its own
        for clock in set(group.tolist()):
            error_m[group == clock] -= median(error_m[group == clock])
        shared_m2, variance_m2 = covariance + _FREE_M2 * (group[:, None] == group), unit_m2
        for _ in range(2):  # the usual scatter from the residuals, and more for one far beyond it
            weights = inverse(shared_m2 + np.diag(variance_m2))
            squares = (weights @ error_m) ** 2 / weights.diagonal() * variance_m2 / unit_m2
            usual = np.minimum(squares, _WILD * median(squares)).mean()
            factors = np.maximum(usual, squares / 2) * _CODE_INFLATION**2
            variance_m2 = unit_m2 * np.maximum(factors, _MIN_CODE_M**2)
        gain = covariance @ inverse(shared_m2 + np.diag(variance_m2))
        return Gaussian(mean_m + gain @ error_m, covariance - gain @ covariance)


def _loosened(covariance_m2: Floats) -> Floats:
    """With far less known of what many breaks share: the step, which wheels may have got wrong."""
    variances_m2, axes = np.linalg.eigh(covariance_m2)
    count = len(variances_m2) / 3  # so many see a step along one axis
    shared = variances_m2 > count * _SHARED_M**2
    loose_m2 = np.clip(count * _LOOSE_M**2, variances_m2, variances_m2 * _LOOSER**2)
    loosened_m2: Floats = covariance_m2 + axes * ((loose_m2 - variances_m2) * shared) @ axes.T
    return loosened_m2
