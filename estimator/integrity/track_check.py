"""The track against code and Doppler, so that bad phase leaves it no worse than they would.

If either contradicts the track, the stated error grows by the difference. If one does so clearly,
all phase is left out. It is still watched, and comes back once it has agreed for a while.
"""

import math

import numpy as np

from estimator.arrays import Bools, Floats
from estimator.integrity.code_shift import CodeShift
from estimator.integrity.doppler_shift import DopplerShift
from estimator.integrity.lasting_doubt import LastingDoubt
from estimator.models.state import State
from estimator.tdcp.cycle_slips import MIN_SATELLITES
from estimator.tdcp.step import Step

_HINT, _DOUBT, _REFUTE = 9.0, 22.0, 36.0  # χ², across
_LEAST_M, _SIGMAS = 0.15, 3.0
_SHARE = 0.2  # of a shift's square: three times that error covers it
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _FORGIVEN_S = 40.0, 320.0, 600.0
_NONE = np.zeros((3, 3))


class TrackCheck:
    """For one origin. Shifts and covariances are in east, north and up."""

    def __init__(self, origin_ecef_m: Floats, code: CodeShift, lasting: LastingDoubt) -> None:
        self.code, self._dopplers, self._lasting = code, DopplerShift(), lasting
        self.refutes_phase = self.doubts = False
        # The code's shift came while no Doppler could see it; it is not one satellite's doing.
        self._unseen = self._shared = self._accuses = False
        self.doubt_m2 = self._by_code_m2 = _NONE
        self._origin_ecef_m, self._code_chi2 = origin_ecef_m, 0.0
        # While the phase is left out: the track that it would give, and the code against that.
        self._ghost_ecef_m, self._ghost = origin_ecef_m, code
        self._refuted_gps_s, self._pause_s = -math.inf, 0.0

    @property
    def is_off(self) -> bool:
        """Whatever the cause."""
        return self.refutes_phase or (self._accuses and self._code_chi2 > _REFUTE)

    def see(self, step: Step, state: State, unhealed: bool, unsettled: bool) -> None:
        """An outage may be `unhealed`. Until it is settled, the phase is not the first suspect."""
        # As it is published: the code moves the origin too, which would hide part of a fault.
        track_ecef_m = state.position_ecef_m - state.origin_ecef_m + self._origin_ecef_m
        holds = unhealed or not step.tracking or self._shared
        if self.code.see(step.prefit, track_ecef_m, state.time_gps_s, holds):
            shift, self._code_chi2 = self.code.shift, self._by_code(unsettled)
            self._shared = self._code_chi2 > _HINT and self.code.is_shared()
            # Whole cycles that are on probation are taken back by their own means.
            self._accuses = self._shared and (unhealed or not unsettled)
            self._by_code_m2 = _doubt_m2(shift.mean, self._code_chi2, _DOUBT) if shift else _NONE
            self.doubt_m2 = self._by_code_m2
        if self.refutes_phase:
            self._watch(step, state)
            return
        chi2, shift_m = self._by_doppler(step, step.slips.clean & step.tracking, self.code)
        doubt_m2 = self._by_code_m2
        if chi2:
            doubt_m2 = max(doubt_m2, _doubt_m2(shift_m, chi2, _HINT), key=np.trace)
        if self._code_chi2 > _DOUBT and self._accuses:
            # A track that is known to be unsure may be off.
            chi2 = max(chi2, self.code.chi2(more_m2=state.relative_m2) / (1 + 3 * unsettled))
        self.doubts, self.doubt_m2 = max(chi2, self._code_chi2) > _DOUBT, doubt_m2
        if chi2 > _REFUTE and step.tracking:
            again = state.time_gps_s - self._refuted_gps_s < _FORGIVEN_S
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S) if again else _FIRST_PAUSE_S
            # The frame's origin has taken up some of the fault, and that stays.
            self._lasting.raise_to(_SHARE * doubt_m2)
            self.refutes_phase, self._refuted_gps_s = True, state.time_gps_s
            self._start_ghost(state)

    def _watch(self, step: Step, state: State) -> None:
        fit = step.by_phase_alone()
        chi2, _ = self._by_doppler(step, fit.inliers, self._ghost)
        self._ghost_ecef_m = self._ghost_ecef_m + fit.estimate.mean[:3].dot(state.enu_from_ecef)
        self._ghost.see(step.prefit, self._ghost_ecef_m, state.time_gps_s, holds=False)
        if (
            np.count_nonzero(fit.inliers) < MIN_SATELLITES
        ):  # that proves nothing, and breaks its track
            self._refuted_gps_s += step.span_s
            self._start_ghost(state)
        elif max(chi2, self._ghost.chi2()) > _DOUBT / 2:
            self._refuted_gps_s = state.time_gps_s
            self._start_ghost(state)
        self.refutes_phase = self.doubts = state.time_gps_s - self._refuted_gps_s < self._pause_s

    def _start_ghost(self, state: State) -> None:
        self._ghost_ecef_m, self._ghost = state.position_ecef_m, CodeShift(self.code.scatter)

    def _by_code(self, unsettled: bool) -> float:
        """The code's χ². But if the Dopplers would have seen its shift come, the code has moved."""
        code, dopplers, chi2 = self.code, self._dopplers, self.code.chi2()
        unseen = unsettled or self.refutes_phase or not dopplers.heard or dopplers.chi2 > _HINT / 2
        self._unseen = chi2 > _HINT and (self._unseen or unseen)
        shift_m = math.hypot(*code.shift.mean[:2]) if code.shift else 0.0
        if chi2 > _DOUBT and not self._unseen and shift_m > _SIGMAS * dopplers.sigma_m():
            code.forget()
            return 0.0
        return chi2

    def _by_doppler(self, step: Step, clean: Bools, code: CodeShift) -> tuple[float, Floats]:
        """The Dopplers' χ² and shift. The first is 0 if the code sides with the phase."""
        self._dopplers.see(step, clean)
        across_m, chi2 = self._dopplers.shift_m, self._dopplers.chi2 / self.code.roughness
        if chi2 < _HINT or abs(across_m) < _LEAST_M:
            return 0.0, _NONE[0]
        shift_m = np.array([across_m.real, across_m.imag, 0.0])
        return 0.0 if code.chi2(less_m=shift_m) > code.chi2() + _DOUBT else chi2, shift_m


def _doubt_m2(shift_m: Floats, chi2: float, least: float) -> Floats:
    """All of it, by the time that it is clear."""
    share = min(_SHARE + (chi2 - least) / (_REFUTE - least), 1.0)
    return shift_m * shift_m[:, None] * share if chi2 > least else _NONE
