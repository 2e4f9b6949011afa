"""The integrity checks of one track: what they do to its window, and to its stated error."""

import math

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.factors.position import Position
from estimator.fix import Integrity
from estimator.frames import across_m2
from estimator.gaussian import Gaussian
from estimator.integrity import chance
from estimator.integrity.code_shift import CodeShift
from estimator.integrity.divergence import Divergence
from estimator.integrity.lasting_doubt import LastingDoubt
from estimator.integrity.ramps import ACROSS, Ramps
from estimator.integrity.track_check import TrackCheck
from estimator.models.single_point import MIN_SATELLITES
from estimator.models.state import State
from estimator.smoother.bridges import Bridges
from estimator.smoother.outages import Outages
from estimator.smoother.separation import Separation
from estimator.tdcp.step import Step
from estimator.window.window import Window

_CODE_INFLATION = 2.0  # after a new lock, a code is not quite what it was
_PULL_S, _PULL = 5.0, 4.0  # for how long the code must contradict, and by what χ²
# Where too few satellites could show it, the stated error allows for one spin of the wheels.
_SPIN, _SPIN_S = 0.2, 1.5
_TIED_M2 = 0.3**2


class Monitors:
    def __init__(self, window: Window) -> None:
        self._window, self.lasting = window, LastingDoubt()
        self.ramps, self.bridges = Ramps(self.lasting), Bridges(window)
        self._code, self._patient_gps_s, self._spun_m = CodeShift(), -math.inf, 0.0
        self._unhealed, self.divergence = False, Divergence()
        self._check: TrackCheck | None = None  # once there is an origin
        self._separation = Separation(window, self.bridges, self.lasting)

    @property
    def refutes_phase(self) -> bool:
        return self.divergence.found or bool(self._check and self._check.refutes_phase)

    def forget_origin(self) -> None:
        """What was doubted is doubted against the old one."""
        self._code, self._check = CodeShift(self._code.scatter), None
        self.lasting.clear()

    def take_origin(self, origin_ecef_m: Floats) -> None:
        self._check = TrackCheck(origin_ecef_m, self._code, self.lasting)

    def strikes_out(self, step: Step, last: Step, state: State) -> bool:
        """Takes what agrees only by chance out of the step's prefit. Then it must be made anew."""
        prefit = step.prefit
        if chance.refutes_phases(step, last.prefit, state):
            self.divergence.suspect(step.time_gps_s)
            prefit.has_phase = np.zeros_like(prefit.has_phase)
        elif not chance.refutes_dopplers(step, last.prefit, state):
            return False
        prefit.has_doppler = np.zeros_like(prefit.has_doppler)
        return True

    def see(self, step: Step, state: State, outages: Outages) -> None:
        """Once an epoch, when the state has taken the step."""
        self._unhealed = outages.is_open
        if self._code.shift is None or step.span_s > _PULL_S / 2:  # the code has just returned
            self._patient_gps_s = state.time_gps_s
        self.ramps.see(step, state)
        self.divergence.see(step)
        if self.divergence.found:  # the vote may have gone against the sound ones
            self.ramps.excluded[:] = False
        self.bridges.track(step.span_s * step.tracking)
        self.lasting.fade(step.span_s)
        speed_m_s = math.hypot(*state.rates.mean[:2].tolist())
        spun_m = min(self._spun_m + _SPIN * speed_m_s * step.span_s, _SPIN * speed_m_s * _SPIN_S)
        self._spun_m = 0.0 if step.tracking else max(self._spun_m, spun_m)
        if self._check:
            self._check.see(step, state, outages.is_open, outages.is_recent)
            state.roughness = self._code.roughness

    def judge(self, state: State, slots: Ints, by_slots: Floats) -> None:
        """After a solution, before the state takes it. These give the position from the origin."""
        window, code, by_code = self._window, self._code, None
        before_m = state.enu_from_ecef.dot(state.position_ecef_m - state.origin_ecef_m)
        if code.shift:
            by_code = Gaussian(before_m + code.shift.mean, code.shift.covariance * _CODE_INFLATION)
        self._separation.judge(slots, by_slots, by_code, code.roughness)
        code.correct(by_slots.dot(window.variables.values[slots]) - before_m)

        # The window distrusts the code, and would take minutes to follow it after a fault. But
        # whole cycles are far better, and get their chance first.
        faulted = self._unhealed and self.bridges.contradicted
        if not (faulted or (self._check and self._check.is_off)) or code.chi2() < _PULL:
            self._patient_gps_s = state.time_gps_s
        elif by_code and state.time_gps_s - self._patient_gps_s >= _PULL_S:
            window.add(state.time_gps_s, [Position(slots, by_slots, by_code)])
            self._patient_gps_s = state.time_gps_s

    def doubt_m2(self, state: State, tracking: bool) -> Floats:
        """What the stated error must allow for faults, in east, north and up."""
        more_m2 = self.ramps.leak_m2 + (self._multipath_m2(state) if tracking else self._spun_m**2)
        doubt_m2 = self._separation.doubt_m2(tracking) + ACROSS * more_m2
        doubt_m2 = doubt_m2 + self._check.doubt_m2 if self._check else doubt_m2
        return max(doubt_m2, self.lasting.covariance_m2, key=across_m2)

    def integrity(self, step: Step) -> Integrity:
        if (step.tracking and self.ramps.unexplained) or (self._check and self._check.doubts):
            return Integrity.DOUBTED
        if step.tracking:
            return Integrity.UNCHECKED if self.ramps.blind else Integrity.CHECKED
        has_code = np.count_nonzero(step.prefit.has_code) >= MIN_SATELLITES
        return Integrity.CHECKED if has_code else Integrity.UNCHECKED

    def _multipath_m2(self, state: State) -> float:
        """As far as only the code ties a position to its origin, it is no better than that."""
        relative_m2 = across_m2(state.relative_m2)
        if self._code.shift is None or relative_m2 < _TIED_M2:
            return 0.0
        share = relative_m2 / (across_m2(state.position_m2) + across_m2(state.origin_m2))
        return min(across_m2(self._code.shift.covariance) * min(share, 1.0), 2 * relative_m2)
