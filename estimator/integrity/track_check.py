"""The track against code and Doppler, so that bad phase leaves it no worse than they would.

If either contradicts the track, the stated error grows by the difference. If one does so clearly,
all phase is left out. It is still watched, and comes back once it has agreed for a while.
"""

import math

import numpy as np

from estimator.arrays import Floats
from estimator.gaussian import Gaussian, solve
from estimator.integrity.code_shift import CodeShift
from estimator.integrity.doppler_shift import DopplerShift
from estimator.models.state import State
from estimator.tdcp.step import Step

_HOLD, _DOUBT, _REFUTE = 9.0, 22.0, 36.0  # χ², across
_LEAST_M = 0.15
_KEPT_SHARE = 0.15  # the frame's origin has taken up some of a fault, and that stays
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _FORGIVEN_S = 40.0, 320.0, 600.0
_NONE = np.zeros((3, 3))


class TrackCheck:
    """For one origin. Shifts and covariances are in east, north and up."""

    def __init__(self, origin_ecef_m: Floats, code: CodeShift | None = None) -> None:
        self.code, self._dopplers = CodeShift(code.scatter) if code else CodeShift(), DopplerShift()
        self.refutes_phase = self.doubts = False
        self._origin_ecef_m, self._code_chi2 = origin_ecef_m, 0.0
        self._by_code_m2 = self._by_doppler_m2 = self._kept_m2 = _NONE
        # While the phase is left out: the track that it would have given, and the code against that.
        self._ghost_ecef_m, self._ghost = origin_ecef_m, CodeShift()
        self._refuted_gps_s, self._pause_s = -math.inf, 0.0

    @property
    def doubt_m2(self) -> Floats:
        return self._kept_m2 + max(self._by_code_m2, self._by_doppler_m2, key=np.trace)

    def see(self, step: Step, state: State, bridged: bool) -> None:
        """After an outage that odometry has `bridged`, the phase is not the first to be blamed."""
        # As it is published: the code moves the origin too, which would hide part of a fault.
        track_ecef_m = state.position_ecef_m - state.origin_ecef_m + self._origin_ecef_m
        holds = bridged or self._code_chi2 > _HOLD
        if self.code.see(step.prefit, track_ecef_m, state.time_gps_s, holds):
            self._code_chi2 = _chi2(self.code.shift) / self.code.roughness
            self._by_code_m2 = _doubt_m2(self.code.shift, self._code_chi2 / _DOUBT)
        if self.refutes_phase:
            self._watch(step, state)
            return
        chi2 = self._by_doppler(step, step.motion.mean if step.tracking else None, self.code)
        shift_m = np.array([self._dopplers.shift_m.real, self._dopplers.shift_m.imag, 0.0])
        self._by_doppler_m2 = shift_m * shift_m[:, None] if chi2 > _DOUBT else _NONE
        if self._code_chi2 > _DOUBT:  # but a track that is known to be unsure may be off
            chi2 = max(chi2, _chi2(self.code.shift, state.relative_m2) / self.code.roughness)
        self.doubts = chi2 > _DOUBT
        if chi2 > _REFUTE and step.tracking and not (bridged and self._by_doppler_m2 is _NONE):
            again = state.time_gps_s - self._refuted_gps_s < _FORGIVEN_S
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S) if again else _FIRST_PAUSE_S
            kept_m2 = _KEPT_SHARE * (self.doubt_m2 - self._kept_m2)
            self._kept_m2, self._by_doppler_m2 = max(self._kept_m2, kept_m2, key=np.trace), _NONE
            self._refute(state)

    def _refute(self, state: State) -> None:
        self.refutes_phase, self._refuted_gps_s = True, state.time_gps_s
        self._ghost_ecef_m, self._ghost = state.position_ecef_m, CodeShift(self.code.scatter)

    def _watch(self, step: Step, state: State) -> None:
        moved_m = step.by_phase_alone()
        chi2 = self._by_doppler(step, moved_m, self._ghost)
        if moved_m is None:  # it proves nothing, and its track is broken
            self._refuted_gps_s += step.span_s
            self._ghost_ecef_m, self._ghost = state.position_ecef_m, CodeShift(self.code.scatter)
            return
        self._ghost_ecef_m = self._ghost_ecef_m + moved_m[:3].dot(state.enu_from_ecef)
        self._ghost.see(step.prefit, self._ghost_ecef_m, state.time_gps_s, holds=False)
        if max(chi2, _chi2(self._ghost.shift) / self.code.roughness) > _DOUBT / 2:
            self._refute(state)
        self.refutes_phase = state.time_gps_s - self._refuted_gps_s < self._pause_s

    def _by_doppler(self, step: Step, moved_m: Floats | None, code: CodeShift) -> float:
        """The Dopplers' χ² against the phase; 0 if the code sides with the phase."""
        self._dopplers.see(step, None if moved_m is None else complex(moved_m[0], moved_m[1]))
        shift_m, chi2 = self._dopplers.shift_m, self._dopplers.chi2 / self.code.roughness
        if chi2 < _HOLD or abs(shift_m) < _LEAST_M:
            return 0.0
        rest = code.shift and code.shift._replace(
            mean=code.shift.mean - (shift_m.real, shift_m.imag, 0)
        )
        return 0.0 if _chi2(rest) > _chi2(code.shift) + _DOUBT else chi2


def _chi2(shift: Gaussian | None, more_m2: Floats = _NONE) -> float:
    if shift is None:
        return 0.0
    across_m = shift.mean[:2]
    return float(across_m.dot(solve((shift.covariance + more_m2)[:2, :2], across_m)))


def _doubt_m2(shift: Gaussian | None, surprise: float) -> Floats:
    if shift is None or surprise < 1:
        return _NONE
    doubt_m2: Floats = shift.mean * shift.mean[:, None] * min(surprise - 0.8, 1.0)
    return doubt_m2
